"""Which columns of a laboratory's table say when a sample was taken, and the times in them."""

import re
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from wqopt.arrays import Floats, Mask
from wqopt.errors import InputError
from wqopt.support.durations import HOUR_S
from wqopt.tables import headings, timestamps
from wqopt.tables.table import Table
from wqopt.tables.units import SECONDS_PER, split_unit

_Kind = Literal["stamp", "date", "clock", "number"]
_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d))?")
_NUMBER = re.compile(r"-?\d*[.,]?\d+(e[-+]?\d+)?", re.IGNORECASE)
_ELAPSED = re.compile(rf"(?P<number>{_NUMBER.pattern}) ?(?P<unit>{'|'.join(SECONDS_PER)})?", re.IGNORECASE)
_MILITARY = re.compile(r"([01]?\d|2[0-4])[0-5]\d")
_OF_THE_SAMPLE = re.compile(r"collect|sampl|taken|entnahme|probenahme|pr[ée]l[eè]v|activity|field")
_OF_ANOTHER_EVENT = re.compile(
    r"rec(ei|ie|d\b|v| d\b)|rcv|export|analy|report|\blab|approv|enter|log ?in"
    r"|logged in|run date|prep|extract|\bdue\b|eingang|print|modif|creat"
    r"|hold|residence|travel|contact|flush|tested|submit|complet|calibrat|updat|valid"
)


class TimeColumns(NamedTuple):
    time: int
    """Of timestamps, or of the time since the start, or with a `date` of the time of day."""
    date: int | None = None


def is_of_another_event(heading: str) -> bool:
    """Such as the receipt or the analysis of a sample."""
    return bool(_OF_ANOTHER_EVENT.search(headings.words(heading)))


class Times(NamedTuple):
    """By row. Either the seconds or the stamps are all missing."""

    elapsed_s: Floats
    stamps: np.ndarray
    is_utc: Mask
    lacks_clock: Mask
    """Whether a stamp is only a date."""

    @property
    def are_stamps(self) -> bool:
        return not np.isnat(self.stamps).all()


def _is_stamp(text: str) -> bool:
    return timestamps.is_timestamp(text) or timestamps.is_count_of_time(text)


def _kind(table: Table, column: int, is_named: bool) -> _Kind | None:
    if table.mostly(column, timestamps.is_timestamp) or (
        is_named and table.mostly(column, timestamps.is_count_of_time)
    ):
        return "stamp" if any(map(_has_clock, table.filled(column).str.removesuffix(" 00:00:00"))) else "date"
    if table.mostly(column, lambda text: _CLOCK.fullmatch(text) or timestamps.is_time_of_day(text)):
        return "clock"
    return "number" if is_named and table.mostly(column, _ELAPSED.fullmatch) else None


def _has_clock(text: str) -> bool:
    if timestamps.is_timestamp(text):
        return timestamps.has_time_of_day(text)
    return timestamps.is_count_of_time(text) and not re.fullmatch(r"\d{5}", text)


def time_columns(table: Table, free: list[int], time: str | None = None, date: str | None = None) -> TimeColumns:
    """Among the `free` columns, unless the study declares them. When the laboratory got a sample does not count."""
    declared = [table.column(name, role) for role, name in (("time", time), ("date", date)) if name]
    if len(declared) == 2:
        return TimeColumns(*declared)
    named = {*headings.named(table.header, "time"), *declared}
    kinds = {i: kind for i in {*free, *declared} if (kind := _kind(table, i, i in named))}
    words = {i: headings.words(table.header[i]) for i in sorted(kinds)}
    ours = [i for i in words if i in declared or not is_of_another_event(table.header[i])]
    if declared and kinds.get(declared[0]) not in ("date", "clock"):
        return TimeColumns(declared[0])
    if declared:  # only its other half is still sought
        halves = ("date", "stamp") if kinds[declared[0]] == "clock" else ("clock", "number")
        ours = [i for i in ours if i in declared or kinds[i] in halves]
    explicit = [i for i in ours if i in declared or _OF_THE_SAMPLE.search(words[i])]
    is_whole = len(explicit) > 1 or any(kinds[i] == "stamp" for i in explicit)
    chosen = explicit if is_whole else ours
    dates, others = ([i for i in chosen if (kinds[i] == "date") == is_date] for is_date in (True, False))
    unread = [i for i in sorted(named & {*free} - {*kinds}) if _is_unread(table, i)]
    if unread and not any(kinds[i] == "stamp" for i in chosen):
        line, text = next(iter(table.filled(unread[0]).items()))
        raise InputError(
            f"{table.place}, line {line}: {text!r} under {table.header[unread[0]]!r} is not a date such as 2026-03-01 "
            "or a time such as 14:30. Write it so, or remove that column."
        )
    if len(chosen) == 1 and kinds[chosen[0]] == "clock" and "date" in kinds.values() and not declared:
        table.refuse(
            "has a time of day, but no date that is plainly the sample's, among",
            "date",
            [i for i in words if kinds[i] == "date"],
        )
    if len(chosen) == 1:
        return TimeColumns(chosen[0])
    if len(dates) == len(others) == 1:
        (day,), (hour,) = dates, others
        is_clock = kinds[hour] == "clock" or not _unit(table.header[hour]) or table.mostly(hour, _MILITARY.fullmatch)
        is_of_another_date = hour - 1 != day and kinds.get(hour - 1) == "date" and hour not in explicit
        if kinds[hour] == "stamp" and (day not in named & {*explicit} or hour in explicit):
            return TimeColumns(hour)
        if kinds[hour] != "stamp" and is_clock and not is_of_another_date:
            return TimeColumns(hour, day)
    if not chosen:
        table.refuse("has no column that plainly says when the sample was taken, among", "time", words or free)
    table.refuse("has several columns of times", "time", chosen)


def _is_unread(table: Table, column: int) -> bool:
    """Of a column that is headed as a time: whether it is full of something else, which may be needed."""
    heading = table.header[column]
    is_full = 2 * len(table.filled(column)) > len(table.cells)
    return is_full and not (is_of_another_event(heading) or table.mostly(column, timestamps.is_suffix))


def elapsed_columns(table: Table, free: list[int]) -> list[int]:
    """Those of numbers whose heading has a unit of time. A day's number beside a time of day is only half of one."""
    if any(_kind(table, i, False) == "clock" for i in free):
        free = [i for i in free if SECONDS_PER.get(_unit(table.header[i]) or "", 0) <= HOUR_S]
    return [
        i
        for i in free
        if _unit(table.header[i]) in SECONDS_PER
        and table.mostly(i, _NUMBER.fullmatch)
        and not headings.substance(table.header[i])
        if headings.has_role(table.header[i], "time")
        or re.search(r"time|duration|^t\b|\bage\b", headings.words(table.header[i]))
    ]


def _suffixes(table: Table, columns: TimeColumns) -> list[int]:
    """The columns of AM and PM, and then of the zone, that belong to these."""
    near = range(max(columns.time, columns.date or 0) + 1, len(table.header))[:2]
    zones = [i for i in headings.named(table.header, "zone") if not is_of_another_event(table.header[i])]
    found = [i for i in dict.fromkeys([*near, *zones[:1]]) if table.mostly(i, timestamps.is_suffix)]
    return [i for i in found if i in zones or table.mostly(i, lambda text: text.upper() in ("AM", "PM"))]


def _unit(heading: str) -> str | None:
    """As the heading has it, even if it is unknown."""
    name, unit = split_unit(heading)
    stated = (word for word in headings.words(f"{unit or ''} {name}").split() if word in SECONDS_PER)
    return next(stated, unit and unit.lower())


def described(table: Table, columns: TimeColumns, times: Times) -> dict[str, str]:
    heading = table.header[columns.time]
    if columns.date is not None:
        return {table.header[columns.date]: "the date", heading: "the time of day"}
    if times.are_stamps:
        return {heading: "the date and time"}
    unit = "h:mm" if table.mostly(columns.time, _CLOCK.fullmatch) else _unit(heading) or "hours"
    return {heading: f"the time since the start, in {unit}"}


def read_times(
    table: Table, columns: TimeColumns, is_wanted: Mask, day_first: bool | None, needs_unit: bool = False
) -> Times:
    """A wanted cell that is neither empty nor a time is refused. Without a unit, numbers are hours."""
    heading, texts = table.header[columns.time], table.cells[columns.time].where(is_wanted, "")
    texts = texts.mask(texts.str.fullmatch(r"(?i)-+|n/?a|nr|none|null|unknown|not recorded|\?"), "")
    if columns.date is not None:  # a spreadsheet's date comes with a time of midnight, and may stand for several rows
        dates = table.carried_down(columns.date).map(timestamps.date_in)
        texts = (dates + " " + texts.map(_as_clock)).str.strip().where(is_wanted & (dates != ""), "")
    unit, filled = _unit(heading), texts[texts != ""]
    nothing, no_stamps = np.zeros(len(texts), bool), np.full(len(texts), np.datetime64("NaT", "s"))
    if 2 * sum(map(timestamps.is_timestamp if unit in SECONDS_PER else _is_stamp, filled.iloc[:200])) > len(
        filled[:200]
    ):
        for i in _suffixes(table, columns):
            texts = (texts + " " + table.cells[i]).str.strip().where(texts.map(timestamps.has_time_of_day), texts)
        stamps, is_utc, _ = timestamps.parse(texts, day_first, table.place)
        stated = heading, table.header[columns.time if columns.date is None else columns.date]
        if (offset := timestamps.zone_in(" ".join([*stated, timestamps.zone_in_titles(table.titles)]))) is not None:
            stamps, is_utc = np.where(is_utc, stamps, stamps - offset), ~nothing
        is_midnight = stamps == stamps.astype("datetime64[D]")
        lacks_clock = np.array(
            [bool(may) and not _has_clock(text) for may, text in zip(is_midnight, texts, strict=True)], bool
        )
        times, is_unread = Times(np.full(len(texts), np.nan), stamps, is_utc, lacks_clock), np.isnat(stamps)
    else:
        if needs_unit and unit not in SECONDS_PER and any(_NUMBER.fullmatch(text) and text != "0" for text in filled):
            raise InputError(
                f"{table.place}: the column {heading!r} has no unit. Call it hours, or add (h), (min) or (days)."
            )
        if re.search(r"(?i)\bmm?:ss|min:sec", re.sub(r"(?i)h:mm:ss", "", heading)):
            raise InputError(f"{table.place}: write the times under {heading!r} as h:mm:ss, or as numbers with a unit.")
        seconds = np.array([elapsed_s(text, unit) for text in texts], float)
        times, is_unread = Times(seconds, no_stamps, nothing, nothing), np.isnan(seconds)
        _refuse_thousands(table, filled, unit)
    for line in texts.index[is_unread & (texts != "").to_numpy()]:
        problem = f"{texts[line]!r} is not hours, h:mm or a timestamp like the others."
        if unit not in (None, *SECONDS_PER) and not times.are_stamps:
            problem += f" Its heading's unit is {unit!r}, and not s, min, h or d."
        raise InputError(f"{table.place}, line {line}: {problem}")
    return times


def _refuse_thousands(table: Table, texts: pd.Series, unit: str | None) -> None:
    for line in (
        texts.index[texts.str.fullmatch(r"[1-9]\d{0,2},\d{3}")] if SECONDS_PER.get(unit or "h", 0) < HOUR_S else ()
    ):
        raise InputError(
            f"{table.place}, line {line}: {texts[line]!r} could be thousands or a decimal. Write it without the comma."
        )


def _as_clock(text: str) -> str:
    """Beside a date, 830 is 08:30. A spreadsheet may give a time a date of its own, long ago."""
    if re.fullmatch(r"\d{3,4}", text):
        return f"{text[:-2]}:{text[-2:]}"
    return re.sub(r"^(1899-12-3[01]|1900-01-0[01]|1970-01-01)[ T]", "", text)


def elapsed_s(text: str, unit: str | None) -> float:
    if clock := _CLOCK.fullmatch(text):
        return sum(int(part or 0) * size for part, size in zip(clock.groups(), (HOUR_S, 60, 1), strict=True))
    if not (found := _ELAPSED.fullmatch(text.lower())):
        return np.nan
    return float(found["number"].replace(",", ".")) * SECONDS_PER.get(found["unit"] or unit or "h", np.nan)
