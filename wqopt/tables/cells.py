"""Numbers as they are written in cells. Each distinct text is read once."""

import re
import unicodedata
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from wqopt.arrays import Floats, Mask
from wqopt.tables.units import is_unit

_BLANKS = {"", "-", "--", "?", "na", "n/a", "#n/a", "nan", "null", "none"}
_STATES = {
    **dict.fromkeys(("on", "open", "opened", "true", "yes", "run", "running", "started", "ein", "auf", "wahr"), 1.0),
    **dict.fromkeys(("off", "closed", "close", "shut", "false", "no", "stop", "stopped", "aus", "zu", "falsch"), 0.0),
}
_NUMBER = re.compile(r"([<>≤≥]?)=?\s*([-+]?[.,]?\d[\d.,'’\s]*(?:e[-+]?\d+)?)\s*(.*)", re.IGNORECASE)
_SMALLEST_UNIT = 0.02
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


class Quantity(NamedTuple):
    factor_of: Callable[[str | None], float]
    """From a unit, or from none, to wqopt's."""
    is_large: bool = False
    """Whether its values may reach thousands even in wqopt's unit."""
    is_switch: bool = False


def numbers(cells: pd.Series, quantity: Quantity, factor: float, usual_mark: str = "") -> tuple[Floats, Mask]:
    """The values times `factor`, with NaN for a gap; and which cells were bad, and not just blank.

    A value below the detection limit counts as half of that, and one above the range as its top. Cells may be numbers.
    """
    if cells.dtype.kind in "fiu":
        values, is_filled = factor * cells.to_numpy(float), cells.notna().to_numpy()
    else:
        codes, distinct = pd.factorize(cells.astype(object), use_na_sentinel=False)
        is_text = np.array([isinstance(each, str | bool) for each in distinct], bool)
        values = factor * pd.to_numeric(pd.Series(distinct, dtype=object).mask(is_text)).to_numpy(float)
        is_filled = ~np.isnan(values)
        texts = pd.Series(distinct[is_text], dtype=object).map(str).astype(object)
        values[is_text], is_filled[is_text] = _of_texts(texts, quantity, factor, usual_mark)
        values, is_filled = values[codes], is_filled[codes]
    values[~np.isin(values, (0, 1)) if quantity.is_switch else np.isinf(values)] = np.nan
    return values, is_filled & np.isnan(values)


def _of_texts(texts: pd.Series, quantity: Quantity, factor: float, usual_mark: str) -> tuple[Floats, Mask]:
    """The values, and which texts are not blank."""
    # Small values never reach a thousand, so a comma in them is a decimal one.
    is_small = not quantity.is_large and factor > _SMALLEST_UNIT
    values = factor * pd.to_numeric(texts.str.replace(",", ".") if is_small else texts, errors="coerce").to_numpy(float)
    is_plain, is_filled = np.isfinite(values), np.ones(len(texts), bool)
    mark = "" if is_small else _decimal_mark(texts, is_plain) or usual_mark
    if mark == ",":
        is_plain &= ~texts.str.contains(".", regex=False).to_numpy(bool)
    odd = [unicodedata.normalize("NFKC", text).strip() for text in texts[~is_plain]]
    values[~is_plain] = [_number(text, quantity, factor, mark) for text in odd]
    is_filled[~is_plain] = [text.lower() not in _BLANKS for text in odd]
    return values, is_filled


def _decimal_mark(texts: pd.Series, is_plain: Mask) -> str:
    """Where values reach thousands, 1,234 could be either. The column's other values may tell."""
    if not texts[~is_plain].str.contains(",", regex=False).any():
        return ""
    telling = texts[~texts.str.strip().str.fullmatch(_GROUPED.pattern)].str.extract(r"([.,])\d+\s*$")[0].dropna()
    return str(telling.mode()[0]) if len(telling) else ""


def _number(text: str, quantity: Quantity, factor: float, mark: str) -> float:
    if quantity.is_switch and text.lower() in _STATES:
        return _STATES[text.lower()]
    if not (found := _NUMBER.fullmatch(text.replace("−", "-").replace("–", "-"))):
        return np.nan
    bound, digits, unit = found[1], re.sub(r"['’\s]", "", found[2]), found[3]
    if unit and not is_unit(unit):
        return np.nan
    marks = re.findall(r"[.,]", digits)
    if len(set(marks)) == 2 or (mark and marks and _GROUPED.fullmatch(digits)):
        decimal = marks[-1] if len(set(marks)) == 2 else mark
        digits = digits.replace("." if decimal == "," else ",", "")
    try:
        value = float(digits.replace(",", "."))
    except ValueError:
        return np.nan
    value *= quantity.factor_of(unit) if unit else factor
    return np.nan if not np.isfinite(value) else value / 2 if bound in ("<", "≤") else value
