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

_RELATIVE_GAP = 1e-4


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


def choose(model: Any, count: int, time_limit_s: float) -> Chosen:
    from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
    from pyomo.contrib.solver.solvers.highs import Highs

    model.count = count
    results = Highs().solve(
        model,
        time_limit=time_limit_s,
        rel_gap=_RELATIVE_GAP,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
    )
    if results.solution_status not in (SolutionStatus.optimal, SolutionStatus.feasible):
        reason = results.termination_condition.name
        raise WqoptError(f"HiGHS found no sites for {count} boosters ({reason}). Try a longer siting.time_limit.")
    results.solution_loader.load_vars()
    built = [i for i, variable in enumerate(model.built.values()) if variable.value > 0.5]
    timed_out = results.termination_condition == TerminationCondition.maxTimeLimit
    return Chosen(built, max(results.objective_bound or 0.0, 0.0), timed_out)
