"""Telling a last line that is half written from one that merely lacks its line end."""

import re

from wqopt.live.exports.layout import Layout
from wqopt.tables.sheets import Sheet

_TAIL_CHARACTERS, _TAIL_LINES = 2_000_000, 20
_TELLING_LINES = 3


def is_cut_short(sheet: Sheet, body: str, layout: Layout, is_growing: bool) -> bool:
    """By comparison with the lines above. In a file that `is_growing` the line can wait, so less doubt is enough."""
    *lines, last = body[-_TAIL_CHARACTERS:].split("\n")[-_TAIL_LINES:]
    if not (cells := sheet.cells(last)):
        return False
    if len(cells) < layout.width or last.count('"') % 2:
        return True
    if not (cell := cells[-1]):
        return is_growing and len(cells) == layout.width
    rows = (sheet.cells(line) for line in lines)
    above = [row[len(cells) - 1] for row in rows if len(row) >= len(cells) and row[len(cells) - 1]]
    if number := re.fullmatch(r"-?\d*(?:[.,](\d*))?", cell):
        decimals = [len(found[1]) for other in above if (found := re.fullmatch(r"-?\d+[.,](\d+)", other))]
        if len(decimals) >= (1 if is_growing else _TELLING_LINES):
            return len(number[1] or "") < min(decimals)
    if any(len(cells) - 1 in column.time for column in layout.columns.values()):
        return len(cell) < min(map(len, above), default=0)
    return not number and cell not in above and any(other.startswith(cell) for other in above)
