"""Which column of a sheet of samples holds what."""

import re
from typing import NamedTuple

from wqopt.errors import InputError
from wqopt.live.layout import named, split_unit
from wqopt.support.durations import DAY_S, HOUR_S

CHLORINE = re.compile(r".*(chlor|clor|cl2|residual|conc|mg[/_ ]?(per[_ ])?l).*|cl", re.I)
SECONDS_PER = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), HOUR_S),
    **dict.fromkeys(("d", "day", "days"), DAY_S),
}
_NODE = re.compile(
    r"(sampl\w*[ _]?)?(node|site|junction|location|station|point|knoten|messstelle|tag)[ _]?(id|name)?|id", re.I
)
_ELAPSED = re.compile(r"(elapsed[ _]?)?(time[ _]?)?(hours?|hrs?|h|stunden?|days?)", re.I)
_DATE = re.compile(r"(?!.*(time|zeit)).*(date|datum|fecha).*", re.I)
_ANALYTE = re.compile(r"(parameter|analyte|determinand|characteristic)[ _]?(name)?", re.I)


class Columns(NamedTuple):
    """Positions in a row."""

    node: int
    time: tuple[int, ...]
    value: int
    quality: int | None = None
    time_unit: str | None = None
    unit: str | None = None
    analyte: int | None = None


def long_columns(header: list[str], place: str) -> Columns | None:
    """Of a sheet with a row for each sample."""
    names, times = [split_unit(name)[0] for name in header], time_columns(header)
    nodes = [i for i, name in enumerate(names) if _NODE.fullmatch(name) and i not in times] or named(header, "tag")
    values = [i for i, name in enumerate(header) if CHLORINE.fullmatch(name)] or named(header, "value")
    if not (nodes and times and values):
        return None
    if len(values) > 1:
        raise InputError(f"{place} has several columns of values, {_listed(header, values)}. Keep one.")
    return Columns(
        node=min(nodes, key=lambda i: not re.match("node|junction|knoten", names[i], re.I)),
        time=times,
        value=values[0],
        quality=next(iter(named(header, "quality")), None),
        time_unit=time_unit(header, times, place),
        unit=split_unit(header[values[0]])[1],
        analyte=next((i for i, name in enumerate(names) if _ANALYTE.fullmatch(name)), None),
    )


def time_columns(header: list[str]) -> tuple[int, ...]:
    """A date's comes first."""
    elapsed = [i for i, name in enumerate(header) if _ELAPSED.fullmatch(split_unit(name)[0])]
    return tuple(sorted({*named(header, "time"), *elapsed}, key=lambda i: not _DATE.fullmatch(header[i])))


def time_unit(header: list[str], times: tuple[int, ...], place: str) -> str | None:
    """As the heading has it. The times must be one column, or a date's and a time's."""
    is_date = [bool(_DATE.fullmatch(header[i])) for i in times]
    if len(times) > 1 and is_date != [True, False]:
        raise InputError(
            f"{place} has several columns of times, {_listed(header, list(times))}. "
            "Keep one of hours or timestamps, or a date's and a time's."
        )
    name, unit = split_unit(header[times[0]])
    last_word = re.split("[ _]", name)[-1].lower()
    return unit.lower() if unit else last_word if last_word in SECONDS_PER else None


def _listed(header: list[str], columns: list[int]) -> str:
    return " and ".join(repr(header[i]) for i in columns)
