"""Columns that mark a laboratory's value as below its limit, above its range, or rejected."""

import re
from collections.abc import Collection

import numpy as np

from wqopt.arrays import Mask
from wqopt.tables import headings
from wqopt.tables.flags import all_good, flag_columns
from wqopt.tables.headings import Substance
from wqopt.tables.residuals import NOT_DETECTED, Residuals, is_value
from wqopt.tables.table import Table

_OF_MARKS = r"qualifiers?|qual|q|flags?|condition|sign|symbol|modifier|prefix|operator|relation|censor\w*|remarks?|cd"
_OF_DETECTION = r"(non|un)?detect(s|ed|ion)?|non|not|nd|below|less|than|bdl|lod|mdl"
_OF_COMMENTS = r"comments?|notes?|remarks?"
_IN_WORDS = re.compile(rf"<=?|≤|{NOT_DETECTED.pattern}( at [\d.,]+.*)?", re.IGNORECASE)
_BELOW = re.compile(
    rf"lt|lo[dq]|less than|below|([a-z][ ,;/]+)*u[bhjq]?\*?([ ,;/]+[a-z])*|{_IN_WORDS.pattern}", re.IGNORECASE
)
_ABOVE = re.compile(r">=?|≥|gt|greater than|above|over ?range|present above .*", re.IGNORECASE)
_REJECTED = re.compile(r"r|rejected|invalid|void", re.IGNORECASE)
_PLAIN = re.compile(r"=|j|e|eq|estimated|detect(ed)?|d|-|none|", re.IGNORECASE)
_YES, _NO = {"y", "yes", "true", "1", "x", "ja"}, {"n", "no", "false", "0", "nein"}


def qualifier_columns(table: Table, free: list[int], value: int, kind: Substance | None) -> list[int]:
    """Another substance's marks are not the chlorine's, so a column counts by its heading, or if it is only signs."""
    measured = [
        i
        for i in free
        if i != value and re.search(r"(?i)mg/l|g/l|pp[mb]|ntu", table.header[i]) and table.mostly(i, is_value)
        if not headings.has_role(table.header[i], "limit")
    ]

    def has_marks(column: int) -> bool:
        texts, heading = set(table.filled(column)), table.header[column]
        is_headed = headings.is_only_about(heading, f"{_OF_MARKS}|{_OF_DETECTION}", kind)
        if is_headed and _sense_of_yes(heading) is not None and {text.lower() for text in texts} <= _YES | _NO:
            return bool(texts)
        if is_headed and heading.lower() != "operator":
            return any(each.fullmatch(text) for text in texts for each in (_BELOW, _ABOVE, _REJECTED))
        if headings.is_only_about(heading, _OF_COMMENTS, kind):
            return any(map(_IN_WORDS.fullmatch, texts))
        are_signs = bool(texts - {"="}) and all(re.fullmatch(r"[<>≤≥]?=?", text) for text in texts)
        return are_signs and not re.search(rf"\w.* ({_OF_MARKS})$", headings.words(heading))

    found = [i for i in free if has_marks(i)]
    named = [i for i in found if re.search(r"(?i)chlor|\bcl2?\b|free|residual", table.header[i].replace("_", " "))]
    if found and measured and not named:
        table.refuse("has several substances, so it is unclear whose non-detects are marked in", "qualifier", found)
    return named or found


def _sense_of_yes(heading: str) -> bool | None:
    """In a column of yes and no: whether yes means a non-detect."""
    words = headings.words(heading)
    if re.search(r"\b(non|not|un) ?detect|\bnd\b|censor|below|less than|bdl", words):
        return True
    return False if "detect" in words else None


def qualified(residuals: Residuals, table: Table, column: int) -> tuple[Residuals, list[str]]:
    """With the marks that were not understood. Comments need not be."""
    texts, heading = table.cells[column], table.header[column]
    is_below, is_above, is_rejected, is_plain = (
        texts.str.fullmatch(each).to_numpy(bool) for each in (_BELOW, _ABOVE, _REJECTED, _PLAIN)
    )
    if (sense := _sense_of_yes(heading)) is not None:
        is_below = is_below | texts.str.lower().isin(_YES if sense else _NO).to_numpy()
        is_plain = is_plain | texts.str.lower().isin(_YES | _NO).to_numpy()
    limits = np.where(is_rejected | (is_below & (residuals.mg_per_l == 0)), np.nan, residuals.mg_per_l)
    is_any_below = (residuals.is_below | is_below) & ~is_rejected
    found = Residuals(limits, is_any_below, residuals.is_above | is_above, residuals.is_bad | is_rejected)
    is_known = is_below | is_above | is_rejected | is_plain | headings.is_only_about(heading, _OF_COMMENTS)
    return found, sorted(set(texts[~is_known]))


def status_columns(table: Table, free: list[int], kind: Substance | None) -> list[int]:
    subject = r"status|quality|qualität|questionable|good|valid|validity|flags?|identifier|detail|control|state|sample"
    ours = [i for i in free if headings.is_only_about(table.header[i], subject, kind)]
    return flag_columns(table.header, table.cells.head(200).to_numpy().tolist(), ours, True)


def is_good(table: Table, columns: list[int], good: Collection[str]) -> Mask:
    flags = [(table.header[i], table.cells[i]) for i in columns]
    return all_good(flags, good, table.place, is_logged=False) if flags else np.ones(len(table.cells), bool)
