"""What the columns of one table of samples mean, and what becomes of each value in it."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wqopt.analyses.calibration.sample_sites import Sites
from wqopt.arrays import Floats, Mask
from wqopt.errors import InputError
from wqopt.study.study import Study
from wqopt.tables import analytes, headings, qualifiers, residuals, times
from wqopt.tables.account import listed
from wqopt.tables.headings import Substance
from wqopt.tables.residuals import Residuals
from wqopt.tables.table import Table, places_of
from wqopt.tables.units import concentration_in, split_unit

_STRONGEST_MG_PER_L = 20


class Read(NamedTuple):
    values: pd.DataFrame
    """A row for each value, by line. Its `reason` says why it is left out, and is empty if it is not."""
    columns: dict[str, str]
    warnings: list[str]
    kind: Substance | None
    """None if nothing says that it is chlorine at all."""


class SampleSheet:
    """What the study declares is never guessed. Each column that is taken is no longer `free` for another role."""

    def __init__(self, table: Table, study: Study, sites: Sites) -> None:
        self._table, self._study, self._sites, self._declared = table, study, sites, study.calibration.columns
        self._meanings: dict[str, str] = {}
        self._warnings: list[str] = []
        self._kind: Substance | None = None
        names = self._declared.model_dump(exclude_none=True)
        if "unit" in names and not places_of(names["unit"], table.header) and concentration_in(names["unit"]):
            del names["unit"]  # it is the unit itself
        self._own = {role: table.column(name, role) for role, name in names.items()}
        self._free = [i for i in range(len(table.header)) if i not in self._own.values()]

    def _take(self, column: int, meaning: str) -> int:
        self._free = [i for i in self._free if i != column]
        self._meanings[self._table.header[column] or f"column {column + 1}"] = meaning
        return column

    def read(self) -> Read:
        table = self._table
        of_sites = [i for i in self._free if self._site_in(table.header[i])]
        untimed = [i for i in self._free if not headings.has_role(table.header[i], "time")]
        node = self._own["node"] if "node" in self._own else None if of_sites else self._sites.column(table, untimed)
        if node is None and (not of_sites or "value" in self._own):
            table.refuse("has no column that plainly names the nodes, among", "node", self._free)
        if node is not None:
            self._take(node, "the node")
        self._time = times.time_columns(
            table, [i for i in self._free if i not in of_sites], self._declared.time, self._declared.date
        )
        self._free = [i for i in self._free if i not in self._time]
        values = self._wide() if node is None else self._long(node)
        return Read(values, self._meanings, self._warnings, self._kind)

    def _site_in(self, heading: str) -> str | None:
        return self._sites.node(heading) or self._sites.node(split_unit(heading)[0]) if heading else None

    def _wide(self) -> pd.DataFrame:
        """A column for each node, whose heading may add a unit or a substance."""
        table, parts = self._table, []
        columns = [i for i in self._free if table.header[i] and any(map(residuals.is_value, table.filled(i)))]
        names = {
            i: table.header[i] if self._sites.node(table.header[i]) else split_unit(table.header[i])[0] for i in columns
        }
        added = {i: table.header[i].removeprefix(name) for i, name in names.items()}
        self._free = [i for i in self._free if i not in columns]
        kind, best = analytes.best_of(added.values())
        reasons = self._reasons_by_row(kind, np.full(len(table.cells), "", object))
        for i in (i for i in columns if added[i] in best or not headings.words(added[i])):
            unit = self._declared.unit or residuals.unit_of(added[i], table.place) or "mg/L"
            found = residuals.read_residuals(table.cells[i], residuals.factor_of(unit))
            parts.append((pd.Series(names[i], table.cells.index), found, reasons))
            self._take(i, f"{self._said} in {unit}")
        reasons[(reasons == "") & ~self._is_good()] = "flagged as bad"
        return self._with_times(parts)

    def _long(self, node: int) -> pd.DataFrame:
        table, own = self._table, self._own
        names = table.carried_down(node)
        columns = [own["value"]] if "value" in own else self._value_columns()
        self._free = [i for i in self._free if i not in columns]
        reasons = np.where(self._is_of_other_tags(names, node), "of other tags", "").astype(object)
        reasons = self._reasons_by_row(headings.substance(table.header[columns[0]]), reasons)
        factors, unit = self._units(columns[0], names, reasons == "")
        marks = (
            [own["qualifier"]]
            if "qualifier" in own
            else qualifiers.qualifier_columns(table, self._free, columns[0], self._kind)
        )
        parts = []
        for i in columns:
            has_own_unit = i != columns[0] and concentration_in(table.header[i])
            found = residuals.read_residuals(
                table.cells[i], residuals.factor_of(table.header[i]) if has_own_unit else factors
            )
            parts.append((names, self._with_limits(self._qualified(found, marks, reasons == ""), factors), reasons))
            self._take(i, f"{self._said} in {unit}")
        reasons[(reasons == "") & ~self._is_good()] = "flagged as bad"
        return self._with_times(parts)

    def _reasons_by_row(self, of_the_heading: Substance | None, reasons: np.ndarray) -> np.ndarray:
        """Settle which chlorine it is, and leave out the rows of anything else."""
        is_chlorine, self._kind, meanings = analytes.select(
            self._table, self._free, of_the_heading, self._own.get("analyte")
        )
        for column, meaning in meanings.items():
            self._take(column, meaning)
        self._warnings += headings.caveat(self._kind, self._table.place)
        return np.where(~is_chlorine & (reasons == ""), "of other substances", reasons)

    @property
    def _said(self) -> str:
        return {None: "free chlorine (an assumption)", "chlorine": "free chlorine"}.get(self._kind, str(self._kind))

    def _is_of_other_tags(self, names: pd.Series, node: int) -> Mask:
        """An export has more than chlorine in it. In a column of sites, an unknown name is an error instead."""
        tags, heading = self._sites.tags, self._table.header[node]
        is_unknown = ~names.map({name: bool(self._sites.node(name)) for name in names.unique()}).to_numpy(bool)
        is_export = names.isin(list(tags)).any() and not any(
            headings.has_role(heading, role) for role in ("site", "node")
        )
        return is_unknown & (is_export | names.isin(list(tags)).to_numpy())

    def _value_columns(self) -> list[int]:
        table, free = self._table, self._free
        if not (columns := analytes.value_columns(table, free)):
            if not len(table.cells):
                raise InputError(f"{table.place} has no samples below its header.")
            numeric = [i for i in free if table.mostly(i, residuals.is_value)]
            table.refuse("has no column that is plainly of chlorine, among", "value", numeric or free)
        if not analytes.are_replicates(table, columns):
            table.refuse("has several columns of values", "value", columns)
        return columns

    def _units(self, value: int, names: pd.Series, is_used: Mask) -> tuple[Floats, str]:
        """Each row's factor to mg/L, and the units in words."""
        table, declared = self._table, self._declared.unit
        if declared and "unit" not in self._own:
            return np.full(len(names), residuals.factor_of(declared)), declared
        column = self._own["unit"] if declared else residuals.unit_column(table, self._free, value)
        of_tags = names.map({tag: each.unit for tag, each in self._sites.tags.items()})
        units = of_tags.astype(object).fillna(
            residuals.unit_of(table.header[value], table.place) or _unit_in_titles(table) or "mg/L"
        )
        if column is not None:
            units = table.cells[self._take(column, "the unit")].replace("", None).fillna(units)
        is_used = is_used & table.cells[value].map(residuals.is_value).to_numpy(bool)
        for line, unit in units[is_used].drop_duplicates().items():
            if not concentration_in(unit):
                raise InputError(
                    f"{table.place}, line {line}: {unit!r} is not a unit of chlorine, such as mg/L or µg/L."
                )
        factors = units.where(is_used, "mg/L").map({unit: residuals.factor_of(unit) for unit in {*units, "mg/L"}})
        return factors.to_numpy(float), listed(units[is_used].unique()) or "mg/L"

    def _qualified(self, found: Residuals, columns: list[int], is_used: Mask) -> Residuals:
        table = self._table
        for i in columns:
            found, unknown = qualifiers.qualified(found, table, self._take(i, "the mark of a non-detect"))
            unknown = [mark for mark in unknown if mark in set(table.cells[i][is_used])]
            if unknown:
                self._warnings.append(
                    f"In {table.place}, the marks {listed(map(repr, unknown))} under {table.header[i]!r} were not "
                    "understood, so those values were used as they are."
                )
        return found

    def _with_limits(self, found: Residuals, factors: Floats) -> Residuals:
        """A non-detect without a number takes that of a column of limits."""
        table, lacks = self._table, found.is_below & np.isnan(found.mg_per_l)
        limits = [
            i for i in self._free if headings.has_role(table.header[i], "limit") and table.mostly(i, residuals.is_value)
        ]
        if not lacks.any() or len(limits) != 1:
            return found
        unit = concentration_in(table.header[limits[0]])
        given = residuals.read_residuals(table.cells[limits[0]], residuals.factor_of(unit) if unit else factors)
        self._meanings[table.header[limits[0]]] = "the detection limit"
        return found._replace(mg_per_l=np.where(lacks, given.mg_per_l, found.mg_per_l))

    def _is_good(self) -> Mask:
        columns = [
            self._take(i, "a quality flag") for i in qualifiers.status_columns(self._table, self._free, self._kind)
        ]
        return qualifiers.is_good(self._table, columns, self._study.live.good_quality)

    def _with_times(self, parts: list[tuple[pd.Series, Residuals, np.ndarray]]) -> pd.DataFrame:
        """`parts` are each column's names, values, and reasons so far."""
        table = self._table
        if not parts:
            raise InputError(f"{table.place} has no samples below its header.")
        for line in table.cells.index[table.repeats_the_header(self._time.time)] if self._kind is None else ():
            raise InputError(f"{table.place}, line {line}: another table starts here, perhaps of another substance.")
        values = pd.concat([self._judged(*part) for part in parts])
        is_wanted = table.cells.index.isin(values.index[values["reason"] == ""])
        when = times.read_times(table, self._time, is_wanted, self._study.live.day_first)
        self._meanings = times.described(table, self._time, when) | self._meanings
        columns = {
            "time_s": when.elapsed_s,
            "stamp": when.stamps,
            "is_utc": when.is_utc,
            "lacks_clock": when.lacks_clock,
        }
        values = values.assign(**{name: np.tile(column, len(parts)) for name, column in columns.items()})
        values.loc[(values["reason"] == "") & values["time_s"].isna() & values["stamp"].isna(), "reason"] = (
            "with no time"
        )
        is_used = (values["reason"] == "").to_numpy()
        values.loc[is_used, "node"] = self._sites.nodes(values["node"][is_used], table.place).to_numpy()
        if (usual := values["mg_per_l"][is_used].median()) > _STRONGEST_MG_PER_L:
            raise InputError(f"{table.place}: values around {usual:g} are not mg/L. Put the unit in the heading.")
        return values

    def _judged(self, names: pd.Series, found: Residuals, reasons: np.ndarray) -> pd.DataFrame:
        table, limit = self._table, self._study.calibration.detection_limit_mg_per_l
        lacks_limit = found.is_below & np.isnan(found.mg_per_l) & (reasons == "")
        for line in table.cells.index[lacks_limit] if limit is None else ():
            raise InputError(
                f"{table.place}, line {line}: a non-detect without a number needs calibration.detection_limit_mg_per_l."
            )
        mg_per_l = np.where(lacks_limit, limit or np.nan, found.mg_per_l)
        conditions = [
            table.repeats_the_header(self._time.time),
            reasons != "",
            found.is_bad,
            found.is_above,
            np.isnan(mg_per_l),
        ]
        why: list[Any] = [
            "that repeat the header",
            reasons,
            "with an unreadable or rejected value",
            "over the range",
            "with no value",
        ]
        columns = {
            "node": names,
            "mg_per_l": mg_per_l,
            "is_below": found.is_below,
            "reason": np.select(conditions, why, ""),
        }
        return pd.DataFrame(columns).astype({"node": object, "reason": object})


def _unit_in_titles(table: Table) -> str | None:
    stated = {concentration_in(title) for title in table.titles if not re.search(r"\d\s*[mµμup]", title)} - {None}
    return stated.pop() if len(stated) == 1 else None
