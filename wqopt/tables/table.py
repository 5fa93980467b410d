"""A sheet's header, with any titles above it and units below it, and the rows that follow."""

import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from itertools import pairwise, zip_longest
from typing import NoReturn

import pandas as pd

from wqopt.arrays import Mask
from wqopt.errors import InputError, nearest
from wqopt.tables import headings, timestamps
from wqopt.tables.account import listed
from wqopt.tables.sheets import Rows, Sheet
from wqopt.tables.units import SECONDS_PER, concentration_in, is_unit, split_unit

LOWEST_HEADER = 60


@dataclass(frozen=True, eq=False)
class Table:
    place: str
    header: list[str]
    """With the units of any row below it, in brackets."""
    cells: pd.DataFrame
    """Text, by line number and position."""
    titles: tuple[str, ...] = ()
    section: str | None = None
    """Where a study can declare its columns."""

    def filled(self, column: int) -> pd.Series:
        return self.cells[column][self.cells[column] != ""]

    def carried_down(self, column: int) -> pd.Series:
        """An empty cell continues the last that is filled."""
        return self.cells[column].replace("", None).ffill().fillna("")

    def mostly(self, column: int, test: Callable[[str], object], most: int = 200) -> bool:
        texts = self.filled(column).iloc[:most]
        return 2 * sum(bool(test(text)) for text in texts) >= len(texts) > 0

    def repeats_the_header(self, column: int) -> Mask:
        """By row, going by one column. Another header would change what the columns mean, and is refused."""
        is_header = self.cells[column] == split_unit(self.header[column])[0]
        is_header |= self.cells[column] == self.header[column]
        for line, row in self.cells[is_header].iterrows():
            if any(cell and not heading.startswith(cell) for cell, heading in zip(row, self.header, strict=True)):
                raise InputError(f"{self.place}, line {line}: another table starts here. Give each its own file.")
        return is_header.to_numpy()

    def column(self, name: str, role: str) -> int:
        """The one that a study declares."""
        if len(found := places_of(name, self.header)) != 1:
            fault = (
                f"has {len(found)} columns {name!r}."
                if found
                else f"has no column {name!r}. {nearest(name, self.header)}"
            )
            raise InputError(f"{self.section}.{role}: {self.place} {fault}")
        return found[0]

    def refuse(self, problem: str, role: str, candidates: Iterable[int]) -> NoReturn:
        """With the candidates, and what settles it."""
        names = [self.header[i] for i in candidates if self.header[i]] or [name for name in self.header if name]
        said = f"{self.place} {problem}, {listed(map(repr, names))}."
        if not self.section:
            raise InputError(f"{said} Keep only the right one, under a plain heading.")
        choices = "\n".join(f"{'# or ' if i else ''}{role} = {quoted(name)}" for i, name in enumerate(names[:8]))
        raise InputError(f"{said} Name the right one in the study:\n[{self.section}]\n{choices}")

    def only(self, candidates: list[int], what: str, role: str) -> int | None:
        """Columns that say the same are one."""
        if len({tuple(self.cells[i]) for i in candidates}) > 1:
            self.refuse(f"has several columns of {what}", role, candidates)
        return next(iter(candidates), None)


def quoted(text: str) -> str:
    """For TOML."""
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


def places_of(name: str, header: list[str]) -> list[int]:
    """The exact heading first; then in any case, and then without its unit."""
    folded = " ".join(name.split()).casefold()
    spellings = (
        [each == name for each in header],
        [" ".join(each.split()).casefold() == folded for each in header],
        [split_unit(each)[0].casefold() == folded for each in header],
    )
    return next(([i for i, is_it in enumerate(each) if is_it] for each in spellings if any(each)), [])


def unit_in(cell: str) -> str:
    """Of a cell in a row of units or of descriptions; empty if it has none."""
    for text in (cell.strip("()[] "), split_unit(cell)[1] or ""):
        if (
            is_unit(text)
            or text.lower() in SECONDS_PER
            or (text and not headings.words(text) and concentration_in(text))
        ):
            return text
    return ""


def units_of(rows: Iterable[list[str]], width: int) -> list[str]:
    """By column, from the rows between a header and its data. In a row of units, an unknown one counts too."""
    units = [""] * width
    for row in rows:
        is_of_units = any(unit_in(cell) == cell.strip("()[] ") != "" for cell in row)
        for i, cell in enumerate(row[:width]):
            units[i] = unit_in(cell) or (cell if is_of_units else units[i])
    return units


def headed(
    sheet: Sheet, known: Callable[[str], bool], is_id: Callable[[str], bool], section: str | None = None
) -> Table | None:
    """The header is the row with the most headings that are `known`, or that are IDs. None if no row has any."""
    rows = sheet.rows()

    def merit(row: list[str]) -> int:
        cells = [cell for cell in row if cell]
        if len(row) < 2 or any(_is_datum(cell) and not is_id(cell) for cell in cells if not cell.isdigit()):
            return 0
        if any(cell.endswith(":") for cell in cells[:1]) and not all(cell.endswith(":") for cell in cells):
            return 0  # a title of keys and values
        words, ids = sum(map(known, cells)), sum(map(is_id, cells))
        return words + ids + (len(cells) > 1) if words or (not row[0] and ids == len(cells) > 1) else 0

    merits = {line: merit(row) for line, row in list(rows.items())[:LOWEST_HEADER]}
    for line, following in pairwise(merits):
        if merits[following] > 2 and not any(
            _is_datum(each) or unit_in(each) == each != "" for each in rows[following][1:]
        ):
            merits[line] *= _is_of_kinds(rows[following]) or merits[following] * 2 <= merits[line]  # else it is a title
    if not merits.get(top := max(merits, key=merits.__getitem__, default=0)):
        return None
    above, below = [row for n, row in rows.items() if n < top], {n: row for n, row in rows.items() if n > top}
    header = [" ".join(cell.split()) for cell in rows[top]]
    if above and _is_of_kinds(above[-1]) and len(above[-1]) > 1:
        header = _joined(above.pop(), header)
    leading = []
    while below and not any(_is_datum(cell) or is_id(cell) for cell in below[min(below)]):
        if _is_of_kinds(below[min(below)]):
            header = _joined(header, below.pop(min(below)))
        elif any(map(unit_in, below[min(below)])):
            leading.append(below.pop(min(below)))
        else:
            break
    units = units_of(leading, len(header))
    header = [f"{name} ({unit})" if name and unit_in(unit) else name for name, unit in zip(header, units, strict=True)]
    titles = (sheet.name, *(cell for row in above for cell in row if cell))
    return Table(sheet.place, header, framed(sheet, below, len(header)), titles, section)


def _is_datum(cell: str) -> bool:
    return bool(re.fullmatch(r"[<>]?\s*-?\d*[.,:]?\d+", cell)) or timestamps.is_timestamp(cell)


def _is_of_kinds(row: list[str]) -> bool:
    """Whether it is a second row of headings, which tells such kinds as free and total apart."""
    kinds = {headings.substance(cell, True) for cell in row}
    return len(kinds - {None, "chlorine"}) > 1


def _joined(upper: list[str], lower: list[str]) -> list[str]:
    """An upper heading may span the empty cells after it."""
    joined, spanning = [], ""
    for first, second in zip_longest(upper, lower, fillvalue=""):
        spanning = first or (spanning if headings.substance(second, True) else "")
        joined.append(f"{spanning} {second}".strip())
    return joined


def framed(sheet: Sheet, rows: Rows, width: int) -> pd.DataFrame:
    for line, row in rows.items():
        if any(row[width:]):
            raise InputError(f"{sheet.place}, line {line}: there are more fields than the header's {width}.")
        inner = (part for cell in row for part in cell.split("\n")[1:])
        if any(part.count(sheet.separator) >= width - 1 and re.search(r"\d[.,:]\d", part) for part in inner):
            raise InputError(f"{sheet.place}, line {line}: a quotation mark is astray, and hides the rows after it.")
    return pd.DataFrame([(row + [""] * width)[:width] for row in rows.values()], list(rows), range(width), object)


def is_among(names: Collection[str]) -> Callable[[str], bool]:
    return lambda cell: any(places_of(name, [cell]) for name in names)
