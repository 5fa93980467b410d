"""The side of a job that runs in its own process. It reads its order as JSON, and prints what it learns as it goes."""

import json
import os
import platform
import sys
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import psutil

from wqopt.errors import InputError, WqoptError

Report = Callable[..., None]
"""Sets columns of the job's row. A `phase` among them tells the supervisor that this phase starts now."""

_PACKAGES = (
    "wqopt",
    "numpy",
    "scipy",
    "numba",
    "cvxpy",
    "pyomo",
    "highspy",
    "osqp",
    "clarabel",
    "daqp",
    "piqp",
    "epanet-plus",
)


def environment() -> dict[str, str]:
    cpuinfo = Path("/proc/cpuinfo")
    names = (
        [line for line in cpuinfo.read_text().splitlines() if line.startswith("model name")] if cpuinfo.exists() else []
    )
    processor = names[0].partition(":")[2].strip() if names else platform.processor()
    memory = f"{psutil.virtual_memory().total / 2**30:.0f} GiB"
    return {
        "hardware": f"{processor}, {os.cpu_count()} cores, {memory}, {platform.system()} {platform.machine()}",
        "versions": ", ".join(
            [f"Python {platform.python_version()}", *(f"{name} {version(name)}" for name in _PACKAGES)]
        ),
    }


def peak_mb() -> float:
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 1024
    memory = psutil.Process().memory_info()
    return getattr(memory, "peak_wset", memory.rss) / 2**20


def serve(work: Callable[[Any, Report], None]) -> None:
    """Do the work that standard input orders."""
    channel = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # solvers and plug-ins print too

    def report(**values: Any) -> None:
        try:
            print(json.dumps(values | {"peak_mb": peak_mb()}), file=channel, flush=True)
        except OSError:
            raise SystemExit("The supervisor has gone, so nobody would keep this row.") from None

    try:
        work(json.load(sys.stdin), report)
    except InputError as error:
        report(status="refused", reason=str(error))
    except WqoptError as error:
        report(status="failed", reason=str(error))
