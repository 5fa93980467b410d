"""The alarms on readings that are out of band, with the on-delay and the deadband of an ordinary process alarm."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from wqopt.estimation.alarms import Condition
from wqopt.estimation.band_count import BandCount
from wqopt.estimation.sensors import STUCK, SensorRecord, Sensors
from wqopt.study.control import AlarmSettings
from wqopt.study.water import Band

_LOW, _HIGH = "low", "high"


class Excursion(NamedTuple):
    side: str
    since_s: float
    is_raised: bool


class ResidualAlarms:
    def __init__(self, sensors: Sensors, band: Band, settings: AlarmSettings) -> None:
        self._sensors, self._band, self._settings = sensors, band, settings
        self._excursions: dict[str, Excursion] = {}
        """By sensor. A gap in its readings neither starts one nor ends it."""

    def update(self, now: float, elapsed_s: float, count: BandCount) -> None:
        """Readings that are out of band count as such once their alarm stands."""
        records = zip(self._sensors.names, self._sensors.records, strict=True)
        read = {name: record for name, record in records if record.last is not None and record.last_s == now}
        for name, record in read.items():
            if excursion := self._followed(self._excursions.pop(name, None), record, now):
                self._excursions[name] = excursion
        outside = sum(self._beyond(read[name], each.side) > 0 for name, each in self._raised.items() if name in read)
        count.add(outside, len(read), now, elapsed_s)

    @property
    def _raised(self) -> dict[str, Excursion]:
        return {name: excursion for name, excursion in self._excursions.items() if excursion.is_raised}

    def _beyond(self, record: SensorRecord, side: str) -> float:
        """mg/L by which the last reading is past a limit."""
        reading = record.last or 0.0
        return self._band.lower_mg_per_l - reading if side == _LOW else reading - self._band.upper_mg_per_l

    def _followed(self, before: Excursion | None, record: SensorRecord, now: float) -> Excursion | None:
        """A faulty sensor's low reading counts only if it may be true, and a high one always."""
        settings, may_be_true = self._settings, not record.fault or (record.fault == STUCK and (record.last or 0) <= 0)
        sides = (_LOW, _HIGH) if may_be_true else (_HIGH,)
        for side in (side for side in sides if self._beyond(record, side) > 0):
            excursion = before if before and before.side == side else Excursion(side, now, False)
            is_unsafe = (record.last or 0.0) > self._band.limit_mg_per_l
            is_urgent = is_unsafe or self._beyond(record, side) > settings.at_once_mg_per_l
            has_lasted = now - excursion.since_s >= settings.delay
            return excursion._replace(is_raised=excursion.is_raised or is_urgent or has_lasted)
        if before and before.is_raised and before.side in sides:
            return before if self._beyond(record, before.side) > -settings.deadband_mg_per_l else None
        return None

    def conditions(self, now: float) -> Iterator[Condition]:
        for name, record in zip(self._sensors.names, self._sensors.records, strict=True):
            if excursion := self._raised.get(name):
                limit = "lower" if excursion.side == _LOW else "upper"
                where = "below" if excursion.side == _LOW else "above"
                if self._beyond(record, excursion.side) <= 0:
                    where = "not yet clear of"
                reads = "reads" if record.last_s == now else "last read"
                finding = f"Sensor {name} {reads} {record.last:.2f} mg/L, {where} the {limit} limit."
                yield Condition("residual", name, finding, "", False)

    def saved(self) -> dict[str, Any]:
        return dict(self._excursions)

    def restore(self, saved: dict[str, Any]) -> None:
        self._excursions = {name: Excursion(*saved[name]) for name in self._sensors.names if name in saved}
