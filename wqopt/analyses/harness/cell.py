"""A cell of a sweep: one decision, built and solved in a process of its own."""

import tomllib
from dataclasses import replace
from time import perf_counter
from typing import NamedTuple

from wqopt.analyses.harness.process import Report, serve
from wqopt.analyses.harness.supervisor import Job, Phase
from wqopt.errors import InputError

COLUMNS = (
    *("network", "formulation", "backend", "solver", "variables", "constraints", "status", "build_s", "solve_s"),
    *("peak_mb", "objective", "nonzeros", "warm_build_s", "warm_solve_s", "predict_s", "seed", "time_s", "reason"),
    *("time_limit_s", "memory_limit_mb", "hardware", "versions"),
)
_START_S = 600
"""For imports, compiling the kernel and predicting."""
_BUILD_S = 120
_GRACE_S = 5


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


def job_for(cell: Cell) -> Job:
    build_s = max(cell.time_limit_s, _BUILD_S)
    phases = {
        "start": Phase("predicting", _START_S),
        "build": Phase("building", build_s),
        "solve": Phase("solving", cell.time_limit_s + _GRACE_S),
        "repeat": Phase("solving again", cell.time_limit_s + build_s),
    }
    known = {key: value for key, value in cell._asdict().items() if key in COLUMNS}
    row = dict.fromkeys(COLUMNS) | known | {"time_s": cell.at_s}
    label = f"{cell.network}, {cell.formulation}, {cell.solver}"
    return Job(label, "wqopt.analyses.harness.cell", cell, row, phases, cell.memory_limit_mb)


def measure(cell: Cell, report: Report) -> None:
    """Each report names the phase that starts, so that the supervisor can tell what timed out."""
    from wqopt.analyses.matrices import horizon
    from wqopt.modeling import registry, selection
    from wqopt.modeling.formulation import choose
    from wqopt.modeling.solving import solve
    from wqopt.study.study import Study

    study = Study(**tomllib.loads(cell.study))
    formulation = registry.load(cell.formulation, study.controller.options)
    try:
        choice = replace(choose(formulation, study.solver), screens=False)  # it is the whole model that is measured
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
        backend.prepare(model, decision, choice)
        return report(build_s=perf_counter() - started, status="built", **backend.sizes(model)._asdict())
    cold = solve(
        formulation, decision, choice, lambda sizes, seconds: report(phase="solve", build_s=seconds, **sizes._asdict())
    )
    report(phase="repeat", status=cold.status, reason=cold.message, objective=cold.objective, solve_s=cold.solve_s)
    if cold.u is not None:
        warm = solve(formulation, replace(decision, u_guess=cold.u.clip(0, decision.u_max)), choice)
        if warm.status == "optimal":
            report(warm_build_s=warm.build_s, warm_solve_s=warm.solve_s)


if __name__ == "__main__":
    serve(lambda order, report: measure(Cell(*order), report))
