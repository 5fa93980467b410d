"""Solving, counting and writing cvxpy models."""

import re
import warnings
from copy import copy
from functools import cache
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from wqopt.arrays import Floats
from wqopt.errors import InputError, WqoptError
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
    if choice.name == "daqp":
        _pass_on_all(compiled[1], _options(choice))
    return lambda: _solve(problem, compiled, horizon, choice)


def _pass_on_all(chain: Any, options: dict[str, Any]) -> None:
    """cvxpy's DAQP interface drops the options that it has not heard of, and the time limit is one."""
    chain.solver = copy(chain.solver)
    chain.solver.ALLOWED_SOLVER_OPTS = (*chain.solver.ALLOWED_SOLVER_OPTS, *options)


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
    """cvxpy has no writer of its own, and names the entries of some shapes in a way that HiGHS refuses."""
    import highspy

    data = problem.get_problem_data(cp.CLARABEL)[0]  # minimise ½ xᵀPx + cᵀx, with A x = b and then A x ≤ b
    compiled, equalities, count = data[cp.settings.PARAM_PROB], data["dims"].zero, len(data["c"])
    if equalities + data["dims"].nonneg != len(data["b"]):
        raise InputError(f"{path}: only a linear or a quadratic model can be written.")
    names = [""] * count
    for variable in compiled.variables:
        first = compiled.var_id_to_col[variable.id]
        for offset, index in enumerate(np.ndindex(*variable.shape[::-1])):  # cvxpy stacks columns
            names[first + offset] = re.sub(r"\W", "_", variable.name()) + "".join(f"({i})" for i in index[::-1])
    A, free = sparse.csr_array(data["A"]), np.full(count, np.inf)
    highs = highspy.Highs()
    highs.silent()
    highs.addVars(count, -free, free)
    highs.changeColsCost(count, np.arange(count), data["c"])
    highs.changeObjectiveOffset(float(compiled.apply_parameters(quad_obj="P" in data)[2 if "P" in data else 1]))
    lowest = np.where(np.arange(len(data["b"])) < equalities, data["b"], -np.inf)
    highs.addRows(len(lowest), lowest, data["b"], A.nnz, A.indptr[:-1], A.indices, A.data)
    if "P" in data:
        P = sparse.tril(data["P"], format="csc")
        highs.passHessian(count, P.nnz, int(highspy.HessianFormat.kTriangular), P.indptr, P.indices, P.data)
    for column, name in enumerate(names):
        highs.passColName(column, name)
    if highs.writeModel(str(path)) == highspy.HighsStatus.kError:
        raise WqoptError(f"Cannot write {path}.")
