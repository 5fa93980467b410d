"""Solving and counting Pyomo models."""

import logging
from functools import cache
from typing import Any

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.core.expr.numeric_expr import LinearExpression
from pyomo.opt import TerminationCondition

from wqopt.arrays import Floats
from wqopt.modeling.horizon import Horizon
from wqopt.modeling.solution import Sizes, SolveError
from wqopt.modeling.solvers import Choice, Kind, Run

_INFEASIBLE = (TerminationCondition.infeasible, TerminationCondition.infeasibleOrUnbounded)


def candidates() -> list[str]:
    """The ones to list. Any other that Pyomo knows works by name too."""
    return ["cbc", "cplex", "glpk", "gurobi", "highs", "ipopt", "mosek", "scip", "xpress"]


def _tiny(kind: Kind) -> Any:
    model = pyo.ConcreteModel()
    model.x = pyo.Var()
    model.floor = pyo.Constraint(expr=model.x >= 1)
    model.objective = pyo.Objective(expr=model.x if kind == "LP" else model.x**2)
    return model


def try_out(choice: Choice) -> None:
    pyo.SolverFactory(choice.name).solve(_tiny(choice.kind), load_solutions=False, options=choice.options())


@cache
def fits(name: str, kind: Kind) -> bool:
    """Pyomo's interfaces do not agree on how to say what they can do, so the solver is tried."""
    if name not in pyo.SolverFactory:  # it would run any program of that name
        return False
    try:
        with LoggingIntercept(module="pyomo", level=logging.CRITICAL):
            solver = pyo.SolverFactory(name)
            return bool(solver.available(exception_flag=False)) and pyo.check_optimal_termination(
                solver.solve(_tiny(kind))
            )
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
    return lambda: _solve(model, horizon, choice)


def _solve(model: Any, horizon: Horizon, choice: Choice) -> tuple[Floats, float]:
    if model.nvariables():
        solver = pyo.SolverFactory(choice.name)
        results = solver.solve(model, load_solutions=False, timelimit=choice.time_limit_s, options=choice.options())
        condition = results.solver.termination_condition
        if condition in _INFEASIBLE:
            raise SolveError("infeasible", f"{choice.name} finds the model infeasible.")
        if not pyo.check_optimal_termination(results):
            timed_out = condition == TerminationCondition.maxTimeLimit
            raise SolveError(
                "timed-out" if timed_out else "failed", f"{choice.name} ended with the status {condition}."
            )
        model.solutions.load_from(results)
    objective = next(model.component_data_objects(pyo.Objective, active=True))
    return horizon.moves(model), float(pyo.value(objective))
