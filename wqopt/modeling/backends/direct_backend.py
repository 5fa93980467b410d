"""A formulation's own solve, with the solvers that qpsolvers finds."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from wqopt.arrays import Floats
from wqopt.modeling.horizon import Horizon
from wqopt.modeling.solution import Sizes
from wqopt.modeling.solvers import Choice, Kind, Run


class Pending(NamedTuple):
    formulation: Any
    size: Sizes


def candidates() -> list[str]:
    import qpsolvers

    return sorted(qpsolvers.available_solvers)


def fits(name: str, kind: Kind) -> bool:
    return name in candidates()


def try_out(choice: Choice) -> None:
    import qpsolvers

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        qpsolvers.solve_qp(np.eye(1), np.ones(1), lb=np.zeros(1), ub=np.ones(1), solver=choice.name, **choice.options())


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


def _solve(model: Pending, horizon: Horizon, choice: Choice) -> tuple[Floats, float]:
    u, objective = model.formulation.direct(horizon, choice)
    return horizon.moves(u), float(objective)
