"""Running a cell under its limits. Whatever happens to it, the outcome is a row."""

import json
import subprocess
import sys
import tempfile
from contextlib import suppress
from threading import Event, Thread
from time import monotonic, sleep
from typing import IO, Any

import psutil

from wqopt.analyses.harness.cell import Cell, environment
from wqopt.support.durations import to_text
from wqopt.support.progress import waiting

COLUMNS = (
    *("network", "formulation", "backend", "solver", "variables", "constraints", "status", "build_s", "solve_s"),
    *("peak_mb", "objective", "nonzeros", "warm_build_s", "warm_solve_s", "predict_s", "seed", "time_s", "reason"),
    *("time_limit_s", "memory_limit_mb", "hardware", "versions"),
)
_START_S = 600
"""For imports, compiling the kernel and predicting."""
_BUILD_S = 120
_GRACE_S = 5
_POLL_S = 0.05
_ACTIVITIES = {"start": "predicting", "build": "building", "solve": "solving", "repeat": "solving again"}


def run_cell(cell: Cell, cancelled: Event | None = None) -> dict[str, Any]:
    row: dict[str, Any] = dict.fromkeys(COLUMNS) | environment() | {"time_s": cell.at_s, "peak_mb": 0.0}
    row |= {key: value for key, value in cell._asdict().items() if key in COLUMNS}
    build_s = max(cell.time_limit_s, _BUILD_S)
    allowed = {
        "start": _START_S,
        "build": build_s,
        "solve": cell.time_limit_s + _GRACE_S,
        "repeat": cell.time_limit_s + build_s,
    }
    phase, since = "start", monotonic()

    def listen(lines: IO[str]) -> None:
        nonlocal phase, since
        for line in lines:
            with suppress(ValueError):  # a line cut short by a kill
                news = json.loads(line)
                if "phase" in news:
                    since, phase = monotonic(), news.pop("phase")
                row.update(news | {"peak_mb": max(row["peak_mb"], news["peak_mb"])})

    def activity() -> str:
        progress = f"{monotonic() - since:.0f} s of at most {allowed[phase]:.0f}"
        return f"{cell.network}, {cell.formulation}, {cell.solver}: {_ACTIVITIES[phase]}, {progress}"

    with (
        waiting(activity),
        tempfile.TemporaryFile("w+", errors="replace") as errors,
        tempfile.TemporaryFile("w+") as order,
    ):
        json.dump(cell, order)
        order.seek(0)
        command = [sys.executable, "-m", "wqopt.analyses.harness.cell"]
        with subprocess.Popen(command, stdin=order, stdout=subprocess.PIPE, stderr=errors, text=True) as child:
            listener = Thread(target=listen, args=(child.stdout,))
            listener.start()
            ending = None
            while child.poll() is None and not ending:
                row["peak_mb"] = max(row["peak_mb"], _memory_mb(child.pid))
                if row["peak_mb"] > cell.memory_limit_mb:
                    ending = "out-of-memory", f"Over {cell.memory_limit_mb:g} MB in the {phase} phase."
                elif monotonic() - since > allowed[phase]:
                    ending = "timed-out", f"Stopped after {to_text(allowed[phase])} in the {phase} phase."
                elif cancelled and cancelled.is_set():
                    ending = "cancelled", ""
                sleep(_POLL_S)
            _kill(child.pid)
            listener.join()
        errors.seek(0)
        last_words = errors.read().strip().rpartition("\n")[2]
    if row["status"] is None:
        row["status"], row["reason"] = ending or ("crashed", f"Exit status {child.returncode}. {last_words}".strip())
    elif ending:
        row["reason"] = ending[1]  # only the warm repeat was lost
    return row


def _family(pid: int) -> list[psutil.Process]:
    with suppress(psutil.Error):
        parent = psutil.Process(pid)
        if parent.ppid() == psutil.Process().pid:
            return [parent, *parent.children(recursive=True)]
    return []


def _memory_mb(pid: int) -> float:
    with suppress(psutil.Error):
        return sum(process.memory_info().rss for process in _family(pid)) / 2**20
    return 0.0


def _kill(pid: int) -> None:
    for process in _family(pid):
        with suppress(psutil.Error):
            process.kill()
