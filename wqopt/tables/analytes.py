"""Which columns and rows of a laboratory's table are of chlorine, and of which kind. Free chlorine is preferred."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from wqopt.arrays import Mask
from wqopt.errors import InputError
from wqopt.tables import headings
from wqopt.tables.account import listed
from wqopt.tables.headings import BEST_FIRST, Substance
from wqopt.tables.residuals import is_value
from wqopt.tables.table import Table

_FULL = 0.8
"""A column of labels is at least this full, unlike one of comments."""


class Selection(NamedTuple):
    is_chlorine: Mask
    """By row."""
    kind: Substance | None
    """None if nothing says more than that there is a value."""
    meanings: dict[int, str]
    """Of the columns that told."""


def best_of(labels: Iterable[str]) -> tuple[Substance | None, list[str]]:
    """The best kind, and the labels that name it. Beside another name for chlorine, a bare Cl is chloride."""
    kinds = {label: headings.substance(label) for label in labels}
    best = next((kind for kind in BEST_FIRST if kind in kinds.values()), None)
    named = [label for label, kind in kinds.items() if best and kind == best]
    return best, [label for label in named if headings.words(label) != "cl"] or named


def value_columns(table: Table, free: list[int]) -> list[int]:
    """Those of the best kind of chlorine, or else those that are plainly of values. Empty if there are neither.

    Where a column names chlorine in its rows, the plain values are the results.
    """
    numeric = [i for i in free if any(map(is_value, table.filled(i).iloc[:200]))]
    named = best_of(table.header[i] for i in numeric)[1]
    of_chlorine = [i for i in numeric if table.header[i] in named]
    plain = [i for i in numeric if headings.has_role(table.header[i], "value")]
    has_analytes = any(headings.has_role(table.header[i], "analyte") and _names_chlorine(table, i) for i in free)
    return (plain or of_chlorine) if has_analytes else (of_chlorine or plain)


def are_replicates(table: Table, columns: list[int]) -> bool:
    return len({headings.stem(table.header[i]) for i in columns}) == 1


def select(table: Table, free: list[int], of_the_heading: Substance | None, declared: int | None = None) -> Selection:
    """A heading says most, then a column of analytes, then one of fractions such as free, and last a title."""
    is_chlorine, kind, meanings = np.ones(len(table.cells), bool), of_the_heading, {}
    if (column := declared if declared is not None or kind else _analyte_column(table, free)) is not None:
        is_chlorine, kind, meanings[column] = _best_rows(table, column, is_chlorine)
    if (
        kind == "chlorine"
        and (column := _fraction_column(table, [i for i in free if i not in meanings], is_chlorine)) is not None
    ):
        is_chlorine, kind, meanings[column] = _best_rows(table, column, is_chlorine)
    if kind in (None, "chlorine"):
        kind = (
            best_of(re.sub(r"(?i)\b(date|time)\b", "", title) for title in table.titles if _is_specific(title))[0]
            or kind
        )
    return Selection(is_chlorine, kind, meanings)


def _is_specific(title: str) -> bool:
    return (
        headings.substance(re.sub(r"(?i)\b(date|time)\b", "", title)) not in (None, "chlorine")
        and title.lower() != "total"
    )


def _names_chlorine(table: Table, column: int) -> bool:
    return any(headings.substance(label) for label in table.filled(column).unique()[:500])


def _analyte_column(table: Table, free: list[int]) -> int | None:
    """By its heading; or else by what it holds, since it may be called anything."""
    headed = [i for i in free if headings.has_role(table.header[i], "analyte") and len(table.filled(i))]
    full = [
        i
        for i in free
        if len(table.filled(i)) > _FULL * len(table.cells)
        and not re.search(
            r"(?i)unit|comment|remark|note|sampler|analyst|\bby\b|tech|initials|operator", table.header[i]
        )
    ]
    found = (
        [i for i in headed if _names_chlorine(table, i)]
        or [
            i
            for i in full
            if any(headings.substance(each, True) and len(each) > 2 for each in table.filled(i).unique())
        ]
        or [i for i in full if any(headings.substance(each) and len(each) > 2 for each in table.filled(i).unique())]
        or [i for i in headed if not table.mostly(i, is_value) or table.filled(i).nunique() > 1]
    )
    if len(found) > 1:  # the others may be of fractions, or of methods
        found = [
            i for i in found if any(re.search(r"(?i)chlor|cl", label) for label in table.filled(i).unique())
        ] or found
    return table.only(found, "analytes", "analyte")


def _fraction_column(table: Table, free: list[int], among: Mask) -> int | None:
    def is_such(column: int) -> bool:
        kinds = [headings.substance(label, True) for label in table.cells[column][among].unique()]
        return bool(kinds) and all(kind not in (None, "chlorine") for kind in kinds)

    return table.only([i for i in free if is_such(i)], "kinds of chlorine", "analyte")


def _best_rows(table: Table, column: int, among: Mask) -> tuple[Mask, Substance, str]:
    """With what the column then means."""
    texts = table.carried_down(column)
    labels = sorted(set(texts[among]) - {""})
    kind, named = best_of(labels)
    are_alike = len(set(map(headings.words, named))) == 1 or all(headings.substance(each, True) for each in named)
    if kind is None or not are_alike:
        raise InputError(
            f"{table.place} has samples of {listed(named or labels)} under {table.header[column]!r}. "
            "Keep those of one kind of chlorine, and call it free chlorine if it is."
        )
    return among & texts.isin(named).to_numpy(), kind, f"the substance, of which {listed(named)} was used"
