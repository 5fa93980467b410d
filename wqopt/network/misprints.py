"""Text that EPANET reads without complaint, and not as it looks."""

import re
import unicodedata
from functools import lru_cache

from wqopt.errors import InputError
from wqopt.network.lines import lines_of

_DECLARING = ("JUNC", "RESE", "TANK", "PIPE", "PUMP", "VALV", "PATT", "CURV")
_WITH_NUMBERS = (
    *_DECLARING,
    "DEMA",
    "EMIT",
    "LEAK",
    "QUAL",
    "SOUR",
    "REAC",
    "MIXI",
    "STAT",
    "CONT",
    "RULE",
    "TIME",
    "OPTI",
)
_LOOK_ALIKE = re.compile("[\u00a0\u2000-\u2015\u202f\u2212\u3000]")
_NOT_FINITE = re.compile(r"(?<!\S)[+-]?(nan|inf|infinity)(?![^\s;])", re.IGNORECASE)
_FOLLOWED_BY_A_NAME = ("RULE", "MAP", "HYDRAULICS")


@lru_cache(maxsize=4)
def refuse_misprints(text: str, name: str) -> None:
    """A typographic minus makes a number 0, a no-break space joins two values, and "nan" is taken for a number."""
    if not (_LOOK_ALIKE.search(text) or _NOT_FINITE.search(text)):
        return
    lines = [line for line in lines_of(text) if line.tokens and line.section.startswith(_WITH_NUMBERS)]
    ids = {line.tokens[0] for line in lines if line.section.startswith(_DECLARING)}
    for line in (line for line in lines if line.tokens[0].upper() not in _FOLLOWED_BY_A_NAME):
        place = f"{name}, [{line.section}] line {line.number + 1}"
        for token in (token for token in line.tokens if token not in ids):
            if found := _LOOK_ALIKE.search(token):
                raise InputError(
                    f"{place}: {token!r} has a {unicodedata.name(found[0]).lower()} (U+{ord(found[0]):04X}), which "
                    "EPANET would misread. Type it again with plain hyphens and spaces."
                )
            if _NOT_FINITE.fullmatch(token):
                raise InputError(f"{place}: {token!r} is not a finite number, in: {' '.join(line.tokens)}")
