"""Values and quality flags as historians write them. Each distinct text is read once."""

import re
import unicodedata

import numpy as np
import pandas as pd

from wqopt.arrays import Floats, Mask
from wqopt.live.tags import SWITCHES, Signal, is_unit

_BLANKS = {"", "-", "--", "?", "na", "n/a", "#n/a", "nan", "null", "none"}
_STATES = {
    **dict.fromkeys(("on", "open", "opened", "true", "yes", "run", "running", "started", "ein", "auf", "wahr"), 1.0),
    **dict.fromkeys(("off", "closed", "close", "shut", "false", "no", "stop", "stopped", "aus", "zu", "falsch"), 0.0),
}
_NUMBER = re.compile(r"([<>≤≥]?)=?\s*([-+]?[.,]?\d[\d.,'’\s]*(?:e[-+]?\d+)?)\s*(.*)", re.IGNORECASE)
_SMALLEST_UNIT = 0.02
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def numbers(cells: pd.Series, signal: Signal, factor: float, usual_mark: str = "") -> tuple[Floats, Mask]:
    """The values times `factor`, with NaN for a gap; and which cells were bad, and not just blank.

    A value below the detection limit counts as half of that, and one above the range as its top.
    """
    codes, texts = pd.factorize(cells, use_na_sentinel=False)
    texts = pd.Series(texts, dtype=object).fillna("").astype(str)
    # Small values never reach a thousand, so a comma in them is a decimal one.
    is_small = signal.kind != "flow" and signal.own_unit != "mg/min" and factor > _SMALLEST_UNIT
    values = factor * pd.to_numeric(texts.str.replace(",", ".") if is_small else texts, errors="coerce").to_numpy(float)
    is_plain = np.isfinite(values)
    mark = "" if is_small else _decimal_mark(texts, is_plain) or usual_mark
    if mark == ",":
        is_plain &= ~texts.str.contains(".", regex=False).to_numpy()
    odd = [unicodedata.normalize("NFKC", text).strip() for text in texts[~is_plain]]
    values[~is_plain] = [_number(text, signal, factor, mark) for text in odd]
    if signal.kind in SWITCHES:
        values[~np.isin(values, (0, 1))] = np.nan
    is_bad = np.isnan(values)
    is_bad[~is_plain] &= np.array([text.lower() not in _BLANKS for text in odd], bool)
    return values[codes], is_bad[codes]


def _decimal_mark(texts: pd.Series, is_plain: Mask) -> str:
    """Where values reach thousands, 1,234 could be either. The column's other values may tell."""
    if not texts[~is_plain].str.contains(",", regex=False).any():
        return ""
    telling = texts[~texts.str.strip().str.fullmatch(_GROUPED.pattern)].str.extract(r"([.,])\d+\s*$")[0].dropna()
    return str(telling.mode()[0]) if len(telling) else ""


def _number(text: str, signal: Signal, factor: float, mark: str) -> float:
    if signal.kind in SWITCHES and text.lower() in _STATES:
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
    value *= signal.factor(unit) if unit else factor
    return np.nan if not np.isfinite(value) else value / 2 if bound in ("<", "≤") else value
