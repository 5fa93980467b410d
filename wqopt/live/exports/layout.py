"""Finding an export's header, and what its columns are."""

import re
from collections.abc import Callable, Collection, Sequence
from itertools import chain, takewhile
from typing import NamedTuple

from wqopt.errors import InputError, nearest
from wqopt.tables import timestamps
from wqopt.tables.flags import flag_columns
from wqopt.tables.headings import named
from wqopt.tables.sheets import Sheet
from wqopt.tables.table import LOWEST_HEADER, unit_in, units_of
from wqopt.tables.times import is_of_another_event
from wqopt.tables.units import concentration_in, is_unit, split_unit

MEAN = r"(?:time[ -]?weighted )?(?:avg|average|mean|mittel(?:wert)?)"
_EXTREME = r"min(?:imum)?|max(?:imum)?"
_READING = re.compile(rf"[ ._:(-]+(value ?y?|{MEAN})\)?$|^({MEAN})[ ._(](of )?|\)$")
"""What a historian adds to a tag's name for its reading."""


class Column(NamedTuple):
    """Positions in a row."""

    value: int
    time: tuple[int, ...]
    """One, or the date's and the time's; and then any of AM and PM, and any zone's."""
    quality: tuple[int, ...]
    unit: str | None
    unit_column: int | None


class Layout(NamedTuple):
    columns: dict[str, Column]
    """By tag. In a long file they are all the same."""
    tag: int | None = None
    """The column that names the tags, in a long file."""
    statistic: int | None = None
    """The column that says whether a row is a mean or an extreme, in a long file."""
    header: tuple[str, ...] = ()
    width: int = 0
    first_line: int | None = None
    """Of the data, if there are any."""
    zone: str = ""
    """What the titles and any row of units say of the times."""


def find_layout(sheet: Sheet, tags: Sequence[str], of_chlorine: Collection[str]) -> Layout:
    """From the first rows. `of_chlorine` are some of the tags."""
    head, closest = sheet.head(), list[str]()
    for top, header in list(head.items())[:LOWEST_HEADER]:
        if (len(header) < 2 and tags) or any(map(timestamps.is_timestamp, header)):
            continue
        below = {line: row + [""] * (len(header) - len(row)) for line, row in head.items() if line > top}
        if not (times := _time_columns(header, list(below.values()), tags)):
            continue
        leading = list(takewhile(lambda line: not _has_time(below[line], times), below))  # noqa: B023
        above, between = [row for line, row in head.items() if line < top], [below.pop(line) for line in leading]
        units_above = [row for row in above[-2:] if len(row) == len(header) and sum(map(is_unit, row)) > 1]
        units = units_of([*units_above, *between], len(header))
        stated = " ".join([*(row[times[0][0]] for row in between), timestamps.zone_in_titles(chain(*above))])
        rows, place = list(below.values()), f"{sheet.place}, line {top}"
        if layout := _wide(header, units, rows, tags, of_chlorine, times, place) or _long(
            header, units, rows, tags, times
        ):
            width = max(i for i, name in enumerate(header) if name or (i,) in times) + 1
            return layout._replace(header=tuple(header), width=width, first_line=min(below, default=None), zone=stated)
        names = [split_unit(name)[0] for name in header]
        closest = max(closest, names, key=lambda each: (len(set(each) & set(tags)), len(each)))
    if not closest:
        shown = next((f", as in {sheet.separator.join(row)[:60]!r}" for row in reversed(head.values())), "")
        raise InputError(f"{sheet.place} has no header above a column of timestamps such as 2026-03-01 14:30{shown}.")
    missing = next(tag for tag in tags if not places_of(tag, closest))
    raise InputError(f"{sheet.place}: no header line names sensor or tag {missing!r}. {nearest(missing, closest)}")


def _has_time(row: list[str], times: list[tuple[int, ...]]) -> bool:
    """Even one that cannot be read."""
    return any(re.search(r"\d.*\d{2}.*\d", row[time[0]]) and "UTC" not in row[time[0]][:4] for time in times)


def _time_columns(header: list[str], rows: list[list[str]], tags: Sequence[str]) -> list[tuple[int, ...]]:
    """Without any rows, the headings must do."""
    headed, found = named(header, "time"), []

    def mostly(test: Callable[[str], bool], i: int) -> bool:
        cells = [row[i] for row in rows if any(character.isdigit() for character in row[i])][:20]
        return bool(cells) and 2 * sum(map(test, cells)) >= len(cells)

    for i in (i for i, name in enumerate(header) if split_unit(name)[0] not in tags):
        if mostly(timestamps.is_timestamp, i):
            beside = (j for j in (i + 1, i - 1) if 0 <= j < len(header) and mostly(timestamps.is_time_of_day, j))
            lacks_time = not any(":" in row[i].removesuffix(" 00:00:00").removesuffix(" 0:00") for row in rows)
            found.append((i, *list(beside)[: int(lacks_time)]))
    counts = (
        i for i in (*headed, 0) if split_unit(header[i])[0] not in tags and mostly(timestamps.is_count_of_time, i)
    )
    found = [
        time
        for time in found
        if not is_of_another_event(header[time[0]]) or any(tag in header[time[0]] for tag in tags)
    ] or found
    halves = [
        i
        for i in range(len(header))
        if rows and all(row[i].upper() in ("AM", "PM", "") for row in rows) and any(row[i] for row in rows)
    ]
    zones = [
        i
        for i in named(header, "zone")
        if header[i].lower() != "zone" or any(timestamps.is_suffix(row[i]) for row in rows)
    ]
    found = [(*time, *halves[:1], *zones[:1]) for time in found]
    if not found:
        found.extend((i,) for i in list(counts)[:1])
    has_data = any(
        re.fullmatch(r"[\d.,:/ T+-]*\d\w*", cell) or timestamps.is_timestamp(cell) for row in rows for cell in row
    )
    return found if has_data else [(i,) for i in headed[:1]]


def _wide(
    header: list[str],
    units: list[str],
    rows: list[list[str]],
    tags: Sequence[str],
    of_chlorine: Collection[str],
    times: list[tuple[int, ...]],
    place: str,
) -> Layout | None:
    columns = {}
    for tag in tags:
        if not (places := places_of(tag, header)):
            return None
        if len(places) > 1:
            raise InputError(f"{place}: {tag!r} has two columns.")
        i = places[0]
        own = (
            time
            for time in reversed(times)
            if time[0] < i and (header[time[0]] == header[times[0][0]] or tag in header[time[0]])
        )
        stated = split_unit(header[i])[1] if header[i] != tag else None
        if stated and (re.fullmatch(MEAN, stated.lower()) or stated == tag):
            stated = None
        quality = _quality_columns(header, rows, i, tag, tags)
        unit_column = _unit_column(header, rows, i, tag, tags, tag in of_chlorine and not (stated or units[i]))
        columns[tag] = Column(i, next(own, times[0]), quality, stated or units[i] or None, unit_column)
    return Layout(columns)


def places_of(tag: str, names: Sequence[str]) -> list[int]:
    """The exact name first; then without a unit; and then in any case, or as a mean."""
    is_extreme = [bool(re.search(rf"\(({_EXTREME})\)$", name.lower())) for name in names]
    bare = ["" if is_so else split_unit(name)[0] for name, is_so in zip(names, is_extreme, strict=True)]
    folded = [{_READING.sub("", each.casefold()) for each in pair} for pair in zip(names, bare, strict=True)]
    spellings = (
        [name == tag for name in names],
        [each == tag for each in bare],
        [tag.casefold() in each for each in folded],
    )
    return next(([i for i, is_it in enumerate(each) if is_it] for each in spellings if any(each)), [])


def _mentions(heading: str, tag: str) -> bool:
    stem = re.escape(re.sub(r"[._](PV|value)$", "", tag, flags=re.IGNORECASE))
    return bool(re.search(rf"(?i:(?<![^\W_]){stem})(?![a-z\d])", heading) or re.match(rf"(?i){stem}[ ._:(-]", heading))


def _following(header: list[str], value: int, tags: Sequence[str], count: int) -> list[int]:
    """The next few columns after a tag's, up to another tag's."""
    return list(takewhile(lambda i: not any(_mentions(header[i], tag) for tag in tags), range(value + 1, len(header))))[
        :count
    ]


def _unit_column(
    header: list[str], rows: list[list[str]], value: int, tag: str, tags: Sequence[str], may_share: bool
) -> int | None:
    """One that is named for the tag, or that follows it; or for chlorine the only one, if it holds such units."""
    found = named(header, "unit")
    plain = [i for i in found if not any(_mentions(header[i], each) for each in tags)]
    after = _following(header, value, tags, 2)
    if len(after) == 2 and any(re.fullmatch(r"-?\d*[.,]\d+", row[after[0]]) for row in rows):
        after.pop()  # the unit is that column's
    is_shared = may_share and len(plain) == 1 and any(concentration_in(row[plain[0]]) for row in rows)
    is_shared = is_shared and not any(places_of(each, header[plain[0] :]) for each in tags)
    own = [i for i in found if _mentions(header[i], tag)] or [i for i in plain if i in after]
    return next(iter(own or plain * is_shared), None)


def _quality_columns(
    header: list[str], rows: list[list[str]], value: int, tag: str, tags: Sequence[str]
) -> tuple[int, ...]:
    """Those that are named for the tag; or else a plain one right after it; or the only plain one."""
    flags = flag_columns(header, rows, [i for i, name in enumerate(header) if split_unit(name)[0] not in tags], False)
    own = [i for i in flags if _mentions(header[i], tag)]
    is_plain = re.compile(r"(data|opc)?[ _]?[^\W\d_]+([ _]?(code|flag))?[ ._]?\d*", re.IGNORECASE).fullmatch
    plain = [i for i in flags if is_plain(header[i]) and not re.match(r"(?i)pump|valve|tank", header[i])]
    next_to_it = value + 1 + (value + 1 in named(header, "unit"))
    return tuple(own or [i for i in plain if i == next_to_it or len(plain) == 1])


def _long(
    header: list[str], units: list[str], rows: list[list[str]], tags: Sequence[str], times: list[tuple[int, ...]]
) -> Layout | None:
    values, headed = named(header, "value"), named(header, "tag")
    rest = [i for i in range(len(header)) if i not in values and not any(i in time for time in times)]
    naming = [i for i in rest if any(places_of(tag, list({row[i] for row in rows})) for tag in tags)]
    tag = next(iter([i for i in naming if i in headed] or naming or headed), None)
    if tag is None:
        return None

    def holds(test: Callable[[str], object]) -> list[int]:
        return [i for i in rest if i != tag and rows and 2 * sum(bool(test(row[i])) for row in rows) > len(rows)]

    quality = tuple(flag_columns(header, rows, [i for i in rest if i != tag], True))
    of_units = holds(lambda cell: cell and unit_in(cell) == cell and cell.lower() != "min")
    unit = next(iter([i for i in of_units if i in named(header, "unit")] or named(header, "unit") or of_units), None)
    statistic = next(iter(holds(lambda cell: re.fullmatch(f"{MEAN}|{_EXTREME}", cell.lower()))), None)
    values = values or [i for i in rest if i not in (tag, unit, statistic, *quality) and header[i]]
    values = [i for i in values if not re.fullmatch(f"{_EXTREME}|count", header[i].lower())]
    values = [i for i in values if header[i].lower() == "value"] or values
    if len(values) != 1:
        return None
    column = Column(values[0], times[0], quality, split_unit(header[values[0]])[1] or units[values[0]] or None, unit)
    return Layout(dict.fromkeys(tags, column), tag, statistic)
