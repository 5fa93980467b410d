"""A bottle test as the laboratory wrote it down."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from wqopt.analyses.calibration.headings import SECONDS_PER
from wqopt.analyses.calibration.sheets import Rows, sheets
from wqopt.errors import InputError
from wqopt.support.durations import HOUR_S

_HEADINGS = {  # the first that fits is taken, so "chlorine added" is no reading
    "hours": r"time|zeit|elapsed|^(t|h|hrs?|hours?|stunden?|d|days?|min|minutes?)\b",
    "added_mg_per_l": r"added|rechlor",
    "thm_ug_per_l": r"thm|trihalo",
    "bottle": r"bottle|jar|flask|series|dose",  # a first dose tells the bottles apart, and is no addition
    "mg_per_l": r"chlor(?!id|it|at|o[fb])|clor|cl2|residual|\b(free|fac|cl)\b|^mg.?(per.)?l$",
}
_MASS_UNIT = re.compile(r"(?<![a-z])([mµμu])g(?: ?(?:as )?(?:cl2?|chcl3))? ?(?:/|per )? ?l\b|(?<![a-z])pp([mb])\b")
_OTHER_UNIT = re.compile(r"mol|/|%|\b[mµμun]?[lg]\b")
_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}")
_BLANKS = ("", "-", "na", "n/a", "nan", "none")
_STRONGEST_MG_PER_L = 50
_RISE_MG_PER_L = 0.2
_FEWEST = 5
_SERIES = "Bottles of one water and dose have one name, and a later dose goes in a column `added`."
_FORM = "A bottle test has a row of headings such as hours, chlorine and THM, and then a row for each reading."


def read_bottle(source: str | Path | pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """Columns as in _HEADINGS, by bottle and time, and a note of where they came from.

    Chlorine below detection is half of that limit.
    """
    if isinstance(source, pd.DataFrame):
        cells = [
            [str(name) for name in source.columns],
            *source.astype(object).fillna("").astype(str).to_numpy().tolist(),
        ]
        found = [("The bottle test", dict(enumerate(cells, start=1)))]
    else:
        found = list(sheets(Path(source).expanduser()))
    headed = [(place, rows, number) for place, rows in found if (number := _heading_line(rows))]
    if len(headed) != 1:
        fault = (
            "has several sheets of readings. Keep one, with a column `bottle`."
            if headed
            else f"has no headings. {_FORM}"
        )
        raise InputError(f"{source if isinstance(source, str | Path) else 'The table'} {fault}")
    place, rows, first = headed[0]
    columns = _columns(rows[first], place)
    factors = {key: _factor(key, rows[first][i], place) for key, i in columns.items() if key != "bottle"}
    table = [_row(row, columns, factors, f"{place}, line {number}") for number, row in rows.items() if number > first]
    taken = ", ".join(f"{rows[first][i]!r} as {key}" for key, i in columns.items())
    return _checked(pd.DataFrame(table, columns=[*_HEADINGS, "place"]), place), f"Columns were read thus: {taken}."


def _kinds(header: list[str]) -> list[str | None]:
    names = (name.lower().replace("_", " ") for name in header)
    return [next((key for key, pattern in _HEADINGS.items() if re.search(pattern, name)), None) for name in names]


def _heading_line(rows: Rows) -> int | None:
    """The last that could be, since a title may name both time and chlorine."""
    return max((number for number, row in rows.items() if {"hours", "mg_per_l"} <= {*_kinds(row)}), default=None)


def _columns(header: list[str], place: str) -> dict[str, int]:
    columns: dict[str, int] = {}
    for i, key in enumerate(_kinds(header)):
        if key in columns:
            raise InputError(f"{place} has both {header[columns[key]]!r} and {header[i]!r}. Keep one of the two.")
        if key:
            columns[key] = i
    return columns


def _factor(key: str, heading: str, place: str) -> float:
    """From the heading's unit to the column's."""
    heading = heading.lower().replace("_", " ")
    if key == "hours":
        for unit in (word for word in re.findall(r"[a-z]+", heading.replace("stunden", "h")) if word in SECONDS_PER):
            return SECONDS_PER[unit] / HOUR_S
        raise InputError(f"{place}: the column {heading!r} has no unit. Call it hours, or add (h), (min) or (days).")
    if not (unit := _MASS_UNIT.search(heading)):
        if _OTHER_UNIT.search(heading):
            raise InputError(f"{place}: the column {heading!r} has to be in mg/L or µg/L.")
        return 1.0
    in_mg = 1.0 if "m" in unit.groups() else 1e-3
    return 1000 * in_mg if key == "thm_ug_per_l" else in_mg


def _row(row: list[str], columns: dict[str, int], factors: dict[str, float], place: str) -> dict[str, object]:
    cells = {key: row[i].strip() if i < len(row) else "" for key, i in columns.items()}
    values: dict[str, object] = {"bottle": cells.get("bottle", ""), "place": place}
    for key, factor in factors.items():
        text = cells[key].lower()
        if text in _BLANKS and key != "hours":
            continue
        if not (found := re.fullmatch(r"(<?)\s*(\d*[.,]?\d+(?:e[-+]?\d+)?)\.?", text)):
            raise InputError(f"{place}: {cells[key]!r} is not a number of 0 or more.")
        if _THOUSANDS.fullmatch(found[2]) and factor != 1:  # in hours or mg/L, nothing here reaches thousands
            raise InputError(f"{place}: {cells[key]!r} could be thousands or a decimal. Write it without the comma.")
        values[key] = factor * float(found[2].replace(",", ".")) / (2 if found[1] else 1)
    return values


def _checked(table: pd.DataFrame, place: str) -> pd.DataFrame:
    table = table.astype(dict.fromkeys(_HEADINGS.keys() - {"bottle"}, float)).fillna({"added_mg_per_l": 0.0})
    table["bottle"] = table["bottle"].replace("", np.nan).ffill().fillna("")  # a name may stand in its first row alone
    for line in table["place"][table["mg_per_l"] > _STRONGEST_MG_PER_L]:
        raise InputError(f"{line}: this is over {_STRONGEST_MG_PER_L} mg/L. If it is in µg/L, say so in the heading.")
    for _, bottle in table.groupby("bottle", sort=False):
        _check_bottle(bottle)
    if table["mg_per_l"].count() < _FEWEST:
        raise InputError(f"{place} has {table['mg_per_l'].count()} readings of chlorine, and a fit needs {_FEWEST}.")
    return table[["bottle", "hours", "mg_per_l", "added_mg_per_l", "thm_ug_per_l"]]


def _check_bottle(rows: pd.DataFrame) -> None:
    first = rows.iloc[0]
    if first["hours"] or not np.nan_to_num(first["mg_per_l"]) + first["added_mg_per_l"]:
        raise InputError(f"{first['place']}: a bottle starts at hour 0, with the chlorine that it was given. {_SERIES}")
    if abs(first["mg_per_l"] - first["added_mg_per_l"]) < first["added_mg_per_l"] / 2:
        raise InputError(f"{first['place']}: this would start with both the reading and what is added. Give one.")
    for line in rows["place"][rows["hours"].diff() < 0]:
        raise InputError(f"{line}: the time goes back. If another bottle starts here, name each in a column `bottle`.")
    unexplained = rows["mg_per_l"] - rows["added_mg_per_l"].cumsum().shift(fill_value=0)
    for line in rows["place"][unexplained.ffill().diff() > _RISE_MG_PER_L]:
        raise InputError(f"{line}: the chlorine rises. If more was put in, give that in a column `added`, in mg/L.")
