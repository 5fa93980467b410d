"""Solving, counting and writing cvxpy models."""

import warnings
from functools import cache
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from wqopt.arrays import Floats
from wqopt.modeling.horizon import Horizon
from wqopt.modeling.solution import Sizes, SolveError
from wqopt.modeling.solvers import Choice, Kind, Run
from wqopt.support import limits


def candidates() -> list[str]:
    return sorted(name.lower() for name in cp.installed_solvers())


def _tiny(kind: Kind) -> Any:
    x = cp.Variable()
    return cp.Problem(cp.Minimize(x if kind == "LP" else cp.square(x)), [x >= 1])


@cache
def fits(name: str, kind: Kind) -> bool:
    try:
        _tiny(kind).get_problem_data(name.upper())
    except (cp.SolverError, ValueError):
        return False
    return True


def try_out(choice: Choice) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        _tiny(choice.kind).solve(choice.name.upper(), **_options(choice))


def emit(formulation: Any, horizon: Horizon, choice: Choice) -> Any:
    return formulation.to_cvxpy(horizon)


def prepare(problem: Any, horizon: Horizon, choice: Choice) -> Run:
    """Compiling for the solver counts as building."""
    if not problem.variables():
        return lambda: (horizon.moves(problem), float(problem.objective.value))
    if choice.name == "daqp":
        limits.check(
            "variables in daqp's dense QP", _count(problem.variables()), limits.DENSE_VARIABLES, "Use clarabel."
        )
    compiled = problem.get_problem_data(choice.name.upper(), solver_opts=_options(choice))
    return lambda: _solve(problem, compiled, horizon, choice)


def _options(choice: Choice) -> dict[str, Any]:
    return {"highs_options": choice.options()} if choice.name == "highs" else choice.options()


def _count(parts: list[Any]) -> int:
    return sum(part.size for part in parts)


def sizes(problem: Any) -> Sizes:
    nonzeros = sum(_coefficients(part) for part in (problem.objective, *problem.constraints))
    return Sizes(_count(problem.variables()), _count(problem.constraints), nonzeros)


def _coefficients(node: Any) -> int:
    """A matrix that multiplies variables counts by its entries, and a bare variable by its own."""
    if isinstance(node, cp.Variable):
        return node.size
    if type(node).__name__ == "MulExpression" and node.variables():
        for factor in node.args:
            if isinstance(factor, cp.Constant):
                return int(factor.value.nnz if sparse.issparse(factor.value) else np.count_nonzero(factor.value))
    return sum(_coefficients(argument) for argument in node.args)


def _solve(problem: Any, compiled: Any, horizon: Horizon, choice: Choice) -> tuple[Floats, float]:
    data, chain, inverse = compiled
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the status says the same
        problem.unpack_results(chain.solve_via_data(problem, data, solver_opts=_options(choice)), chain, inverse)
    if problem.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
        raise SolveError("infeasible", f"{choice.name} finds the model infeasible.")
    if problem.status != cp.OPTIMAL:
        raise SolveError("failed", f"{choice.name} ended with the status {problem.status}.")
    return horizon.moves(problem), float(problem.value)


def write(problem: Any, path: Path) -> None:
    """cvxpy has no writer of its own, so HiGHS writes what it is handed."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        problem.solve(cp.HIGHS, write_model_file=str(path), time_limit=1e-6)
