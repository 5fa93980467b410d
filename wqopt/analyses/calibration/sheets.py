"""A file of samples as rows of text: an EPANET calibration file, a CSV file or an Excel workbook."""

import re
import zipfile
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from pathlib import Path

from wqopt.errors import InputError
from wqopt.live.layout import cells_of
from wqopt.network.lines import TOKEN
from wqopt.support.textfiles import read_text

Rows = dict[int, list[str]]
"""By line number, without the empty ones."""
_HEAD = 200
_NUMERIC = re.compile(r"[<>≤]?\s*[-+]?[\d.,:]+")


def sheets(path: Path) -> Iterator[tuple[str, Rows]]:
    """Each with its name for messages."""
    if path.suffix.lower() in (".xls", ".ods"):
        raise InputError(f"{path}: save it as .xlsx or .csv.")
    if path.suffix.lower() in (".xlsx", ".xlsm") and path.is_file():
        yield from _workbook(path)
        return
    lines = read_text(path).text.split("\n")
    separator = max(("", "\t", ";", ",", "|"), key=lambda each: _plausible_rows(lines[:_HEAD], each))
    rows = {number: _split(line, separator) for number, line in enumerate(lines, start=1)}
    yield str(path), {number: row for number, row in rows.items() if any(row)}


def _split(line: str, separator: str) -> list[str]:
    """Without a separator it is EPANET's form, in which a semicolon starts a comment."""
    if separator:
        return [] if line.startswith(";") and not re.search(r"\d", line) else cells_of(line, separator)
    return [token.strip('"') for token in TOKEN.findall(re.sub(r"([<>]) +", r"\1", line.partition(";")[0]))]


def _plausible_rows(lines: list[str], separator: str) -> tuple[int, int]:
    rows = [_split(line, separator) for line in lines]
    with_numbers = [row for row in rows if len(row) > 1 and any(map(_NUMERIC.fullmatch, row[1:]))]
    if not separator:
        with_numbers = [row for row in with_numbers if len(row) <= 3 and all(map(_NUMERIC.fullmatch, row[-2:]))]
        with_numbers = [row for row in with_numbers if not any(cell.count(",") > 1 or cell[-1] == "," for cell in row)]
    return len(with_numbers), sum(len(row) > 1 for row in rows)


def _workbook(path: Path) -> Iterator[tuple[str, Rows]]:
    import openpyxl

    try:
        book = openpyxl.load_workbook(path, data_only=True)
    except (OSError, zipfile.BadZipFile, KeyError) as error:
        raise InputError(f"Cannot read {path} as an Excel workbook: {error}") from None
    for sheet in book.worksheets:
        rows = {number: list(map(_text, row)) for number, row in enumerate(sheet.iter_rows(values_only=True), start=1)}
        yield f"{path}, sheet {sheet.title!r}", {number: row for number, row in rows.items() if any(row)}


def _text(cell: object) -> str:
    if isinstance(cell, datetime):
        return cell.isoformat(" ", "seconds")
    if isinstance(cell, time):
        return cell.isoformat("seconds")
    if isinstance(cell, timedelta):
        return str(cell.total_seconds() / 3600)
    return "" if cell is None else f"{cell:.12g}" if isinstance(cell, float) else str(cell).strip()
