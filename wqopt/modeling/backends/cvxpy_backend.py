"""Solving, counting and writing cvxpy models."""

import re
import warnings
from collections.abc import Callable
from copy import copy
from functools import cache
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from wqopt.errors import InputError, WqoptError
from wqopt.modeling import duals, selection
from wqopt.modeling.horizon import Horizon
from wqopt.modeling.solution import Sizes, SolveError
from wqopt.modeling.solvers import Answer, Choice, Kind, Run
from wqopt.support import limits

_HIGHS_FEASIBLE = 2


def candidates() -> list[str]:
    return sorted(name.lower() for name in cp.installed_solvers())


def _tiny(kind: Kind) -> Any:
    x = cp.Variable(2, integer=kind.startswith("MI"))
    objective = cp.sum_squares(x) if kind.endswith("QP") else cp.norm2(x) if kind == "SOCP" else cp.sum(x)
    return cp.Problem(cp.Minimize(objective), [x >= 1])


@cache
def fits(name: str, kind: Kind) -> bool:
    try:
        _tiny(kind).get_problem_data(name.upper())
    except (cp.SolverError, ValueError):
        return False
    return True


def try_out(choice: Choice) -> None:
    problem = _tiny(choice.kind)
    _run(problem, _compiled(problem, choice), choice)


def emit(formulation: Any, horizon: Horizon, choice: Choice) -> Any:
    return formulation.to_cvxpy(horizon)


def prepare(problem: Any, horizon: Horizon, choice: Choice) -> Run:
    """Compiling for the solver counts as building."""
    if not problem.variables():
        return lambda: Answer(horizon.moves(problem), float(problem.objective.value))
    if choice.name == "daqp":
        limits.check(
            "variables in daqp's dense QP", _count(problem.variables()), limits.DENSE_VARIABLES, "Use clarabel."
        )
    compiled = _compiled(problem, choice)
    return lambda: _solve(problem, compiled, horizon, choice)


def _compiled(problem: Any, choice: Choice) -> Any:
    try:
        compiled = problem.get_problem_data(choice.name.upper(), solver_opts=_options(choice))
    except cp.DCPError:
        raise SolveError("failed", "The model is not convex by cvxpy's rules. Try `is_dcp()` on each part.") from None
    except cp.SolverError:
        if (kind := _kind_of(problem)) == choice.kind or fits(choice.name, kind):
            raise
        raise selection.misdeclared(kind, choice) from None
    if choice.name == "daqp":
        _pass_on_all(compiled[1], _options(choice))
    return compiled


def _kind_of(problem: Any) -> Kind:
    if problem.is_mixed_integer():
        return "MILP" if problem.is_lp() else "MIQP"
    return "LP" if problem.is_lp() else "QP" if problem.is_qp() else "SOCP"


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


def _run(problem: Any, compiled: Any, choice: Choice) -> None:
    data, chain, inverse = compiled
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the status says the same
        found = chain.solve_via_data(problem, data, verbose=choice.is_verbose, solver_opts=_options(choice))
        problem.unpack_results(found, chain, inverse)


def _solve(problem: Any, compiled: Any, horizon: Horizon, choice: Choice) -> Answer:
    _run(problem, compiled, choice)
    if problem.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
        raise SolveError("infeasible", f"{choice.name} finds the model infeasible.")
    is_optimal, has_integers = problem.status == cp.OPTIMAL, problem.is_mixed_integer()
    if not (is_optimal or (has_integers and _is_feasible(problem))):
        raise SolveError("failed", f"{choice.name} ended with the status {problem.status}.")
    u, objective = horizon.moves(problem), float(problem.value)
    if has_integers:
        return Answer(u, objective, gap=_gap(problem, is_optimal), is_optimal=is_optimal)
    return Answer(u, objective, _duals(problem, horizon))


def _is_feasible(problem: Any) -> bool:
    """cvxpy gives the variables values at a time limit even if the solver has found none."""
    if problem.status not in (cp.USER_LIMIT, cp.OPTIMAL_INACCURATE):
        return False
    status = getattr(problem.solver_stats.extra_stats, "primal_solution_status", _HIGHS_FEASIBLE)
    return int(status) == _HIGHS_FEASIBLE and all(np.all(each.value(1e-5)) for each in problem.constraints)


def _gap(problem: Any, is_optimal: bool) -> float:
    """From the solver's own objective and bound, which lack any constant. It is infinite if no bound is known."""
    stats = problem.solver_stats.extra_stats
    if hasattr(stats, "mip_dual_bound"):  # HiGHS
        difference = stats.objective_function_value - stats.mip_dual_bound
    elif hasattr(stats, "ObjBound"):  # Gurobi
        difference = stats.ObjVal - stats.ObjBound
    elif isinstance(stats, dict) and hasattr(stats.get("model"), "getDualbound"):  # SCIP
        difference = stats["model"].getPrimalbound() - stats["model"].getDualbound()
    else:
        return 0.0 if is_optimal else np.inf
    return float(abs(difference) / (abs(problem.value) or 1.0))


def _duals(problem: Any, h: Horizon) -> Callable[[], duals.Duals] | None:
    """Of the constraints labelled "lower" and "upper", whose entries are those of `h.low` and `h.high`."""
    labelled = {constraint.label: constraint.dual_value for constraint in problem.constraints}
    found = {}
    for side, rows in (("lower", h.low), ("upper", h.high)):
        values = labelled.get(side) if rows.size else np.zeros(0)
        if values is None or np.size(values) < rows.size:
            return None
        found[side] = duals.by_row(h, rows, values)
    return found.copy if labelled.keys() & found.keys() else None


def write(problem: Any, path: Path) -> None:
    """cvxpy has no writer of its own, and names the entries of some shapes in a way that HiGHS refuses."""
    import highspy

    if problem.is_mixed_integer():
        raise InputError(f"{path}: a model with integers is written from its Pyomo form, so define to_pyomo.")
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
