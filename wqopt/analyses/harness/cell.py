"""One measurement, run as a process of its own. It reads a Cell as JSON, and prints what it learns as it goes."""

import json
import os
import platform
import sys
from collections.abc import Callable
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import psutil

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


class Cell(NamedTuple):
    network: str
    formulation: str
    backend: str
    solver: str
    seed: int
    study: str
    """As TOML, with the solver and its time limit in it."""
    at_s: float
    solve: bool
    time_limit_s: float
    memory_limit_mb: float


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


def measure(cell: Cell, report: Callable[..., None]) -> None:
    """Each report names the phase that starts, so that the supervisor can tell what timed out."""
    import tomllib

    from wqopt.analyses.matrices import horizon
    from wqopt.errors import InputError
    from wqopt.modeling import registry, selection
    from wqopt.modeling.formulation import choose, solve
    from wqopt.study.study import Study

    study = Study(**tomllib.loads(cell.study))
    formulation = registry.load(cell.formulation)
    try:
        choice = choose(formulation, study.solver)
    except InputError as error:
        return report(status="unfit", reason=str(error))
    started = perf_counter()
    decision = horizon(study, cell.at_s)
    for lazy, used in (("dynamics", formulation.uses_states), ("scenarios", formulation.uses_scenarios)):
        if used:
            getattr(decision, lazy)  # part of predicting, not of building
    report(phase="build", predict_s=perf_counter() - started)
    if not cell.solve:
        backend, started = selection.backend(choice.backend), perf_counter()
        model = backend.emit(formulation, decision, choice)
        return report(build_s=perf_counter() - started, status="built", **backend.sizes(model)._asdict())
    cold = solve(
        formulation, decision, choice, lambda sizes, seconds: report(phase="solve", build_s=seconds, **sizes._asdict())
    )
    report(phase="repeat", status=cold.status, reason=cold.message, objective=cold.objective, solve_s=cold.solve_s)
    if cold.u is not None:
        warm = solve(formulation, replace(decision, u_guess=cold.u.clip(0, decision.u_max)), choice)
        if warm.status == "optimal":
            report(warm_build_s=warm.build_s, warm_solve_s=warm.solve_s)


def peak_mb() -> float:
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 1024
    memory = psutil.Process().memory_info()
    return getattr(memory, "peak_wset", memory.rss) / 2**20


def main() -> None:
    from wqopt.errors import InputError

    channel = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # solvers and plug-ins print too

    def report(**values: Any) -> None:
        print(json.dumps(values | {"peak_mb": peak_mb()}), file=channel, flush=True)

    try:
        measure(Cell(*json.load(sys.stdin)), report)
    except InputError as error:
        report(status="refused", reason=str(error))


if __name__ == "__main__":
    main()
