"""From the time on the wall to the controller's, which is the real time since an anchor.

The network's patterns follow local time, so when the clocks change they shift against the controller's time.
"""

from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from typing import Any, Self
from zoneinfo import ZoneInfo

from wqopt.study.live import WEEKDAYS

SHOWN = "%a %d %b %H:%M"
"""A time as an operator is shown it."""


@dataclass(frozen=True)
class WallClock:
    zone: str
    anchor: datetime
    """The controller's time 0, in UTC."""
    local_start: datetime
    """The network file's time 0, on the wall and with no zone."""

    @classmethod
    def starting_by(cls, first: datetime, zone: str, start_clock_s: float, weekday: str | None) -> Self:
        """At the last time before `first` at which the network file could have started."""
        start = _latest(first.astimezone(ZoneInfo(zone)).replace(tzinfo=None), start_clock_s, weekday)
        return cls(zone, min(start.replace(tzinfo=ZoneInfo(zone)).astimezone(UTC), first), start)

    def refitted(self, start_clock_s: float, weekday: str | None) -> Self:
        return replace(self, local_start=_latest(self.local_start, start_clock_s, weekday))

    def seconds(self, time: datetime) -> float:
        return (time - self.anchor).total_seconds()

    def local(self, seconds: float) -> datetime:
        return (self.anchor + timedelta(seconds=seconds)).astimezone(ZoneInfo(self.zone))

    def shift_s(self, seconds: float) -> float:
        """The controller's time less the network file's."""
        file_s = (self.local(seconds).replace(tzinfo=None) - self.local_start).total_seconds()
        return seconds - file_s

    def saved(self) -> dict[str, Any]:
        return {"zone": self.zone, "anchor": self.anchor.isoformat(), "local_start": self.local_start.isoformat()}

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> Self:
        return cls(saved["zone"], *(datetime.fromisoformat(saved[key]) for key in ("anchor", "local_start")))


def _latest(by: datetime, start_clock_s: float, weekday: str | None) -> datetime:
    start = by.replace(hour=0, minute=0, second=0, microsecond=0) + timedelta(seconds=start_clock_s)
    while start > by or (weekday and WEEKDAYS[start.weekday()] != weekday):
        start -= timedelta(days=1)
    return start
