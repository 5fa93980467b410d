"""A bottle test as the laboratory wrote it down."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from wqopt.arrays import Floats, Mask
from wqopt.errors import InputError
from wqopt.support.durations import HOUR_S
from wqopt.tables import analytes, headings, qualifiers, residuals, times
from wqopt.tables.account import Account
from wqopt.tables.sheets import SEPARATORS, SPACES, Source, sheets_of
from wqopt.tables.table import Table, headed
from wqopt.tables.units import concentration_in

_ROLES = {
    "added_mg_per_l": r"added|rechlor",
    "thm_ug_per_l": r"thm|trihalo",
    "bottle": r"bottle|jar|flask|series|dose|flasche",
}
"""The first that fits is taken. A first dose tells the bottles apart, and is no addition."""
_COLUMNS = ["bottle", "hours", "mg_per_l", "added_mg_per_l", "thm_ug_per_l"]
_STRONGEST_MG_PER_L = 50
_RISE_MG_PER_L = 0.2
_FEWEST = 5
_SERIES = "Bottles of one water and dose have one name, and a later dose goes in a column `added`."
_FORM = "A bottle test has a row of headings such as hours, chlorine and THM, and then a row for each reading."


class BottleTest(NamedTuple):
    table: pd.DataFrame
    """By bottle and time. Chlorine below detection is half of that limit."""
    account: Account
    warnings: list[str]


def read_bottle(source: Source, day_first: bool | None = None) -> BottleTest:
    def is_known(cell: str) -> bool:
        return headings.is_heading(cell) or _role(cell) is not None

    sheets = sheets_of(source, "The bottle test", (*SEPARATORS, SPACES))
    tables = [table for sheet in sheets if (table := headed(sheet, is_known, lambda _: False))]
    tables = [table for table in tables if _has_readings(table)] or tables
    if len(tables) != 1:
        fault = (
            "has several sheets of readings. Keep one, with a column `bottle`."
            if tables
            else f"has no headings. {_FORM}"
        )
        raise InputError(f"{'The table' if isinstance(source, pd.DataFrame) else source} {fault}")
    return _BottleSheet(tables[0], day_first).read()


def _has_readings(table: Table) -> bool:
    """Unlike a workbook's cover."""
    return len(table.cells) > 2 and any(
        table.mostly(i, residuals.is_value) and len(table.filled(i)) > 2 for i in table.cells
    )


def _role(heading: str) -> str | None:
    if headings.has_role(heading, "time") or re.search(r"(?i)\b(ph|temp\w*|volume)\b", heading):
        return None
    return next((role for role, pattern in _ROLES.items() if re.search(pattern, heading.lower())), None)


def _may_be_a_bottle(heading: str) -> bool:
    """Such as "Bottle A", "Rep 2" or only "B", and not "Bottle A pH"."""
    rest = re.sub(
        rf"{_ROLES['bottle']}|sample|reactor|rep(licate)?|low|high|\b[a-z]\b|\d", " ", headings.words(heading)
    )
    return bool(heading) and (not rest.strip() or headings.substance(rest, True) is not None)


class _BottleSheet:
    def __init__(self, table: Table, day_first: bool | None) -> None:
        self._table, self._day_first = table, day_first
        self._account = Account(table.place, {}, len(table.cells))
        self._by_role = {role: [i for i, name in enumerate(table.header) if _role(name) == role] for role in _ROLES}
        self._free = [i for i, name in enumerate(table.header) if _role(name) is None]

    def read(self) -> BottleTest:
        table = self._table
        elapsed = times.elapsed_columns(table, self._free)
        time = times.TimeColumns(elapsed[0]) if len(elapsed) == 1 else times.time_columns(table, self._free)
        readings, name, are_bottles = self._chlorine_columns([i for i in self._free if i not in time])
        self._free = [i for i in self._free if i not in (*time, *readings, name)]
        is_chlorine, stated, meanings = analytes.select(
            table, self._free, analytes.best_of(table.header[i] for i in readings)[0]
        )
        self._account.columns |= {table.header[i]: meaning for i, meaning in meanings.items()}
        kind = "free chlorine" if stated in (None, "chlorine") else stated
        when, is_used = self._times(time, readings, is_chlorine)
        marks = qualifiers.qualifier_columns(table, self._free, readings[0], stated)
        shared, parts = self._beside_the_readings(when, name, is_used, are_bottles), []
        for i in readings:
            part = shared.assign(mg_per_l=self._numbers(i, kind, is_used, "mg/L", marks))[is_used]
            if are_bottles:
                part = part.assign(bottle=table.header[i]).dropna(subset="mg_per_l")
            elif i != readings[-1]:  # what else the row says counts once, after its readings
                part = part.assign(added_mg_per_l=np.nan, thm_ug_per_l=np.nan).dropna(subset="mg_per_l")
            parts.append(part)
        rows = pd.concat(parts) if are_bottles else pd.concat(parts).sort_index(kind="stable")
        if when.are_stamps:
            rows["hours"] = (rows["hours"] - rows.groupby("bottle")["hours"].transform("min")).round(9)
        return BottleTest(_checked(rows, table.place), self._account, headings.caveat(kind, table.place))

    def _times(self, time: times.TimeColumns, readings: list[int], is_chlorine: Mask) -> tuple[times.Times, Mask]:
        """With the rows that have both a time and something that was measured or added."""
        table, account, added = self._table, self._account, self._by_role["added_mg_per_l"]
        is_filled = table.cells[readings + added + self._by_role["thm_ug_per_l"]].ne("").any(axis=1)
        is_read = is_filled.to_numpy() & ~table.repeats_the_header(time.time)
        is_good = qualifiers.is_good(table, qualifiers.status_columns(table, self._free, None), ())
        is_wanted = is_read & is_chlorine & is_good
        when = times.read_times(table, time, is_wanted, self._day_first, needs_unit=True)
        is_untimed = is_wanted & np.isnan(when.elapsed_s) & np.isnat(when.stamps)
        is_untimed |= when.lacks_clock & ~when.lacks_clock[is_wanted].all()
        for line in table.cells.index[is_untimed & table.cells[added].ne("").any(axis=1)]:
            raise InputError(f"{table.place}, line {line}: chlorine is added, but there is no time.")
        account.leave_out("with no reading", (~is_read).sum())
        account.leave_out("of other substances", (is_read & ~is_chlorine).sum())
        account.leave_out("flagged as bad", (is_read & is_chlorine & ~is_good).sum())
        account.leave_out("with no time", is_untimed.sum())
        account.columns |= times.described(table, time, when)
        return when, is_wanted & ~is_untimed

    def _beside_the_readings(
        self, when: times.Times, name: int | None, is_used: Mask, are_bottles: bool
    ) -> pd.DataFrame:
        table = self._table
        hours = (
            (when.stamps - np.datetime64(0, "s")) / np.timedelta64(1, "h")
            if when.are_stamps
            else when.elapsed_s / HOUR_S
        )
        shared = pd.DataFrame(
            {"bottle": "", "hours": hours, "added_mg_per_l": np.nan, "thm_ug_per_l": np.nan}, table.cells.index
        )
        if name is not None:  # it may stand in its first row alone
            shared["bottle"] = table.carried_down(name)
            self._account.columns[table.header[name]] = "the bottle"
        for role, label, unit in (("added_mg_per_l", "the chlorine added", "mg/L"), ("thm_ug_per_l", "THM", "µg/L")):
            if (column := table.only(self._by_role[role], label, role)) is None:
                continue
            if are_bottles:
                raise InputError(f"{table.place}: it is unclear which bottle {table.header[column]!r} is of. {_FORM}")
            shared[role] = self._numbers(column, label, is_used, unit)
        return shared

    def _chlorine_columns(self, free: list[int]) -> tuple[list[int], int | None, bool]:
        """Those of the readings, any that names the bottles, and whether each of the readings' is a bottle."""
        table, bottles = self._table, self._by_role["bottle"]
        readings = analytes.value_columns(table, free)
        numeric = [
            i for i in (*bottles, *free) if table.mostly(i, residuals.is_value) and _may_be_a_bottle(table.header[i])
        ]
        best = analytes.best_of(table.header[i] for i in numeric)[1]
        wide = [i for i in numeric if table.header[i] in best] or [i for i in numeric if table.filled(i).nunique() > 2]
        if wide and (not readings or len(set(wide) & set(bottles)) > 1):
            name = (
                next((i for i in bottles if i not in wide), None)
                if len(wide) > 1 and not set(wide) & set(bottles)
                else None
            )
            return wide, name, len(wide) > 1 and name is None
        if not readings:
            table.refuse("has no column that is plainly of chlorine, among", "value", free or range(len(table.header)))
        if not analytes.are_replicates(table, readings):
            table.refuse("has several columns of chlorine", "value", readings)
        labels = [i for i in free if re.fullmatch(r"(sample|reactor)( id| name)?", headings.words(table.header[i]))]
        labels = [i for i in labels if table.filled(i).nunique() < len(table.cells) / 2]
        name = next(iter([i for i in bottles if "dose" not in table.header[i].lower()] or bottles or labels), None)
        if name is None and len(readings) > 1:
            levels = np.array([residuals.read_residuals(table.cells[i], 1.0).mg_per_l for i in readings])
            return (
                readings,
                None,
                bool(np.nanmax(np.nanmax(levels, axis=0) - np.nanmin(levels, axis=0)) > _RISE_MG_PER_L),
            )
        return readings, name, False

    def _unit_beside(self, column: int) -> str | None:
        """From a column of units right after this one."""
        table = self._table
        if column + 1 not in headings.named(table.header, "unit"):
            return None
        if len(units := {concentration_in(text) for text in table.filled(column + 1)} - {None}) > 1:
            raise InputError(f"{table.place}: the unit under {table.header[column + 1]!r} changes. Use one throughout.")
        return next(iter(units), None)

    def _numbers(self, column: int, meaning: str, is_wanted: Mask, own_unit: str, marks: Sequence[int] = ()) -> Floats:
        table, texts = self._table, self._table.cells[column]
        unit = residuals.unit_of(table.header[column], table.place) or self._unit_beside(column) or own_unit
        self._account.columns[table.header[column]] = f"{meaning} in {unit}"
        for line in texts.index[texts.str.fullmatch(r"[1-9]\d{0,2},\d{3}")] if unit != own_unit == "mg/L" else ():
            raise InputError(
                f"{table.place}, line {line}: {texts[line]!r} could be thousands or a decimal. Drop the comma."
            )
        found = residuals.read_residuals(texts, residuals.factor_of(unit))
        for i in marks:
            found = qualifiers.qualified(found, table, i)[0]
            self._account.columns[table.header[i]] = "the mark of a non-detect"
        for line in texts.index[
            is_wanted & (found.is_bad | found.is_above | (found.is_below & np.isnan(found.mg_per_l)))
        ]:
            raise InputError(f"{table.place}, line {line}: {texts[line]!r} is not a number of 0 or more.")
        return np.where(found.is_below, 0.5, 1) * found.mg_per_l / residuals.factor_of(own_unit)


def _checked(table: pd.DataFrame, place: str) -> pd.DataFrame:
    """`table` is by line."""
    table = table.fillna({"added_mg_per_l": 0.0}).assign(place=[f"{place}, line {line}" for line in table.index])
    table = table.reset_index(drop=True)
    for line in table["place"][table["mg_per_l"] > _STRONGEST_MG_PER_L]:
        raise InputError(f"{line}: this is over {_STRONGEST_MG_PER_L} mg/L. If it is in µg/L, say so in the heading.")
    for _, bottle in table.groupby("bottle", sort=False):
        _check_bottle(bottle)
    if table["mg_per_l"].count() < _FEWEST:
        raise InputError(f"{place} has {table['mg_per_l'].count()} readings of chlorine, and a fit needs {_FEWEST}.")
    return table[_COLUMNS]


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
