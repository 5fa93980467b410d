"""A file or a DataFrame as cells of text. Nothing here knows what a column means."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any, TypeAlias
from unicodedata import normalize

import pandas as pd

from wqopt.errors import InputError
from wqopt.support.textfiles import read_text
from wqopt.tables import timestamps

Source: TypeAlias = str | Path | pd.DataFrame
Rows: TypeAlias = dict[int, list[str]]
"""By the number of each one's first line, without the empty ones."""

SPACES = ""
"""The separator of EPANET's calibration files, in which a semicolon starts a comment."""
SEPARATORS = ("\t", ";", "|", ",")
_HEAD_ROWS, _HEAD_CHARACTERS = 120, 2_000_000
_NUMBER = re.compile(r"[<>≤]?\s*[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|\d+(:\d\d){1,2}", re.IGNORECASE)
_TOKEN = re.compile(r'"([^"]*)"|([<>]\s*\S+|\S+)')


@dataclass(frozen=True)
class Sheet:
    place: str
    """Its name in messages."""
    text: str
    separator: str
    name: str = ""
    """In a workbook."""

    def rows(self) -> Rows:
        return dict(self._records(self.text))

    def head(self) -> Rows:
        return dict(islice(self._records(self.text[:_HEAD_CHARACTERS]), _HEAD_ROWS))

    def cells(self, line: str) -> list[str]:
        return next((row for _, row in self._records(line[: csv.field_size_limit()])), [])

    def _records(self, text: str) -> Iterator[tuple[int, list[str]]]:
        if self.separator == SPACES:
            lines = enumerate((line.partition(";")[0] for line in io.StringIO(text)), start=1)
            yield from ((n, ["".join(each) for each in _TOKEN.findall(line)]) for n, line in lines if line.strip())
            return
        reader, line = csv.reader(io.StringIO(text), delimiter=self.separator, skipinitialspace=True), 1
        try:
            for record in reader:
                if any(row := [cell.strip() for cell in record]):
                    yield line, row
                line = reader.line_num + 1
        except csv.Error:
            raise InputError(f"{self.place}, line {line}: a quotation mark is never closed.") from None

    def from_line(self, line: int) -> str:
        start = 0
        for _ in range(line - 1):
            if not (start := self.text.find("\n", start) + 1):
                return ""
        return self.text[start:]

    def columns(self, body: str, kinds: dict[int, Any], numeric: Collection[int]) -> pd.DataFrame:
        """Some columns of a long text, by their position. `kinds` are pandas's types, and an empty cell is missing.

        A `numeric` column has numbers where pandas could read them, and otherwise text.
        """
        wanted = sorted({*kinds, *numeric})
        header = self.separator.join(map(str, range(wanted[-1] + 1)))
        has_commas = self.separator != "," and re.search(r"\d,\d", body[:_HEAD_CHARACTERS])
        try:
            with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
                table = pd.read_csv(
                    io.BytesIO(f"{header}\n{body}".encode()),
                    sep=self.separator,
                    decimal="," if has_commas else ".",
                    usecols=wanted,
                    dtype={str(i): kind for i, kind in kinds.items()},
                    index_col=False,
                    keep_default_na=False,
                    na_values=[""],
                    skipinitialspace=True,
                    skip_blank_lines=False,
                )
        except pd.errors.ParserError as error:
            raise InputError(f"{self.place} has a quotation mark that is never closed: {error}") from None
        return table.rename(columns=int)


def sheets_of(source: Source, name: str = "The table", separators: Iterable[str] = SEPARATORS) -> list[Sheet]:
    """A workbook may have several. `name` is for a DataFrame."""
    if isinstance(source, pd.DataFrame):
        cells = source.astype(object).where(source.notna(), None).to_numpy().tolist()
        return [_of_cells(name, [list(source.columns), *cells])]
    path = Path(source).expanduser()
    if path.suffix.lower() in (".xls", ".ods"):
        raise InputError(f"{path}: save it as .xlsx or .csv.")
    if path.suffix.lower() in (".xlsx", ".xlsm") and path.is_file():
        return _workbook(path)
    text = read_text(path).text
    return [max((Sheet(str(path), text, each) for each in separators), key=_plausibility)]


def _plausibility(sheet: Sheet) -> tuple[int, int]:
    """The right separator leaves numbers and times that stand alone, and few other separators within cells."""
    try:
        rows = [row for row in sheet.head().values() if len(row) > 1]
    except InputError:
        return 0, 0
    if sheet.separator == SPACES:
        return sum(2 for row in rows if len(row) <= 3 and all(map(_NUMBER.fullmatch, row[-2:]))), 0
    cells = [normalize("NFKC", cell) for row in rows for cell in row[:50]]
    clean = sum(bool(_NUMBER.fullmatch(cell)) or timestamps.is_timestamp(cell) for cell in cells)
    return clean - sum(bool(re.search(r"[\t;|]", cell)) for cell in cells), len(rows)


def _workbook(path: Path) -> list[Sheet]:
    import openpyxl

    try:
        book = openpyxl.load_workbook(path, data_only=True)
    except (OSError, zipfile.BadZipFile, KeyError) as error:
        raise InputError(f"Cannot read {path} as an Excel workbook: {error}") from None
    return [
        _of_cells(f"{path}, sheet {each.title!r}", each.iter_rows(values_only=True), each.title)
        for each in book.worksheets
    ]


def _of_cells(place: str, rows: Iterable[Iterable[object]], name: str = "") -> Sheet:
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(_texts(list(row)) for row in rows)
    return Sheet(place, text.getvalue(), "\t", name)


def _texts(row: list[object]) -> list[str]:
    """A workbook's date has a time of midnight, which means nothing beside a time of day."""
    texts = list(map(_text, row))
    return [text.removesuffix(" 00:00:00") for text in texts] if any(isinstance(cell, time) for cell in row) else texts


def _text(cell: object) -> str:
    """On one line, so that a line's number is the row's."""
    if isinstance(cell, datetime):
        return cell.isoformat(" ", "seconds")
    if isinstance(cell, time):
        return cell.isoformat("seconds")
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02d}:{seconds:02d}"
    return "" if cell is None else f"{cell:.12g}" if isinstance(cell, float) else " ".join(str(cell).split())
