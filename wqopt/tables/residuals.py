"""Which column of a laboratory's table holds the chlorine, and its values with their units and non-detects."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from wqopt.arrays import Floats, Mask
from wqopt.errors import InputError
from wqopt.tables import cells, headings
from wqopt.tables.account import listed
from wqopt.tables.headings import BEST_FIRST, Substance
from wqopt.tables.table import Table
from wqopt.tables.units import concentration_in, is_unit, split_unit

NOT_DETECTED = re.compile(
    r"n[./]?d\.?|bdl|brl|n\.?n\.?|<\s*[a-z]{2,4}|(not|non|none|un)[ -]?detect(ed|able)?"
    r"|(below|less than|under) [a-z ]+",
    re.IGNORECASE,
)
_BELOW = re.compile(rf"<=?|≤|lt|uj?|less than|below|{NOT_DETECTED.pattern}", re.IGNORECASE)
_ABOVE = re.compile(r">=?|≥|gt|greater than|above|over ?range", re.IGNORECASE)
_REJECTED = re.compile(r"r|rejected|invalid|void", re.IGNORECASE)
_PLAIN = re.compile(r"=|j|e|eq|estimated|detect(ed)?|d|-|none|", re.IGNORECASE)
_YES, _NO = {"y", "yes", "true", "1", "x", "ja"}, {"n", "no", "false", "0", "nein"}
_OTHER_UNIT = re.compile(r"mol|/|%|\b[mµμun]?[lg]\b|\b(ntu|su|mv)\b", re.IGNORECASE)


class Residuals(NamedTuple):
    """By row."""

    mg_per_l: Floats
    """For a non-detect its limit, or NaN if that is not given."""
    is_below: Mask
    is_above: Mask
    is_bad: Mask
    """Neither blank nor readable."""


def is_value(text: str) -> bool:
    return bool(re.match(r"[<>≤≥]?=?\s*[-+]?[.,]?\d", text) or NOT_DETECTED.fullmatch(text))


def best_of(labels: Iterable[str]) -> tuple[Substance | None, list[str]]:
    """Free chlorine is preferred. Return the kind, and the labels that name it."""
    kinds = {label: headings.substance(label) for label in labels}
    best = next((kind for kind in BEST_FIRST if kind in kinds.values()), None)
    return best, [label for label, kind in kinds.items() if best and kind == best]


def kind_in(table: Table, of_the_columns: Substance | None) -> Substance:
    """Where the columns do not say which chlorine it is, a title may. Otherwise it is taken to be free."""
    if of_the_columns not in (None, "chlorine"):
        return of_the_columns
    return best_of(title for title in table.titles if headings.substance(title) != "chlorine")[0] or "free chlorine"


def value_columns(table: Table, free: list[int], has_analytes: bool = False) -> list[int]:
    """Those of the best kind of chlorine, or else those that are plainly of values. Empty if there are neither."""
    numeric = [i for i in free if any(map(is_value, table.filled(i).iloc[:200]))]
    named = best_of(table.header[i] for i in numeric)[1]
    of_chlorine = [i for i in numeric if table.header[i] in named]
    plain = [i for i in numeric if headings.has_role(table.header[i], "value")]
    return (plain or of_chlorine) if has_analytes else (of_chlorine or plain)


def are_replicates(table: Table, columns: list[int]) -> bool:
    return len({headings.stem(table.header[i]) for i in columns}) == 1


def analyte_column(table: Table, free: list[int]) -> int | None:
    """By its heading; or else by what it holds, since it may be called anything."""

    def names_chlorine(column: int, is_strict: bool) -> bool:
        return any(headings.substance(label, is_strict) for label in table.filled(column).unique()[:500])

    texts = [i for i in free if not table.mostly(i, is_value) and len(table.filled(i))]
    headed = [i for i in texts if headings.has_role(table.header[i], "analyte")]
    full = [
        i
        for i in texts
        if len(table.filled(i)) > 0.8 * len(table.cells) and not headings.has_role(table.header[i], "unit")
    ]
    is_plain = any(headings.has_role(table.header[i], "value") for i in free)
    found = (
        [i for i in headed if names_chlorine(i, False)]
        or [i for i in full if names_chlorine(i, True)]
        or [
            i
            for i in full
            if is_plain and names_chlorine(i, False) and not headings.has_role(table.header[i], "qualifier")
        ]
        or (headed if is_plain else [])
    )
    return table.only(found, "analytes", "analyte")


def rows_of_chlorine(table: Table, column: int) -> tuple[Mask, Substance, list[str]]:
    labels = sorted(set(table.filled(column)))
    kind, named = best_of(labels)
    if kind is None or (
        len({headings.words(label) for label in named}) > 1
        and not all(headings.substance(each, True) for each in named)
    ):
        raise InputError(
            f"{table.place} has samples of {listed(named or labels)} under {table.header[column]!r}. "
            "Keep those of one kind of chlorine, and call it free chlorine if it is."
        )
    return table.cells[column].isin(named).to_numpy(), kind, named


def unit_column(table: Table, free: list[int], value: int) -> int | None:
    """Beside several columns of values, only the one right after the chlorine's is its own."""
    found = [
        i
        for i in free
        if any(
            concentration_in(text) and not headings.words(text).strip("ascl2 ")
            for text in table.filled(i).unique()[:50]
        )
    ]
    found = found or [i for i in free if headings.has_role(table.header[i], "unit") and not table.mostly(i, is_value)]
    is_general = headings.has_role(table.header[value], "value") or not concentration_in(table.header[value])
    return value + 1 if value + 1 in found else table.only(found, "units", "unit") if is_general else None


def unit_of(text: str, place: str) -> str | None:
    """Of a heading or a cell: "mg/L", "µg/L", or None if it says nothing."""
    if not (unit := concentration_in(text)) and _OTHER_UNIT.search(split_unit(text)[1] or ""):
        raise InputError(f"{place}: {text!r} has to be in mg/L or µg/L.")
    return unit


def factor_of(unit: str | None) -> float:
    if unit and not concentration_in(unit):
        return np.nan if is_unit(unit) else 1.0
    return 1e-3 if unit and concentration_in(unit) == "µg/L" else 1.0


def read_residuals(texts: pd.Series, factors: Floats | float) -> Residuals:
    values, is_bad, factors = (
        np.full(len(texts), np.nan),
        np.zeros(len(texts), bool),
        np.broadcast_to(factors, len(texts)),
    )
    for factor in np.unique(factors):
        own = factors == factor
        values[own], is_bad[own] = cells.numbers(texts[own], cells.Quantity(factor_of), float(factor))
    is_undetected, is_below = texts.str.fullmatch(NOT_DETECTED).to_numpy(bool), texts.str.match("[<≤]").to_numpy(bool)
    values = np.where(is_below, 2 * values, values)  # it was read as half
    is_bad = (is_bad | (values < 0)) & ~is_undetected
    return Residuals(
        np.where(is_bad, np.nan, values), is_below | is_undetected, texts.str.match("[>≥]").to_numpy(bool), is_bad
    )


def qualifier_columns(table: Table, free: list[int], value: int) -> list[int]:
    """Those that mark any value as beyond a limit. Beside other substances' columns, only the chlorine's own counts."""

    def marks(column: int) -> bool:
        texts, heading = set(table.filled(column)), table.header[column]
        if _sense_of_yes(heading) is not None and {text.lower() for text in texts} <= _YES | _NO:
            return bool(texts)
        found = {
            text for text in texts if _BELOW.fullmatch(text) or _ABOVE.fullmatch(text) or _REJECTED.fullmatch(text)
        }
        is_hinted = headings.has_role(heading, "qualifier") and not re.search(
            r"operator|user|sampler", heading, re.IGNORECASE
        )
        are_signs = any(text[0] in "<>≤≥" for text in found) and not any(re.search(r"\d", text) for text in texts)
        are_marks = all(map(_PLAIN.fullmatch, texts - found)) and not re.search(
            r"(?i)operator|\bby\b|sampler|initials|analyst", heading
        )
        return (
            bool(found)
            and not table.mostly(column, lambda text: re.search(r"\d", text))
            and (is_hinted or are_signs or are_marks)
        )

    found = [i for i in free if marks(i)]
    others = [
        i
        for i in free
        if i != value and concentration_in(table.header[i]) and not headings.has_role(table.header[i], "limit")
    ]
    if found and others:
        own = [i for i in found if headings.substance(re.sub(r"(?i)qualifier|flag|qual", "", table.header[i]))]
        if not own:
            table.refuse("has several substances, so it is unclear whose non-detects are marked in", "qualifier", found)
        return own
    return found


def _sense_of_yes(heading: str) -> bool | None:
    """In a column of yes and no: whether yes means a non-detect."""
    words = headings.words(heading)
    if re.search(r"\b(non|not|un) ?detect|\bnd\b|censor|below|less than|bdl", words):
        return True
    return False if "detect" in words else None


def qualified(residuals: Residuals, table: Table, column: int) -> tuple[Residuals, list[str]]:
    """With the marks that were not understood."""
    texts, sense = table.cells[column], _sense_of_yes(table.header[column])
    is_below, is_above, is_rejected, is_plain = (
        texts.str.fullmatch(each).to_numpy(bool) for each in (_BELOW, _ABOVE, _REJECTED, _PLAIN)
    )
    if sense is not None:
        is_below = is_below | texts.str.lower().isin(_YES if sense else _NO).to_numpy()
        is_plain = is_plain | texts.str.lower().isin(_YES | _NO).to_numpy()
    limits = np.where(is_rejected | (is_below & (residuals.mg_per_l == 0)), np.nan, residuals.mg_per_l)
    found = Residuals(
        limits,
        (residuals.is_below | is_below) & ~is_rejected,
        residuals.is_above | is_above,
        residuals.is_bad | is_rejected,
    )
    return found, sorted(set(texts[~(is_below | is_above | is_rejected | is_plain)]))
