"""Least chlorine plus the conditional value at risk (CVaR) of the shortfall, in Rockafellar and Uryasev's linear form.

    minimise    bᵀu + t + Σₖ eₖ / ((1 - α) K)
    subject to  lowerₖ - sₖ ≤ freeₖ + Zₖ u ≤ upperₖ,   sₖ ≥ 0
                eₖ ≥ penaltyₖᵀ sₖ - t,   eₖ ≥ 0,   t ≥ 0
                0 ≤ u ≤ u_max,   |D u - u_before| ≤ du_max

The K cases are the forecast and its scenarios, taken as equally likely. At the optimum t is the value at risk of their
priced shortfalls, and the last two terms are the mean of the worst share 1 - α of those. Hard bounds have no s.
"""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import Field
from scipy import sparse

from wqopt.arrays import Sparse
from wqopt.errors import InputError
from wqopt.modeling import Formulation, Horizon, pyomo_outputs, pyomo_rows


@dataclass(frozen=True)
class CVaRLP(Formulation):
    """Least chlorine plus the mean shortfall of the worst scenarios."""

    confidence: Annotated[float, Field(ge=0, lt=1)] = 0.8
    """α. With 0 all the cases count, and as it nears 1 only the worst does."""

    kind = "LP"
    uses_scenarios = True
    allows_screening = True

    def __post_init__(self) -> None:
        if not 0 <= self.confidence < 1:
            raise InputError(f"confidence must be at least 0 and less than 1; got {self.confidence!r}.")

    def to_cvxpy(self, horizon: Horizon) -> Any:
        import cvxpy as cp

        h, losses = with_losses(horizon)
        dose = cp.Variable(h.shape, name="dose", bounds=[0, h.u_max.reshape(h.shape)])
        u = cp.vec(dose, order="C")

        objective = h.b @ u
        constraints = [(h.free[h.high] + h.Z[h.high] @ u <= h.upper[h.high]).set_label("upper")]
        if h.low.size:
            s = 0 if h.hard else cp.Variable(h.low.size, name="shortfall", nonneg=True)
            constraints.append((h.free[h.low] + h.Z[h.low] @ u >= h.lower[h.low] - s).set_label("lower"))
            if not h.hard:
                t = cp.Variable(name="value_at_risk", nonneg=True)
                objective += t + cp.mean(cp.pos(losses @ s - t)) / (1 - self.confidence)
        if h.ramped.size:
            constraints.append((cp.abs((h.D @ u - h.u_before)[h.ramped]) <= h.du_max[h.ramped]).set_label("ramp"))
        return cp.Problem(cp.Minimize(objective), constraints)

    def to_pyomo(self, horizon: Horizon) -> Any:
        import pyomo.environ as pyo

        (h, losses), m = with_losses(horizon), pyo.ConcreteModel("cvar_lp")
        m.blocks, m.boosters = pyo.RangeSet(0, h.shape[0] - 1), pyo.Set(initialize=h.boosters)
        m.low, m.high, m.ramped = (pyo.Set(initialize=rows.tolist()) for rows in (h.low, h.high, h.ramped))
        u_max = dict(zip(m.blocks * m.boosters, h.u_max.tolist(), strict=True))
        m.dose = pyo.Var(m.blocks, m.boosters, bounds=lambda m, *move: (0, u_max[move]), initialize=0)
        m.shortfall = pyo.Var([] if h.hard else m.low, bounds=(0, None))
        u, s = list(m.dose.values()), dict(m.shortfall.items())
        y, du = pyomo_outputs(h, u), pyomo_rows(h.D, u, -h.u_before)

        m.lower = pyo.Constraint(m.low, rule=lambda m, i: y[i] + s.get(i, 0) >= h.lower[i])
        m.upper = pyo.Constraint(m.high, rule=lambda m, i: y[i] <= h.upper[i])
        m.ramp = pyo.Constraint(m.ramped, rule=lambda m, k: (-h.du_max[k], du[k], h.du_max[k]))
        m.cost = pyo.Expression(expr=pyo.quicksum(b * move for b, move in zip(h.b.tolist(), u, strict=True)))
        m.risk = pyo.Expression(expr=0)
        if s:
            loss = pyomo_rows(losses, list(s.values()))
            m.value_at_risk, m.excess = pyo.Var(bounds=(0, None)), pyo.Var(range(len(loss)), bounds=(0, None))
            m.tail = pyo.Constraint(range(len(loss)), rule=lambda m, k: m.excess[k] >= loss[k] - m.value_at_risk)
            m.risk = m.value_at_risk + pyo.quicksum(m.excess.values()) / ((1 - self.confidence) * len(loss))
        m.objective = pyo.Objective(expr=m.cost + m.risk)
        return m


def with_losses(horizon: Horizon) -> tuple[Horizon, Sparse]:
    """All the cases' rows in one horizon, and the matrix that turns its shortfalls into each case's loss."""
    h, counts = horizon.stacked(), [len(case.free) for case in (horizon, *horizon.scenarios)]
    case = np.repeat(np.arange(len(counts)), counts)[h.low]
    return h, sparse.csr_array((h.penalty[h.low], (case, np.arange(h.low.size))), shape=(len(counts), h.low.size))
