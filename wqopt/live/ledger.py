"""doses.csv. Decisions are saved in the checkpoint first, so one that a crash cut short here is written again."""

import csv
import io
import os
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from wqopt.support.tables import inert

Row = tuple[str, str, float, str]
_HEADER = b"time,booster,setting,unit\n"
_TAIL_BYTES = 65_536


def _tail(path: Path, more_bytes: int = 0) -> tuple[int, list[bytes]]:
    """The last lines, and where they begin."""
    with path.open("rb") as file:
        start = file.seek(max(path.stat().st_size - _TAIL_BYTES - more_bytes, 0))
        return start, file.read().splitlines(keepends=True)


def last_time(path: Path) -> datetime | None:
    for line in reversed(_tail(path)[1] if path.exists() else []):
        with suppress(ValueError):
            if line.endswith(b"\n"):
                return datetime.fromisoformat(line.partition(b",")[0].decode()).astimezone(UTC)
    return None


def append(path: Path, rows: list[Row]) -> None:
    """Any of these rows that are already at the end are replaced, as is half a line."""
    text = io.StringIO()
    lines = ((time, inert(booster), f"{setting:.8g}", unit) for time, booster, setting, unit in rows)
    csv.writer(text, lineterminator="\n").writerows(lines)
    path.touch()
    start, kept = _tail(path, len(text.getvalue().encode()))
    times = {row[0].encode() for row in rows}
    while kept and (not kept[-1].endswith(b"\n") or kept[-1].partition(b",")[0] in times):
        kept.pop()
    size = start + sum(map(len, kept))
    with path.open("rb+") as file:
        file.seek(size)
        file.write((b"" if size else _HEADER) + text.getvalue().encode())
        file.truncate()
        file.flush()
        os.fsync(file.fileno())
