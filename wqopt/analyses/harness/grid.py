"""Running many cells, and keeping each row as it arrives."""

import hashlib
import json
import tomllib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, as_completed
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Event
from typing import Any

import pandas as pd

from wqopt.analyses.harness.cell import Cell
from wqopt.analyses.harness.supervisor import COLUMNS, run_cell
from wqopt.errors import InputError, WqoptError
from wqopt.network.file import NetworkFile
from wqopt.support.atomic import replacing
from wqopt.support.progress import waiting
from wqopt.support.tables import write_table

FORMAT = 1
_CONNECT_S = 15


def _key(cell: Cell) -> str:
    """Changes with anything that the row depends on, the network's text included."""
    study = tomllib.loads(cell.study)
    network = NetworkFile.load(study.pop("network"), study.get("encoding")).text
    return hashlib.sha256(json.dumps([cell._replace(study=""), study, network], sort_keys=True).encode()).hexdigest()[
        :16
    ]


def read_row(path: Path) -> dict[str, Any]:
    try:
        saved = json.loads(path.read_bytes())
        if saved["format"] > FORMAT:
            raise InputError(f"{path} is in sweep format {saved['format']}, which needs a newer wqopt.")
        return dict(saved["row"])
    except InputError:
        raise
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged. Delete it to measure that cell again.") from None


def as_frame(rows: Sequence[dict[str, Any]]) -> pd.DataFrame:
    counts = dict.fromkeys(("variables", "constraints", "nonzeros"), "Int64")
    numbers = {name: float for name in COLUMNS if name.endswith(("_s", "_mb")) or name == "objective"}
    return pd.DataFrame(rows, columns=COLUMNS).astype(counts | numbers).fillna({"reason": ""})


def run_grid(
    cells: Sequence[Cell],
    table: Path | None,
    workers: int,
    scheduler: str | None,
    progress: Callable[[float], None] | None,
) -> pd.DataFrame:
    """Run the cells that have no row beside `table` yet. The table is rewritten as each one ends."""
    keys = [_key(cell) for cell in cells]
    rows = {} if table is None else _earlier_rows(table, keys)

    def frame() -> pd.DataFrame:
        return as_frame([rows[key] for key in keys if key in rows])

    with _submitter(workers, scheduler) as submit:
        pending = {submit(cell): key for cell, key in zip(cells, keys, strict=True) if key not in rows}
        for future in as_completed(pending):
            rows[pending[future]] = row = future.result()
            if table is not None:
                with replacing(table.parent / "cells" / f"{pending[future]}.json") as scratch:
                    scratch.write_text(json.dumps({"format": FORMAT, "row": row}, indent=1), encoding="utf-8")
                # A spreadsheet may have the table open. The rows are safe, and the whole is written at the end.
                with suppress(PermissionError), replacing(table) as scratch:
                    write_table(frame(), scratch, index=False)
            if progress:
                progress(len(rows) / len(keys))
    return frame()


def earlier_limit_s(table: Path) -> float | None:
    """The time limit of the rows that lie beside a table, if any do."""
    return next((read_row(path)["time_limit_s"] for path in (table.parent / "cells").glob("*.json")), None)


def _earlier_rows(table: Path, keys: list[str]) -> dict[str, dict[str, Any]]:
    folder = table.parent / "cells"
    rows = {path.stem: read_row(path) for path in folder.glob("*.json")}
    if rows.keys() - set(keys) or (table.exists() and not folder.exists()):
        raise InputError(f"{table.parent} holds the results of other measurements. Choose another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write to {table.parent}: {error.strerror}. Choose another folder.") from None
    return rows


@contextmanager
def _submitter(workers: int, scheduler: str | None) -> Iterator[Callable[[Cell], Future[dict[str, Any]]]]:
    if scheduler is None:
        cancelled = Event()
        pool = ThreadPoolExecutor(workers)  # each thread only watches its cell's process
        try:
            yield lambda cell: pool.submit(run_cell, cell, cancelled)
        finally:
            cancelled.set()
            pool.shutdown(cancel_futures=True)
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'A scheduler needs Dask: install wqopt with its extra, as in pip install ".[cluster]".'
        ) from None
    try:
        client = Client(scheduler, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise WqoptError(f"There is no Dask scheduler at {scheduler}: {error}") from None
    with client, waiting(lambda: f"Waiting for the workers of {scheduler}"):
        executor = client.get_executor(pure=False)
        yield lambda cell: executor.submit(run_cell, cell)
