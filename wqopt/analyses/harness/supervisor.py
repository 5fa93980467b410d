"""Running a job in a process of its own, under its limits. Whatever happens to it, the outcome is a row."""

import json
import subprocess
import sys
import tempfile
from contextlib import suppress
from threading import Event, Thread
from time import monotonic, sleep
from typing import IO, Any, NamedTuple

import psutil

from wqopt.analyses.harness.process import environment
from wqopt.support.durations import to_text
from wqopt.support.progress import waiting

Row = dict[str, Any]


class Phase(NamedTuple):
    activity: str
    """As a progress bar shows it."""
    allowed_s: float


class Job(NamedTuple):
    label: str
    module: str
    """It is run as a program, and calls `process.serve`."""
    order: Any
    """What the process is to do, in values that JSON can hold."""
    row: Row
    """What is known beforehand."""
    phases: dict[str, Phase]
    """By name. The process starts in the first."""
    memory_limit_mb: float
    poll_s: float = 0.05
    """Between checks of the limits. Each check takes processor time from the jobs."""


def run_job(job: Job, cancelled: Event | None = None) -> Row:
    row: Row = job.row | environment() | {"status": None, "peak_mb": 0.0}
    phase, since = next(iter(job.phases)), monotonic()

    def listen(lines: IO[str]) -> None:
        nonlocal phase, since
        for line in lines:
            with suppress(ValueError):  # a line cut short by a kill
                news = json.loads(line)
                if "phase" in news:
                    since, phase = monotonic(), news.pop("phase")
                row.update(news | {"peak_mb": max(row["peak_mb"], news["peak_mb"])})

    def activity() -> str:
        doing, allowed_s = job.phases[phase]
        return f"{job.label}: {doing}, {monotonic() - since:.0f} s of at most {allowed_s:.0f}"

    with (
        waiting(activity),
        tempfile.TemporaryFile("w+", errors="replace") as errors,
        tempfile.TemporaryFile("w+") as order,
    ):
        json.dump(job.order, order)
        order.seek(0)
        command = [sys.executable, "-m", job.module]
        with subprocess.Popen(command, stdin=order, stdout=subprocess.PIPE, stderr=errors, text=True) as child:
            listener = Thread(target=listen, args=(child.stdout,))
            listener.start()
            ending = None
            while child.poll() is None and not ending:
                row["peak_mb"] = max(row["peak_mb"], _memory_mb(child.pid))
                allowed_s = job.phases[phase].allowed_s
                if row["peak_mb"] > job.memory_limit_mb:
                    ending = "out-of-memory", f"Over {job.memory_limit_mb:g} MB in the {phase} phase."
                elif monotonic() - since > allowed_s:
                    ending = "timed-out", f"Stopped after {to_text(allowed_s)} in the {phase} phase."
                elif cancelled and cancelled.is_set():
                    ending = "cancelled", ""
                sleep(job.poll_s)
            _kill(child.pid)
            listener.join()
        errors.seek(0)
        last_words = errors.read().strip().rpartition("\n")[2]
    if row["status"] is None:
        row["status"], row["reason"] = ending or ("crashed", f"Exit status {child.returncode}. {last_words}".strip())
    elif ending:
        row["reason"] = ending[1]  # the result stands, and only what came after it was lost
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
