"""Short stand-ins for the IDs that EPANET would refuse or garble.

An ID may have 31 bytes, so an accented one that fits in its own code page may not in UTF-8. And after an ID in quotes,
EPANET misreads the rest of the line. Lines are limited in bytes too, so comments are left out.
"""

import re
from functools import lru_cache
from itertools import count
from typing import NamedTuple

from wqopt.network.lines import TOKEN, lines_of

_LONGEST = 31
_LONGEST_PROSE = 250
_PROSE = ("TITLE", "LABELS", "BACKDROP", "REPORT", "END")


class Aliased(NamedTuple):
    text: str
    ids: dict[str, str]
    """By alias."""

    def restored(self, text: str) -> str:
        """Anything that EPANET wrote, with the true IDs."""
        if not self.ids:
            return text
        return re.sub("|".join(self.ids), lambda alias: quoted(self.ids[alias[0]]), text)


def quoted(name: str) -> str:
    return f'"{name}"' if " " in name or "\t" in name else name


@lru_cache(maxsize=4)
def aliased(text: str) -> Aliased:
    if text.isascii() and '"' not in text:
        return Aliased(text, {})
    prefix = next(start for n in count() if (start := f"id{n}_") not in text)
    lines, aliases = text.split("\n"), dict[str, str]()

    def stand_in(token: re.Match[str]) -> str:
        name = token[0][1:-1] if len(token[0]) > 2 and token[0][0] == token[0][-1] == '"' else token[0]
        if len(name) <= _LONGEST and (quoted(name) != name or len(name.encode()) > _LONGEST):
            return aliases.setdefault(name, f"{prefix}{len(aliases)}_")
        return name if len(name) <= _LONGEST else token[0]

    for line in lines_of(text):
        if line.tokens and line.section not in _PROSE:
            lines[line.number] = TOKEN.sub(stand_in, lines[line.number].partition(";")[0])
        elif not line.is_heading:
            lines[line.number] = lines[line.number][:_LONGEST_PROSE]
    return Aliased("\n".join(lines), {alias: name for name, alias in aliases.items()})
