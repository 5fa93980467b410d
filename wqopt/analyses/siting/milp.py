"""Booster siting as a mixed-integer linear program.

minimise    bᵀu + penaltyᵀs
subject to  Z u + s ≥ wanted,   G u ≤ room,   s ≥ 0
            0 ≤ u[c, block] ≤ u_max · built[c],   Σ built[c] = count,   built[c] ∈ {0, 1}
"""

from typing import Any, NamedTuple

import numpy as np

from wqopt.analyses.siting.problem import Problem
from wqopt.errors import WqoptError
from wqopt.modeling import pyomo_rows
from wqopt.modeling.solution import SolveError
from wqopt.modeling.solvers import Choice


class Chosen(NamedTuple):
    candidates: list[int]
    bound: float
    """No choice has a lower objective."""
    timed_out: bool


def to_pyomo(problem: Problem, count: int) -> Any:
    import pyomo.environ as pyo

    p, m = problem, pyo.ConcreteModel("siting")
    m.candidates, m.blocks = pyo.Set(initialize=p.ids), pyo.RangeSet(0, p.blocks - 1)
    m.samples, m.peaks = pyo.Set(initialize=range(len(p.wanted))), pyo.Set(initialize=range(len(p.room)))
    m.count = pyo.Param(initialize=count, mutable=True)
    m.built = pyo.Var(m.candidates, domain=pyo.Binary)
    m.dose = pyo.Var(m.candidates, m.blocks, domain=pyo.NonNegativeReals)
    m.shortfall = pyo.Var(m.samples, domain=pyo.NonNegativeReals)
    u, u_max = list(m.dose.values()), dict(zip(m.dose, p.u_max.tolist(), strict=True))
    added, lifted = pyomo_rows(p.Z, u), pyomo_rows(p.G, u)

    m.lower = pyo.Constraint(m.samples, rule=lambda m, i: added[i] + m.shortfall[i] >= p.wanted[i])
    m.upper = pyo.Constraint(m.peaks, rule=lambda m, i: lifted[i] <= p.room[i])
    m.needs_booster = pyo.Constraint(
        m.candidates, m.blocks, rule=lambda m, c, k: m.dose[c, k] <= u_max[c, k] * m.built[c]
    )
    m.budget = pyo.Constraint(expr=pyo.quicksum(m.built.values()) == m.count)
    terms = zip(np.r_[p.b, p.penalty].tolist(), [*u, *m.shortfall.values()], strict=True)
    m.objective = pyo.Objective(expr=pyo.quicksum(weight * variable for weight, variable in terms))
    return m


def choose(model: Any, count: int, solver: Choice) -> Chosen:
    from wqopt.modeling.backends.pyomo_backend import solved

    model.count = count
    try:
        is_optimal, bound = solved(model, solver, has_integers=True)
    except SolveError as error:
        raise WqoptError(f"There are no sites for {count} boosters: {error} Try a longer siting.time_limit.") from None
    built = [i for i, variable in enumerate(model.built.values()) if variable.value > 0.5]
    return Chosen(built, max(bound, 0.0), not is_optimal)
