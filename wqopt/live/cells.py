"""Values and quality flags as historians write them. Each distinct text is read once."""

import re
import unicodedata
from collections.abc import Collection

import numpy as np
import pandas as pd

from wqopt.arrays import Floats, Mask
from wqopt.errors import InputError
from wqopt.live.tags import SWITCHES, Signal, is_unit

_BLANKS = {"", "-", "--", "?", "na", "n/a", "#n/a", "nan", "null", "none"}
_STATES = {
    **dict.fromkeys(("on", "open", "opened", "true", "yes", "run", "running", "started", "ein", "auf", "wahr"), 1.0),
    **dict.fromkeys(("off", "closed", "close", "shut", "false", "no", "stop", "stopped", "aus", "zu", "falsch"), 0.0),
}
_NUMBER = re.compile(r"([<>≤≥]?)=?\s*([-+]?[.,]?\d[\d.,'’\s]*(?:e[-+]?\d+)?)\s*(.*)", re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GOOD = re.compile(r"good.*|ok|g|valid|normal|gut|gültig|bon|bonne|buen[oa]|buon[oa]|goed|", re.IGNORECASE)
_OPC_DA_GOOD, _OPC_UA_NOT_GOOD = range(192, 220), 2**30


def numbers(cells: pd.Series, signal: Signal, factor: float) -> tuple[Floats, Mask]:
    """The values times `factor`, with NaN for a gap; and which cells were bad, and not just blank.

    A value below the detection limit counts as half of that, and one above the range as its top.
    """
    codes, texts = pd.factorize(cells, use_na_sentinel=False)
    texts = pd.Series(texts, dtype=object).fillna("").astype(str)
    is_small = signal.kind != "flow" and signal.own_unit != "mg/min"  # so a comma can only be a decimal one
    values = factor * pd.to_numeric(texts.str.replace(",", ".") if is_small else texts, errors="coerce").to_numpy(float)
    is_plain = np.isfinite(values)
    mark = "" if is_small else _decimal_mark(texts, is_plain)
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


def is_good(flags: pd.Series, good: Collection[str], place: str) -> Mask:
    codes, texts = pd.factorize(flags, use_na_sentinel=False)
    words = [str(text).strip().lower() for text in pd.Series(texts, dtype=object).fillna("")]
    if good:
        return np.isin(words, [word.lower() for word in good])[codes]
    counts = {
        word: int(word, 0 if word.startswith("0x") else 10) for word in words if re.fullmatch(r"\d+|0x[\da-f]+", word)
    }
    is_opc_da = any(count in _OPC_DA_GOOD for count in counts.values())
    is_opc_ua = any(count >= _OPC_UA_NOT_GOOD or word.startswith("0x") for word, count in counts.items())
    if (counts and not (is_opc_da or is_opc_ua)) or {"true", "false"} & set(words):
        seen = ", ".join(sorted(filter(None, set(words)))[:5])
        raise InputError(
            f"{place}: the flags {seen} mean good in some historians, and bad in others. Set good_quality."
        )

    def judged(word: str) -> bool:
        if word not in counts:
            return bool(_GOOD.fullmatch(word))
        return counts[word] in _OPC_DA_GOOD if is_opc_da else counts[word] < _OPC_UA_NOT_GOOD

    return np.array([judged(word) for word in words], bool)[codes]
