"""Sensor readings from a CSV file, as utilities export them."""

import csv
import re
from collections.abc import Collection
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from wqopt.errors import InputError, nearest
from wqopt.support.textfiles import read_text

_GAPS = {"", "-", "--", "?", "na", "n/a", "#n/a", "nan", "null", "none"}
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_DATE = re.compile(
    r"(\d{1,4})([./-])(\d{1,2})[./-](\d{1,4}),?[ T]+(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([AP]M)?", re.IGNORECASE
)
_UNIT = re.compile(r"\s*[(\[]\s*mg\s*/\s*l\s*[)\]]$", re.IGNORECASE)


def read_readings(
    path: str | Path, sensors: Collection[str], *, start: datetime | str | None = None, day_first: bool | None = None
) -> pd.DataFrame:
    """mg/L by seconds since `start` and by sensor, with NaN for a gap.

    The first column holds timestamps, and the header names the sensors; other columns and lines above it are skipped.
    `start` is the network file's time 0, by default the first timestamp. `day_first` settles dates like 01/02/2026.
    """
    path, sensors = Path(path), [str(sensor) for sensor in sensors]
    lines = read_text(path)[0].split("\n")
    top, separator, header = _find_header(lines, sensors, path)
    columns = [header.index(sensor, 1) for sensor in sensors]
    places, stamps, values = [], [], []
    reader = csv.reader(lines[top + 1 :], delimiter=separator, skipinitialspace=True)
    for row in reader:
        cells, place = [cell.strip() for cell in row], f"{path}, line {top + 1 + reader.line_num}"
        if not any(cells):
            continue
        if any(cells[len(header) :]):
            raise InputError(f"{place}: there are more fields than the header's {len(header)}.")
        cells += [""] * (len(header) - len(cells))
        places.append(place)
        stamps.append(cells[0])
        values.append([_number(cells[column], place) for column in columns])
    if not stamps:
        raise InputError(f"{path} has no readings below its header.")
    if day_first is None:
        day_first = _day_first(stamps)
    times = [_timestamp(stamp, day_first, place) for stamp, place in zip(stamps, places, strict=True)]
    try:
        origin = (
            times[0]
            if start is None
            else start
            if isinstance(start, datetime)
            else _timestamp(start, day_first, "start")
        )
        seconds = np.array([(time - origin).total_seconds() for time in times])
    except TypeError:
        raise InputError(f"{path}: either all the timestamps and `start` have a time zone, or none has.") from None
    for i in np.flatnonzero(np.diff(seconds) <= 0) + 1:
        raise InputError(
            f"{places[i]}: {stamps[i]} is not after the line before. Sort the file; if the clocks changed, use UTC."
        )
    return pd.DataFrame(values, pd.Index(seconds, name="time_s"), sensors, float)


def _find_header(lines: list[str], sensors: list[str], path: Path) -> tuple[int, str, list[str]]:
    closest: list[str] = []
    for top, line in enumerate(lines[:50]):
        for separator in ";\t,|":
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
            header = [_UNIT.sub("", cell.strip()) for cell in cells]
            if set(sensors) <= set(header[1:]):
                for twice in (sensor for sensor in sensors if header[1:].count(sensor) > 1):
                    raise InputError(f"{path}, line {top + 1}: sensor {twice!r} has two columns.")
                while not header[-1]:
                    header.pop()
                return top, separator, header
            closest = max(closest, header[1:], key=lambda names: (len(set(names) & set(sensors)), len(names)))
    missing = next(sensor for sensor in sensors if sensor not in closest)
    raise InputError(
        f"{path}: no header line names sensor {missing!r} after a column of timestamps. {nearest(missing, closest)}"
    )


def _number(cell: str, place: str) -> float:
    """Chlorine never reaches a thousand, so a comma can only be a decimal one."""
    if cell.lower() in _GAPS:
        return np.nan
    if not _NUMBER.fullmatch(cell := cell.replace("−", "-")):
        raise InputError(f"{place}: {cell!r} is not a reading in mg/L. Leave a missing one blank.")
    return float(cell.replace(",", "."))


def _day_first(stamps: list[str]) -> bool | None:
    """Whether the file shows its order: by dots, which only day-first countries write, or by a day above 12."""
    for date in filter(None, map(_DATE.fullmatch, stamps)):
        if len(date[1]) < 4 and (date[2] == "." or max(int(date[1]), int(date[3])) > 12):
            return int(date[3]) <= 12
    return None


def _timestamp(text: str, day_first: bool | None, place: str) -> datetime:
    try:
        if not (date := _DATE.fullmatch(text)):
            if not re.match(r"\d{4}-\d\d-\d\d", text):
                raise ValueError("no date and time")
            return datetime.fromisoformat(text)
        a, b, c, hour, minute, second = (int(date[i] or 0) for i in (1, 3, 4, 5, 6, 7))
        if date[8]:
            hour = hour % 12 + 12 * (date[8].upper() == "PM")
        if len(date[1]) == 4:
            return datetime(a, b, c, hour, minute, second)
        if len(date[4]) != 4:
            raise ValueError("the year needs four digits")
        if day_first is None:
            raise InputError(f"{place}: in {text!r} the day and the month could be either way round. Set day_first.")
        return datetime(c, *((b, a) if day_first else (a, b)), hour, minute, second)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{place}: {text!r} is not a timestamp such as 2026-03-01 14:30 ({error}).") from None
