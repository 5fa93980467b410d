"""Each sensor's record: its counts, the fault that it has now, and the evidence that it works again."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, TypedDict

import numpy as np

from wqopt.arrays import Floats, Mask
from wqopt.estimation.kalman import log_density
from wqopt.estimation.likelihood import CONVINCING, MOST_PER_READING
from wqopt.support.durations import HOUR_S

RANGE_MG_PER_L = (-0.1, 10.0)
"""Of a residual analyser."""
WILD_LOG_DENSITY = -float(np.log(RANGE_MG_PER_L[1] / 2))
"""Of readings that are equally likely anywhere in the lower half of that, where most analysers' ranges end."""
OFFSET_MG_PER_L = 0.1
"""An analyser is faulty beyond this offset, which is half the default lower limit."""
_NO_NOISE_S = 2.0 * HOUR_S
"""A blocked analyser still has noise. One that has had none for this long is stuck instead."""
IMPOSSIBLE, STUCK, WILD, BLOCKED, DRIFTING, SWAPPED = "impossible", "stuck", "wild", "blocked", "drifting", "swapped"


def has_drifted(offset_mg_per_l: float) -> bool:
    return abs(offset_mg_per_l) > OFFSET_MG_PER_L


def _within_range(readings: Floats) -> Floats:
    """With a gap for any that no analyser could give."""
    return np.where((RANGE_MG_PER_L[0] <= readings) & (readings <= RANGE_MG_PER_L[1]), readings, np.nan)


class SensorSummary(TypedDict):
    used: int
    missing: int
    ignored: int
    fault: str | None


@dataclass
class SensorRecord:
    used: int = 0
    missing: int = 0
    ignored: int = 0
    last: float | None = None
    """The last reading that was a number, and its time."""
    last_s: float = 0.0
    same_since_s: float = 0.0
    fault: str = ""
    """While there is one, the readings are ignored."""
    offset: float = 0.0
    """If it is drifting: the mg/L by which it was found to read too high."""
    partner: str = ""
    """If it is swapped: the sensor whose water it reads."""
    recovery: float = 0.0
    """Nats of evidence that the fault is over."""

    def blame(self, fault: str, offset: float = 0.0, partner: str = "") -> None:
        self.fault, self.offset, self.partner, self.recovery = fault, offset, partner, 0.0

    def summary(self) -> SensorSummary:
        return {"used": self.used, "missing": self.missing, "ignored": self.ignored, "fault": self.fault or None}


class Sensors:
    def __init__(self, names: Sequence[str]) -> None:
        self.names = tuple(names)
        self.records = [SensorRecord() for _ in names]

    @property
    def is_trusted(self) -> Mask:
        return np.array([not record.fault for record in self.records], bool)

    def is_repeat(self, readings: Floats) -> Mask:
        return readings == np.array([record.last for record in self.records], float)

    def possible(self, readings: Floats) -> Floats:
        """The readings, with a gap for any that no analyser could give. Such a fault lasts until one is possible."""
        possible = _within_range(readings)
        for record, reading, is_so in zip(self.records, readings, ~np.isnan(possible), strict=True):
            if not np.isnan(reading) and record.fault in ("", IMPOSSIBLE):
                record.blame("" if is_so else IMPOSSIBLE)
        return possible

    def salvaged(self, readings: Floats) -> Floats:
        """What each sensor's water is, as far as the readings show it in spite of their faults."""
        readings = _within_range(readings)
        levels = np.where(self.is_trusted, readings, np.nan)
        for i, record in enumerate(self.records):
            if record.fault == DRIFTING:
                levels[i] = readings[i] - min(record.offset, 0)
            elif record.fault == SWAPPED:
                levels[i] = readings[self.names.index(record.partner)]
        return levels

    def clear_recovered(self, readings: Floats, expected: Floats, variances: Floats, independent: float) -> None:
        """Page's test on each faulty sensor: does it read its water, better than it fits its fault?

        The model's errors last for hours, so where the fault is judged by the model too, a reading counts only for the
        share of it that is `independent` of the last.
        """
        position = {name: i for i, name in enumerate(self.names)}
        for i in np.flatnonzero(~self.is_trusted & ~np.isnan(readings) & ~self.is_repeat(readings)).tolist():
            record, reading = self.records[i], readings[i]
            by_model = {DRIFTING: expected[i] + record.offset, SWAPPED: expected[position.get(record.partner, i)]}
            levels = np.array([expected[i], max(by_model.get(record.fault, 0.0), 0)])
            healthy, faulty = log_density(reading - levels, variances[[i, position.get(record.partner, i)]])
            evidence = np.clip(healthy - max(faulty, WILD_LOG_DENSITY), -MOST_PER_READING, MOST_PER_READING)
            weight = independent if record.fault in by_model else 1.0
            record.recovery = CONVINCING if record.fault == STUCK else max(record.recovery + weight * evidence, 0.0)
        for record in self.records:
            partner = self.records[position[record.partner]] if record.partner in position else record
            if (record.recovery + partner.recovery) / 2 >= CONVINCING:
                record.blame("")
                partner.blame("")

    def count(self, readings: Floats, is_used: Mask, time_s: float) -> None:
        """`readings` are as they came."""
        for record, reading, is_so in zip(self.records, readings.tolist(), is_used.tolist(), strict=True):
            record.used += is_so
            record.missing += bool(np.isnan(reading))
            record.ignored += not (is_so or np.isnan(reading))
            if np.isfinite(reading):
                record.same_since_s = record.same_since_s if reading == record.last else time_s
                record.last, record.last_s = reading, time_s
            if record.fault == BLOCKED and time_s - record.same_since_s >= _NO_NOISE_S:
                record.blame(STUCK)

    def saved(self) -> dict[str, Any]:
        return {name: asdict(record) for name, record in zip(self.names, self.records, strict=True)}

    def restore(self, saved: dict[str, Any]) -> None:
        self.records = [SensorRecord(**saved.get(name, {})) for name in self.names]
        for record in self.records:
            if record.partner and record.partner not in self.names:
                record.blame("")
