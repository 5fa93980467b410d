"""Solving and counting Pyomo models."""

import logging
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.core.expr.numeric_expr import LinearExpression
from pyomo.opt import TerminationCondition
from pyomo.repn import generate_standard_repn
from scipy import sparse

from wqopt.arrays import Sparse
from wqopt.modeling import duals, selection
from wqopt.modeling.convexity import require_convex
from wqopt.modeling.horizon import Horizon
from wqopt.modeling.solution import Sizes, SolveError
from wqopt.modeling.solvers import Answer, Choice, Kind, Run

_INFEASIBLE = (TerminationCondition.infeasible, TerminationCondition.infeasibleOrUnbounded)
_WITHOUT_DUALS = ("scip", "scip_direct")
_CONVEX_ONLY = ("highs", "appsi_highs")


def candidates() -> list[str]:
    """The ones to list. Any other that Pyomo knows works by name too."""
    return ["cbc", "cplex", "glpk", "gurobi", "highs", "ipopt", "mosek", "scip", "scip_direct", "xpress"]


def _tiny(kind: Kind) -> Any:
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(domain=pyo.Integers if kind.startswith("MI") else pyo.Reals), pyo.Var(bounds=(0, 9))
    model.floor = pyo.Constraint(expr=model.x >= 0.5)
    if kind == "SOCP":
        model.cone = pyo.Constraint(expr=model.x**2 <= model.y**2)
    model.objective = pyo.Objective(expr=model.y + (model.x**2 if kind.endswith("QP") else model.x))
    return model


def try_out(choice: Choice) -> None:
    run(_tiny(choice.kind), choice)


def run(model: Any, choice: Choice) -> Any:
    """Pyomo's results, which are not yet loaded into the model."""
    settings = {"timelimit": choice.time_limit_s, "options": choice.options(), "tee": choice.is_verbose}
    return pyo.SolverFactory(choice.name).solve(model, load_solutions=False, **settings)


@cache
def fits(name: str, kind: Kind) -> bool:
    """Pyomo's interfaces do not agree on how to say what they can do, so the solver is tried."""
    if name not in pyo.SolverFactory:  # it would run any program of that name
        return False
    try:
        with LoggingIntercept(module="pyomo", level=logging.CRITICAL):
            solver, model = pyo.SolverFactory(name), _tiny(kind)
            if not (solver.available(exception_flag=False) and pyo.check_optimal_termination(solver.solve(model))):
                return False
            return not kind.startswith("MI") or abs(model.x.value - 1) < 1e-6  # some ignore integers
    except Exception:
        return False


def emit(formulation: Any, horizon: Horizon, choice: Choice) -> Any:
    return formulation.to_pyomo(horizon)


def sizes(model: Any) -> Sizes:
    parts = model.component_data_objects((pyo.Constraint, pyo.Objective), active=True)
    return Sizes(model.nvariables(), model.nconstraints(), sum(_coefficients(part.expr) for part in parts))


def _coefficients(node: Any) -> int:
    if isinstance(node, LinearExpression):
        return sum(not isinstance(term, int | float) for term in node.args)
    if hasattr(node, "args"):
        return sum(map(_coefficients, node.args))
    return int(hasattr(node, "is_variable_type") and node.is_variable_type())


def prepare(model: Any, horizon: Horizon, choice: Choice) -> Run:
    """Pyomo hands the model to the solver as part of the solve, so that time counts there."""
    if choice.name in _CONVEX_ONLY and (H := _hessian(_objective(model))).nnz:
        if _has_integers(model):
            raise selection.misdeclared("MIQP", choice)
        require_convex(H, choice.name)
    return lambda: _solve(model, horizon, choice)


def _has_curved_constraints(model: Any) -> bool:
    constraints = model.component_data_objects(pyo.Constraint, active=True)
    return any(each.body.polynomial_degree() not in (0, 1) for each in constraints)


def _objective(model: Any) -> Any:
    return next(model.component_data_objects(pyo.Objective, active=True))


def _has_integers(model: Any) -> bool:
    return any(not (each.is_continuous() or each.fixed) for each in model.component_data_objects(pyo.Var))


def _hessian(objective: Any) -> Sparse:
    """Of what is minimised, in the variables that have a quadratic term."""
    terms = generate_standard_repn(objective.expr)
    places: dict[int, int] = {}
    pairs = [[places.setdefault(id(each), len(places)) for each in pair] for pair in terms.quadratic_vars]
    half = sparse.coo_array((terms.quadratic_coefs, np.reshape(pairs, (-1, 2)).T.astype(int)), (len(places) + 1,) * 2)
    return (1 if objective.is_minimizing() else -1) * (half + half.T)


def _solve(model: Any, horizon: Horizon, choice: Choice) -> Answer:
    if not model.nvariables():
        return Answer(horizon.moves(model), float(pyo.value(_objective(model))))
    has_integers = _has_integers(model)
    if not (has_integers or choice.name in _WITHOUT_DUALS or model.component("dual") is not None):
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    try:
        is_optimal, bound = solved(model, choice, has_integers)
    except Exception:
        if choice.name in _CONVEX_ONLY and _has_curved_constraints(model):
            raise selection.misdeclared("SOCP", choice) from None
        raise
    u, objective = horizon.moves(model), float(pyo.value(_objective(model)))
    if not has_integers:
        return Answer(u, objective, _duals(model, horizon))
    return Answer(u, objective, gap=abs(objective - bound) / (abs(objective) or 1.0), is_optimal=is_optimal)


def solved(model: Any, choice: Choice, has_integers: bool) -> tuple[bool, float]:
    """Give the model's variables their values. Return whether those are optimal, and the bound on the objective."""
    results = run(model, choice)
    condition, is_optimal = results.solver.termination_condition, pyo.check_optimal_termination(results)
    if condition in _INFEASIBLE:
        raise SolveError("infeasible", f"{choice.name} finds the model infeasible.")
    timed_out = condition == TerminationCondition.maxTimeLimit
    is_at_a_limit = timed_out or condition == TerminationCondition.maxIterations
    if not (is_optimal or (is_at_a_limit and has_integers and len(results.solution))):
        raise SolveError("timed-out" if timed_out else "failed", f"{choice.name} ended with the status {condition}.")
    with LoggingIntercept(module="pyomo", level=logging.CRITICAL):  # it warns of a solve that was cut short
        model.solutions.load_from(results)
    bound = results.problem.lower_bound if _objective(model).is_minimizing() else results.problem.upper_bound
    if bound is None or not np.isfinite(bound):
        return is_optimal, float(pyo.value(_objective(model))) if is_optimal else -np.inf
    return is_optimal, float(bound)


def _duals(model: Any, h: Horizon) -> Callable[[], duals.Duals] | None:
    """Of the constraints `lower` and `upper`, which are indexed by row."""
    known, sides = model.component("dual"), {"lower": h.low, "upper": h.high}
    constraints = {side: model.component(side) for side in sides}
    if not isinstance(known, pyo.Suffix) or not all(isinstance(each, pyo.Constraint) for each in constraints.values()):
        return None
    try:
        values = {side: [known[constraints[side][row]] for row in rows.tolist()] for side, rows in sides.items()}
    except KeyError:
        return None
    return {side: duals.by_row(h, rows, np.array(values[side])) for side, rows in sides.items()}.copy
