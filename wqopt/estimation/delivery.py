"""What each booster really delivers, and the alarm when it is dead or weak.

There are three witnesses: the doses that the equipment says it gave, the sensor at the booster's own node, and, for a
booster without one, the sensors downstream. The first judges the pump, and the others what comes out of it.
"""

from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from wqopt.arrays import Floats, Mask
from wqopt.estimation.complaints import Complaints
from wqopt.estimation.response import WEAK, Response
from wqopt.support.durations import HOUR_S, clock
from wqopt.transport.boosters import Boosters

DEAD = 0.15
"""A booster that delivers less than this share is left out of the plan."""
_SURE, _SUSPECT = 0.999, 0.01
_UNPROVEN, _PLAIN_DOSE_MG_PER_L = 0.0008, 0.08
"""A booster that gives such a dose is tested at this lower probability of being weak. It gets there in about an hour
if nothing shows that it works."""
_RECOVERED = 0.85
_GIVEN_MEMORY_S = HOUR_S / 2
_GIVEN_PRIOR_S = 0.02 * HOUR_S / 4
"""A pump is taken to work until it has been asked for more than 0.02 mg/L over a quarter of an hour."""
_GIVEN_CONFIRMS = 2
_TEST_MG_PER_L = 0.2
_RETEST_S = 2.0 * HOUR_S


class Witness(NamedTuple):
    """By booster: what the sensor at its node shows at the end of an interval."""

    reading: Floats
    """NaN if there is none, or if the water there may have stood still."""
    arriving: Floats
    gain: Floats
    """mg/L added by a unit dose."""


@dataclass
class Status:
    """One booster's."""

    asked: float = 0.0
    given: float = 0.0
    """Fading sums of dose times seconds, over the intervals for which the equipment reported."""
    short_reports: int = 0
    last_reading: float = -1.0
    same_since_s: float = 0.0
    observed_s: float = 0.0
    healthy_s: float = 0.0
    """When its sensor last gave a new value, last counted as a witness, and last left no doubt."""
    sure_since_s: float | None = None
    share: float = 1.0
    """Below 1 only during an alarm."""
    lowest_share: float = 1.0
    alarm_s: float | None = None
    """The first one."""
    recovered_s: float | None = None
    tested_s: float = 0.0

    @property
    def pumped(self) -> float:
        return min((self.given + _GIVEN_PRIOR_S) / (self.asked + _GIVEN_PRIOR_S), 1.0)


class Delivery:
    def __init__(self, boosters: Boosters, noise_mg_per_l: float, complaints: Complaints) -> None:
        self._boosters, self._noise, self._complaints = boosters, noise_mg_per_l, complaints
        self._statuses = [Status() for _ in boosters.ids]
        self._responses = [Response() for _ in boosters.ids]

    @property
    def shares(self) -> Floats:
        """Of each booster's setting, what it is planned to deliver."""
        return np.array([status.share for status in self._statuses])

    @property
    def is_doubted(self) -> Mask:
        return np.array([_SUSPECT < response.weakness < _SURE for response in self._responses])

    def pumped(self, asked: Floats, given: Floats, now: float, dt: float) -> Floats:
        """The doses that left the pumps in the last interval: as reported, or else as they have lately been."""
        doses, most = [], 2 * self._boosters.max_dose
        for i, status in enumerate(self._statuses):
            if 0 <= given[i] <= most[i]:
                self._note_report(status, asked[i], given[i], dt)
                doses.append(given[i])
                continue
            if not np.isnan(given[i]):
                signal = f"dose given by booster {self._boosters.ids[i]}"
                self._complaints.add(signal, "was negative, or beyond twice its max_dose", now)
            doses.append(asked[i] * (status.pumped if status.share < 1 else 1.0))
        return np.array(doses)

    @staticmethod
    def _note_report(status: Status, asked: float, given: float, dt: float) -> None:
        if asked * dt > _GIVEN_PRIOR_S / 2:
            fade = np.exp(-dt / _GIVEN_MEMORY_S)
            status.asked, status.given = fade * status.asked + asked * dt, fade * status.given + given * dt
            status.short_reports = status.short_reports + 1 if given < WEAK * asked else 0

    @property
    def reaching(self) -> Floats:
        """Of what leaves each pump, the share that its own sensor is sure to find in the water."""
        pairs = zip(self._statuses, self._responses, strict=True)
        return np.array([1.0 if status.sure_since_s is None else response.share_if_weak for status, response in pairs])

    def observe(self, witness: Witness, pumped: Floats, now: float, dt: float) -> None:
        for i, (status, reading) in enumerate(zip(self._statuses, witness.reading.tolist(), strict=True)):
            is_repeat = reading == status.last_reading
            if not (is_repeat or np.isnan(reading)):
                status.last_reading, status.same_since_s = reading, now
            # A stuck sensor does not follow the dose either. A dead booster's would read the arriving water.
            may_be_stuck = is_repeat and abs(reading - witness.arriving[i]) > 3 * self._noise
            if not (may_be_stuck or np.isnan(reading)):
                added, status.observed_s = pumped[i] * witness.gain[i], now
                self._responses[i].observe(reading, witness.arriving[i], added, self._noise, dt)
                if self._responses[i].weakness < _SUSPECT:
                    status.healthy_s = now
            elif may_be_stuck and status.same_since_s <= status.healthy_s + dt:
                self._acquit(i)  # all that speaks against the booster is this one value
            elif status.sure_since_s is None and now - status.observed_s > _RETEST_S:
                self._responses[i] = Response()  # a doubt that cannot be settled must not last

    def distrust(self, is_faulty: Mask) -> None:
        """By booster: its sensor has been found faulty."""
        for i in np.flatnonzero(is_faulty).tolist():
            self._acquit(i)

    def _acquit(self, i: int) -> None:
        """Forget what a booster's own sensor has shown, and withdraw an alarm that rested on it."""
        status, self._responses[i] = self._statuses[i], Response()
        if status.sure_since_s is not None and status.alarm_s is not None and status.alarm_s >= status.sure_since_s:
            status.alarm_s, status.share, status.lowest_share = None, 1.0, 1.0
        status.sure_since_s = None

    def judge(self, now: float, patience_s: Floats, afar: Floats, afar_errors: Floats) -> None:
        """Raise and clear alarms. `afar` are the shares that sensors downstream show.

        `patience_s` is how long the water at each booster could stand still without the controller knowing.
        """
        for i, (status, response) in enumerate(zip(self._statuses, self._responses, strict=True)):
            if response.weakness < 0.5:
                status.sure_since_s = None
            elif response.weakness > _SURE and status.sure_since_s is None:
                status.sure_since_s = now
            seen = status.sure_since_s is not None and now - status.sure_since_s >= patience_s[i]
            reported = status.short_reports >= _GIVEN_CONFIRMS and status.pumped < WEAK
            share = status.pumped * afar[i] * (response.share_if_weak if seen else 1.0)
            if seen or reported or afar[i] + 2 * afar_errors[i] < WEAK or (status.share < 1 and share < _RECOVERED):
                status.share, status.recovered_s = share, None
                status.lowest_share = min(status.lowest_share, share)
                status.alarm_s = now if status.alarm_s is None else status.alarm_s
            elif status.share < 1:
                status.share, status.recovered_s = 1.0, now

    def test_doses(self, now: float, wanted: Floats, gain: Floats, interval_s: float, room: Floats) -> Floats:
        """What to add to the `wanted` doses, to see whether the boosters respond. A unit dose adds `gain` mg/L.

        A booster that is not yet in doubt waits until there is `room` for its test dose.
        """
        doses, step_mg_per_l = np.zeros(len(gain)), max(_TEST_MG_PER_L, 8 * self._noise)
        for i in np.flatnonzero(gain > 0).tolist():
            wait_s = self._between_tests_s(i, now, wanted[i] * gain[i])
            has_room = self.is_doubted[i] or step_mg_per_l / gain[i] <= room[i]
            if has_room and now - self._statuses[i].tested_s >= max(wait_s, 1.5 * interval_s):
                doses[i] = step_mg_per_l * (2 if self.is_doubted[i] else 1) / gain[i]
                self._statuses[i].tested_s = now
        return doses

    def _between_tests_s(self, i: int, now: float, dose_mg_per_l: float) -> float:
        status, weakness = self._statuses[i], self._responses[i].weakness
        can_be_read, awaits_verdict = status.observed_s == now, status.sure_since_s is not None and status.share == 1
        if can_be_read and (self.is_doubted[i] or awaits_verdict):
            return 0.0
        if can_be_read and _UNPROVEN < weakness < _SURE and dose_mg_per_l >= _PLAIN_DOSE_MG_PER_L:
            return HOUR_S
        return _RETEST_S if status.share < DEAD else np.inf

    def warnings(self) -> list[str]:
        lines = []
        for name, status in zip(self._boosters.ids, self._statuses, strict=True):
            if status.alarm_s is None:
                continue
            share = status.lowest_share if status.recovered_s is not None else status.share
            found = "nothing, or next to it," if share < DEAD else f"about {share:.0%} of its dose"
            remedy = "The plan uses the others" if share < DEAD else "Its settings are raised to make up for that"
            if status.recovered_s is not None:
                remedy = f"It has worked again since {clock(status.recovered_s)}"
            lines.append(f"Booster {name} was found to deliver {found} at {clock(status.alarm_s)}. {remedy}.")
        return lines

    def saved(self) -> dict[str, Any]:
        return {
            "statuses": [asdict(status) for status in self._statuses],
            "responses": [response.saved() for response in self._responses],
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self._statuses = [Status(**status) for status in saved["statuses"]]
        self._responses = [Response(**response) for response in saved["responses"]]
