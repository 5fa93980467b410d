"""Finding an export's header, and what its columns are."""

import csv
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from wqopt.errors import InputError, nearest
from wqopt.live import timestamps
from wqopt.live.flags import flag_columns
from wqopt.live.tags import is_unit

HEAD_LINES = 120
_LOWEST_HEADER = 60
_UNIT = re.compile(r"(.*?)\s*(?:\(([^()]*)\)|\[([^\[\]]*)\])")
_NAMES = {
    "time": r"(?!run|up|op).*(time|date|stamp|zeit|datum|fecha|heure|epoch).*|t|ts|when",
    "tag": r"(tag|sensor|point|item|var|variable|signal|channel|node|site)?[ _]?(name|id)?|messstelle|datenpunkt",
    "value": r"(v|var|avg|mean)?[ _]?(value|reading|measurement|result)|val|pv|(mess)?wert|valeur|valore?|waarde",
    "quality": r"(\w+[ _]?)?(quality|qualität|qualité|status|flag)([ _]?code)?|qual|q",
    "unit": r"(eng\w*[ _]?)?(units?|uom|einheit|unité|unidad)",
    "zone": r"(time[ _]?)?zone|tz|(utc[ _]?)?offset",
}
_ZONE = re.compile(r"(?<![A-Za-z])(UTC|GMT)(?![A-Za-z]) ?(?:([-+])(\d\d?)(?::?(\d\d))?)?", re.IGNORECASE)


class Column(NamedTuple):
    """Positions in a row."""

    value: int
    time: tuple[int, ...]
    """One, or the date's and the time's; and then any zone's."""
    quality: tuple[int, ...]
    unit: str | None
    unit_column: int | None


class Layout(NamedTuple):
    top: int
    """The header's line, from 0."""
    separator: str
    width: int
    columns: dict[str, Column]
    """By tag. In a long file they are all the same."""
    tag: int | None = None
    """The column that names the tags, in a long file."""
    has_units_row: bool = False
    header: tuple[str, ...] = ()

    def zone_of(self, time: tuple[int, ...]) -> str:
        """As an offset, if a heading such as "Time (UTC)" gives one."""
        found = next(filter(None, (_ZONE.search(self.header[i]) for i in time[:2])), None)
        return f"{found[2] or '+'}{int(found[3] or 0):02d}:{found[4] or '00'}" if found else ""


def cells_of(line: str, separator: str) -> list[str]:
    cells = next(csv.reader([line[: csv.field_size_limit()]], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def named(header: Sequence[str], role: str) -> list[int]:
    return [
        i for i, name in enumerate(header) if name and re.fullmatch(_NAMES[role], split_unit(name)[0], re.IGNORECASE)
    ]


def split_unit(heading: str) -> tuple[str, str | None]:
    """The name, and its unit."""
    if found := _UNIT.fullmatch(heading):
        return found[1], found[2] or found[3]
    name, _, last = heading.rpartition(" ")
    return (name.rstrip(", "), last) if name and is_unit(last) else (heading, None)


def find_layout(lines: list[str], tags: Sequence[str], place: str) -> Layout:
    """From the first lines."""
    closest: list[str] = []
    for top, line in enumerate(lines[:_LOWEST_HEADER]):
        for separator in (mark for mark in ";\t,|" if mark in line or (not tags and mark == ",")):
            header = cells_of(line, separator)
            rows = [cells_of(below, separator) for below in lines[top + 1 :]]
            rows = [row + [""] * (len(header) - len(row)) for row in rows if any(row)]
            times = _time_columns(header, rows, tags)
            names = [split_unit(name)[0] for name in header]
            if not times or any(map(timestamps.is_timestamp, header)):
                continue
            if layout := _wide(header, rows, tags, times, f"{place}, line {top + 1}") or _long(
                header, rows, tags, times
            ):
                width = max(i for i, name in enumerate(header) if name or (i,) in times) + 1
                return layout._replace(top=top, separator=separator, width=width, header=tuple(header))
            closest = max(closest, names, key=lambda each: (len(set(each) & set(tags)), len(each)))
    if not closest:
        shown = next((f", as in {line[:60]!r}" for line in reversed(lines) if line.strip()), "")
        raise InputError(f"{place} has no header above a column of timestamps such as 2026-03-01 14:30{shown}.")
    missing = next(tag for tag in tags if tag not in closest)
    raise InputError(f"{place}: no header line names sensor or tag {missing!r}. {nearest(missing, closest)}")


def _time_columns(header: list[str], rows: list[list[str]], tags: Sequence[str]) -> list[tuple[int, ...]]:
    """Without any rows, the headings must do."""
    headed, found = named(header, "time"), []

    def mostly(test: Callable[[str], bool], i: int) -> bool:
        cells = [row[i] for row in rows if any(character.isdigit() for character in row[i])][:20]
        return bool(cells) and 2 * sum(map(test, cells)) >= len(cells)

    for i in (i for i, name in enumerate(header) if split_unit(name)[0] not in tags):
        if mostly(timestamps.is_timestamp, i):
            beside = (j for j in (i + 1, i - 1) if 0 <= j < len(header) and mostly(timestamps.is_time_of_day, j))
            lacks_time = not any(":" in row[i] for row in rows)
            found.append((i, *list(beside)[: int(lacks_time)]))
    counts = (
        i for i in (*headed, 0) if split_unit(header[i])[0] not in tags and mostly(timestamps.is_count_of_time, i)
    )
    zone = tuple(named(header, "zone")[:1])
    found = [time + zone for time in found]
    if not found:
        found.extend((i,) for i in list(counts)[:1])
    return found if any(any(c.isdigit() for c in "".join(row)) for row in rows) else [(i,) for i in headed[:1]]


def _wide(
    header: list[str], rows: list[list[str]], tags: Sequence[str], times: list[tuple[int, ...]], place: str
) -> Layout | None:
    below = rows[0] if rows and not any(timestamps.is_timestamp(rows[0][time[0]]) for time in times) else []
    units_row = below if any(map(is_unit, below)) else []
    columns = {}
    for tag in tags:
        if not (places := _places(header, tag)):
            return None
        if len(places) > 1:
            raise InputError(f"{place}: {tag!r} has two columns.")
        i = places[0]
        own = (
            time
            for time in reversed(times)
            if time[0] < i and (header[time[0]] == header[times[0][0]] or tag in header[time[0]])
        )
        unit_column = i + 1 if i + 1 in named(header, "unit") else None
        unit = (split_unit(header[i])[1] if header[i] != tag else None) or (units_row[i] if units_row else None)
        columns[tag] = Column(
            i, next(own, times[0]), _quality_columns(header, rows, i, tag, tags), unit or None, unit_column
        )
    return Layout(0, "", 0, columns, has_units_row=bool(units_row))


def _places(header: list[str], tag: str) -> list[int]:
    """The exact name first."""
    names = [split_unit(name)[0] for name in header]
    spellings = (
        [name == tag for name in header],
        [name == tag for name in names],
        [re.sub(r"[ ._]value$", "", name.casefold()) == tag.casefold() for name in names],
    )
    return next(([i for i, is_it in enumerate(each) if is_it] for each in spellings if any(each)), [])


def _quality_columns(
    header: list[str], rows: list[list[str]], value: int, tag: str, tags: Sequence[str]
) -> tuple[int, ...]:
    """Those that are named for the tag; or else a plain one right after it; or the only plain one."""
    flags = flag_columns(header, rows, [i for i, name in enumerate(header) if split_unit(name)[0] not in tags], False)
    stem = re.escape(re.sub(r"[._](PV|value)$", "", tag, flags=re.IGNORECASE))
    own = [i for i in flags if re.match(rf"{stem}[ ._:(-]", header[i])]
    plain = [
        i for i in flags if re.fullmatch(r"(data|opc)?[ _]?[^\W\d_]+([ _]?(code|flag))?", header[i], re.IGNORECASE)
    ]
    return tuple(own or [i for i in plain if i == value + 1 or len(plain) == 1])


def _long(header: list[str], rows: list[list[str]], tags: Sequence[str], times: list[tuple[int, ...]]) -> Layout | None:
    values = named(header, "value")
    rest = [i for i in range(len(header)) if i not in values and not any(i in time for time in times)]
    naming = [i for i in rest if any(row[i] in tags for row in rows)]
    tag = next(iter([i for i in naming if i in named(header, "tag")] or naming or named(header, "tag")), None)
    if tag is None:
        return None
    quality = tuple(flag_columns(header, rows, [i for i in rest if i != tag], True))
    unit = next(iter(named(header, "unit")), None)
    values = values or [i for i in rest if i not in (tag, unit, *quality) and header[i]]
    values = [i for i in values if header[i].lower() == "value"] or values
    if len(values) != 1:
        return None
    column = Column(values[0], times[0], quality, split_unit(header[values[0]])[1], unit)
    return Layout(0, "", 0, dict.fromkeys(tags, column), tag)
