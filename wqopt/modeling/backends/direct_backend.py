"""A formulation's own solve, with the solvers that qpsolvers finds."""

from contextlib import suppress
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from wqopt.modeling.horizon import Horizon
from wqopt.modeling.solution import Sizes, SolveError
from wqopt.modeling.solvers import NEWTON, Answer, Choice, Kind, Run


class Pending(NamedTuple):
    formulation: Any
    size: Sizes


def candidates() -> list[str]:
    import qpsolvers

    return sorted([*qpsolvers.available_solvers, NEWTON])


def fits(name: str, kind: Kind) -> bool:
    return name in candidates()


def try_out(choice: Choice) -> None:
    from wqopt.modeling.qp import QP, solve_qp

    if choice.name == NEWTON:
        raise ValueError("it has no options")
    with suppress(SolveError):  # options may well stop a solve early
        solve_qp(QP(np.eye(1), np.ones(1), top=np.ones(1)), choice, perf_counter() + choice.time_limit_s)


def emit(formulation: Any, horizon: Horizon, choice: Choice) -> Pending:
    """No model is emitted, so the size is the horizon's."""
    size = Sizes(len(horizon.b), len(horizon.low) + len(horizon.high) + 2 * len(horizon.ramped), horizon.Z.nnz)
    if choice.kind == "closed form":
        size = Sizes()
    return Pending(formulation, size if formulation.uses_bounds else size._replace(constraints=0))


def sizes(model: Pending) -> Sizes:
    return model.size


def prepare(model: Pending, horizon: Horizon, choice: Choice) -> Run:
    return lambda: _solve(model, horizon, choice)


def _solve(model: Pending, horizon: Horizon, choice: Choice) -> Answer:
    u, objective = optimum = model.formulation.direct(horizon, choice)
    return Answer(horizon.moves(u), float(objective), getattr(optimum, "make_duals", None))
