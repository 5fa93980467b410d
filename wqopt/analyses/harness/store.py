"""The rows that lie beside a table, one to a file, so that work which is stopped can be resumed."""

import hashlib
import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from wqopt.analyses.harness.supervisor import Row
from wqopt.errors import InputError
from wqopt.support.atomic import replacing
from wqopt.support.tables import write_table

FORMAT = 1
"""Of a row's file, in a sweep's folder or an experiment's."""


def digest(values: Any) -> str:
    """A row's key, and so the name of its file."""
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:16]


def read_row(path: Path) -> Row:
    try:
        saved = json.loads(path.read_bytes())
        if saved["format"] > FORMAT:
            raise InputError(f"{path} is in row format {saved['format']}, which needs a newer wqopt.")
        return dict(saved["row"])
    except InputError:
        raise
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged. Delete it to measure that cell again.") from None


def rows_in(folder: Path) -> dict[str, Row]:
    """Those of a sweep's or an experiment's folder, by key."""
    return {path.stem: read_row(path) for path in sorted((folder / "cells").glob("*.json"))}


def foreign(folder: Path) -> InputError:
    return InputError(f"{folder} holds the results of other measurements. Choose another folder.")


class Store:
    def __init__(self, table: Path) -> None:
        self._table, self._cells = table, table.parent / "cells"
        if table.exists() and not self._cells.exists():
            raise foreign(table.parent)
        try:
            self._cells.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot write to {table.parent}: {error.strerror}. Choose another folder.") from None

    def keep(self, key: str, row: Row) -> None:
        with replacing(self._cells / f"{key}.json") as scratch:
            scratch.write_text(json.dumps({"format": FORMAT, "row": row}, indent=1), encoding="utf-8")

    def show(self, so_far: pd.DataFrame) -> None:
        """A spreadsheet may have the table open. The rows are safe, and the whole is written at the end."""
        with suppress(PermissionError), replacing(self._table) as scratch:
            write_table(so_far, scratch, index=False)
