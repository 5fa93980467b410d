"""A laboratory's values, with their units and non-detects."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from wqopt.arrays import Floats, Mask
from wqopt.errors import InputError
from wqopt.tables import cells, headings
from wqopt.tables.table import Table
from wqopt.tables.units import concentration_in, is_unit, split_unit

NOT_DETECTED = re.compile(
    r"(?:n[./]?d|b[dlmr][ldq]l?|n\.?n|<\s*[a-z]{2,4}|(?:not|non|none|un)[ -]?detect(?:ed|able)?"
    r"|(?:present )?(?:below|less than|under) [a-z ]*(?:limit|detection|range|m?[dr]l|lo[dq]))\.?",
    re.IGNORECASE,
)
_MARKED = re.compile(rf"^(?:{NOT_DETECTED.pattern}) ?\(?<? ?([\d.,]+)\)?$|^<? ?([\d.,]+) ?(?:UJ?|ND)$", re.IGNORECASE)
"""A non-detect with its limit, such as ND (<0.02) or 0.02 U."""
_OTHER_UNIT = re.compile(r"mol|[mµμun]?g ?/|%|^[mµμun]?[lg]$|\b(ntu|su|mv|ph)\b", re.IGNORECASE)


class Residuals(NamedTuple):
    """By row."""

    mg_per_l: Floats
    """For a non-detect its limit, or NaN if that is not given."""
    is_below: Mask
    is_above: Mask
    is_bad: Mask
    """Neither blank nor readable."""


def is_value(text: str) -> bool:
    is_number = re.fullmatch(r"[<>≤≥]?=?\s*[-+]?[.,]?\d[\d.,]*(e[-+]?\d+)?\s*(\S{0,5}|\S+ as \S+)", text, re.IGNORECASE)
    return bool(is_number or NOT_DETECTED.fullmatch(text) or _MARKED.fullmatch(text))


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
    """In µg/L, 1,040 is over a thousand."""
    texts = texts.str.replace(_MARKED, lambda found: f"<{found[1] or found[2]}", regex=True)
    values, is_bad = np.full(len(texts), np.nan), np.zeros(len(texts), bool)
    factors = np.broadcast_to(factors, len(texts))
    for factor in np.unique(factors):
        own = factors == factor
        values[own], is_bad[own] = cells.numbers(texts[own], cells.Quantity(factor_of), float(factor), ".")
    is_undetected, is_below = texts.str.fullmatch(NOT_DETECTED).to_numpy(bool), texts.str.match("[<≤]").to_numpy(bool)
    values = np.where(is_below, 2 * values, values)  # it was read as half
    is_bad = (is_bad | (values < 0)) & ~is_undetected
    return Residuals(
        np.where(is_bad, np.nan, values), is_below | is_undetected, texts.str.match("[>≥]").to_numpy(bool), is_bad
    )
