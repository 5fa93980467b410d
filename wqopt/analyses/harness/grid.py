"""Measuring many cells, and keeping each row as it arrives."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from wqopt.analyses.harness.cell import COLUMNS, job_for
from wqopt.analyses.harness.keys import Request
from wqopt.analyses.harness.pool import run_jobs
from wqopt.analyses.harness.store import Store, foreign, rows_in
from wqopt.analyses.harness.supervisor import Row
from wqopt.support.progress import Progress


def as_frame(rows: Sequence[Row]) -> pd.DataFrame:
    counts = dict.fromkeys(("variables", "constraints", "nonzeros"), "Int64")
    numbers = {name: float for name in COLUMNS if name.endswith(("_s", "_mb")) or name == "objective"}
    return pd.DataFrame(rows, columns=COLUMNS).astype(counts | numbers).fillna({"reason": ""})


def run_grid(
    requests: Sequence[Request], table: Path | None, workers: int, scheduler: str | None, progress: Progress | None
) -> pd.DataFrame:
    """Run the cells that have no row beside `table` yet. The table is rewritten as each one ends."""
    by_key = {request.key: request for request in requests}
    rows = {} if table is None else _earlier_rows(table.parent, requests)
    store = None if table is None else Store(table)

    def frame() -> pd.DataFrame:
        return as_frame([rows[key] for key in by_key if key in rows])

    def keep(key: str, row: Row) -> None:
        rows[key] = row
        if store:
            store.keep(key, row)
            store.show(frame())
        if progress:
            progress(len(rows) / len(by_key))

    jobs = {key: job_for(request.cell) for key, request in by_key.items() if key not in rows}
    run_jobs(jobs, workers, scheduler, keep)
    return frame()


def earlier_limit_s(table: Path) -> float | None:
    """The time limit of the rows that lie beside a table, if any do."""
    return next((row.get("time_limit_s") for row in rows_in(table.parent).values()), None)


def _earlier_rows(folder: Path, requests: Sequence[Request]) -> dict[str, Row]:
    """By today's keys, whichever release stored them."""
    stored = rows_in(folder)
    today = {key: request.key for request in requests for key in (request.key, *request.released_keys)}
    if stored.keys() - today.keys():
        raise foreign(folder)
    return {today[key]: row for key, row in stored.items()}
