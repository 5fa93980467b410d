"""Durations as people write them."""

import re
from datetime import timedelta
from numbers import Real

from wqopt.errors import InputError

HOUR_S = 3600
DAY_S = 86_400
WEEK_S = 7 * DAY_S
LONGEST_S = 3660 * DAY_S

_UNITS = {
    name: seconds
    for seconds, names in {
        1: "s sec secs second seconds",
        60: "m min mins minute minutes",
        HOUR_S: "h hr hrs hour hours",
        DAY_S: "d day days",
        WEEK_S: "w wk week weeks",
    }.items()
    for name in names.split()
}
_PART = re.compile(r"(\d+\.?\d*(?:e[-+]?\d+)?|\.\d+)\s*([a-z]+)\.?\s*(?:,\s|and\b)?\s*", re.ASCII)
_CLOCK = re.compile(r"(\d{1,9}):([0-5]\d)(?::([0-5]\d))?", re.ASCII)


def to_seconds(value: object) -> float:
    """Read "15 min", "1h30m", "2 days", "1:30" (hours:minutes, as in EPANET) or a timedelta."""
    if isinstance(value, timedelta):
        return value.total_seconds()
    text = " ".join(str(value).lower().split())
    if text == "0":
        return 0.0
    if clock := _CLOCK.fullmatch(text):
        return float(sum(int(part or 0) * unit for part, unit in zip(clock.groups(), (HOUR_S, 60, 1), strict=True)))
    parts = _PART.findall(text)
    if not parts or _PART.sub("", text) or any(unit not in _UNITS for _, unit in parts):
        raise ValueError(f'{value!r} is not a duration; write a number and a unit, such as "90 s", "15 min" or "1.5 h"')
    return round(sum(float(number) * _UNITS[unit] for number, unit in parts), 6)


def moment(time: object) -> float:
    """A time since the start, given to a function as seconds or as a duration."""
    try:
        seconds = float(time) if isinstance(time, Real) else to_seconds(time)
    except ValueError as error:
        raise InputError(f"{error}.") from None
    if not 0 <= seconds <= LONGEST_S:
        raise InputError(f"{time!r} is not a time within ten years after the start.")
    return seconds


def to_text(seconds: float) -> str:
    """The shortest exact spelling that `to_seconds` reads back."""
    for name, unit in (("h", HOUR_S), ("min", 60)):
        if seconds and seconds % unit == 0:
            return f"{seconds / unit:.0f} {name}"
    return f"{seconds:.15g} s"


def clock(seconds: float) -> str:
    """Time since the start as hours:minutes, the way EPANET shows it."""
    return f"{int(seconds // HOUR_S)}:{int(seconds % HOUR_S // 60):02d}"
