"""Quality flags: which columns hold them, and which flags are good."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from wqopt.arrays import Mask
from wqopt.errors import InputError
from wqopt.tables.status_codes import reservation

_GOOD = re.compile(r"good.*|ok|g|valid|normal|gut|gültig|bon|bonne|buen[oa]|buon[oa]|goed|", re.IGNORECASE)
_RESERVED = re.compile(r"clamp|overrid|constant|\b(low|high)\b|(low|high)_?limit")
"""In the name of a good flag, such as GoodClamped, these say that the value is not the true one."""
_PLAIN_FLAG = re.compile(r"(good|bad|uncertain).*", re.IGNORECASE)
_SURELY = re.compile(
    r"quality|qualität|qualité|questionable|integrity|(^|[ ._]|is)(good|bad|valid(ity)?)$", re.IGNORECASE
)
_PERHAPS = re.compile(r"status|flag|(^|[ ._])q(ual)?$", re.IGNORECASE)
_STATUS = re.compile(r"status|state|flag|zustand|mode|error|fault", re.IGNORECASE)
_ALARM = re.compile(r"(hi|high|lo|low)[ _-]?(hi|high|lo|low)?([ _]?alarm)?|alarm|[hl]{1,2}")
"""As a status, these say that the value is true, and matters."""
_WORKING = re.compile(
    r"measur\w*|run(ning)?|on ?line|auto|active|in service"
    r"|approved|final|accepted|completed?|pass(ed)?|verified|validated"
)
_FAULTY = re.compile(
    r"calib|^cal$|kalib|maint|wartung|fault|fail|error|fehler|störung|hold|off ?line"
    r"|reject|invalid|bad|stale|void|cancel"
    r"|suspect|uncertain|questionable|^comm|time ?out|clean|out of|no data|disabled|warm|not connected"
)
_OPC_DA_GOOD, _OPC_UA_NOT_GOOD = range(192, 220), 2**30
_OPC_DA_TRUE = range(192, 216, 4)
"""The other good codes tell of a limit or of a local override."""
_TRUTH = {"true": True, "1": True, "yes": True, "false": False, "0": False, "no": False}


def flag_columns(header: list[str], rows: list[list[str]], among: list[int], is_long: bool) -> list[int]:
    """A "Status" may be a pump's or an alarm's, and a "Q" a flow, so those count only by what they hold."""

    def holds_flags(i: int) -> bool:
        cells = {row[i] for row in rows} - {""}
        if any(map(_PLAIN_FLAG.fullmatch, cells)):
            return True
        if _STATUS.search(header[i]) and not any(re.fullmatch(r"[\d.,]+", cell) for cell in cells):
            return True
        are_codes = (
            bool(cells)
            and all(re.fullmatch(r"\d+(\.0)?|0x\w+", cell) for cell in cells)
            and (is_long or bool({"192", "192.0"} & cells))
        )
        return bool(_PERHAPS.search(header[i])) and (are_codes or any(map(_GOOD.fullmatch, cells)))

    others = [i for i in among if "alarm" not in header[i].lower()]
    sure = [i for i in others if _SURELY.search(header[i])]
    if is_long and (of_opc := [i for i in sure if "opc" in header[i].lower()]):
        return of_opc
    return sure if sure and is_long else [i for i in others if i in sure or holds_flags(i)]


class Unsettled(InputError):
    """Flags that historians use in opposite senses."""


def all_good(
    columns: Sequence[tuple[str, pd.Series]], good: Collection[str], place: str, is_logged: bool = True
) -> Mask:
    """By several columns with their headings. One that cannot be told is passed over if another flags every row.

    In data that a historian has logged, a status that is mostly empty is filled only when something is wrong.
    """
    verdicts, doubts = [], []
    for heading, flags in columns:
        try:
            verdicts.append((_is_good(flags, heading, good, place, is_logged), flags))
        except Unsettled as doubt:
            doubts.append(doubt)
    if doubts and not any(flags.notna().all() and (flags != "").all() for _, flags in verdicts):
        raise doubts[0]
    return np.logical_and.reduce([verdict for verdict, _ in verdicts])


def _is_good(flags: pd.Series, heading: str, good: Collection[str], place: str, is_logged: bool) -> Mask:
    codes, texts = pd.factorize(flags, use_na_sentinel=False)
    words = [str(text).strip().lower().removesuffix(".0") for text in pd.Series(texts, dtype=object).fillna("")]
    says = re.search(r"(questionable|bad$|error|fault)|(^|[ ._]|is)(good|valid)", heading, re.IGNORECASE)
    if says and set(words) <= {*_TRUTH, ""}:
        return np.array([not word or _TRUTH[word] != bool(says[1]) for word in words], bool)[codes]
    if good:
        return np.isin(words, [word.lower() for word in good])[codes]
    counts = {
        word: int(word, 0 if word.startswith("0x") else 10) for word in words if re.fullmatch(r"\d+|0x[\da-f]+", word)
    }
    is_opc_da = any(count in _OPC_DA_GOOD for count in counts.values())
    is_opc_ua = any(count >= _OPC_UA_NOT_GOOD or word.startswith("0x") for word, count in counts.items())
    if (counts and not (is_opc_da or is_opc_ua)) or {"true", "false"} & set(words):
        seen = ", ".join(sorted(filter(None, set(words)))[:5])
        raise Unsettled(f"{place}: the flags {seen} mean good in some historians, and bad in others. Set good_quality.")

    # Among words such as Good, any other is bad. Elsewhere a word may be a pump's state or a laboratory's stage.
    is_mostly_empty = "" in words and 2 * np.count_nonzero(codes == words.index("")) >= len(codes)
    is_strict = bool(_SURELY.search(heading)) or any(map(_GOOD.fullmatch, filter(None, words)))
    is_strict |= is_logged and bool(is_mostly_empty) and not any(map(_WORKING.fullmatch, words))

    def judged(word: str) -> bool:
        if word not in counts:
            if _WORKING.fullmatch(word) or (_ALARM.fullmatch(word) and not _SURELY.search(heading)):
                return True
            if not is_strict:
                return not _FAULTY.search(word)
            return bool(_GOOD.fullmatch(word)) and not _RESERVED.search(word)
        code = counts[word]
        return code in _OPC_DA_TRUE if is_opc_da else code < _OPC_UA_NOT_GOOD and not reservation(code)

    return np.array([judged(word) for word in words], bool)[codes]
