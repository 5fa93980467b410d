"""Least chlorine from pumps that are either off, or give at least a minimum dose.

    minimise    bᵀu + Σ penalty · s
    subject to  lower - s ≤ free + Z u ≤ upper,   s ≥ 0
                u_on · on ≤ u ≤ u_max · on,   on ∈ {0, 1},   |Δu| ≤ du_max
                start ≥ Δon,   start ≥ 0,   Σ start ≤ the starts that are left, for each booster and day

Δu = D u - u_before, and Δon is found alike. Hard bounds have no s.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import NonNegativeInt
from scipy import sparse

from wqopt.arrays import Floats, Sparse
from wqopt.modeling import Formulation, Horizon, pyomo_outputs, pyomo_rows


@dataclass(frozen=True)
class OnOffMILP(Formulation):
    """For pumps with a minimum dose, and a limit on their starts."""

    max_starts_per_day: NonNegativeInt | None = None
    """Of each pump, from midnight to midnight; by default any number."""

    kind = "MILP"

    def least(self, h: Horizon) -> Floats:
        """A pump at a dose of 0 has stopped. So where starts count, one without a minimum gives 1% of its most."""
        return h.u_on if self.max_starts_per_day is None else np.where(h.u_on > 0, h.u_on, 0.01 * h.u_max)

    def starts(self, h: Horizon) -> tuple[Sparse, Floats]:
        """A matrix that sums the moves' starts for each day and booster, and how many are left for each."""
        moves, count = np.arange(len(h.b)), len(h.boosters)
        totals = sparse.csr_array((np.ones(len(moves)), (h.day * count + moves % count, moves)))
        left = np.full(totals.shape[0], float(self.max_starts_per_day or 0))
        left[:count] -= h.starts_today
        return totals, left.clip(0)

    def to_cvxpy(self, horizon: Horizon) -> Any:
        import cvxpy as cp

        h = horizon
        dose, is_on = cp.Variable(h.shape, name="dose", nonneg=True), cp.Variable(h.shape, name="on", boolean=True)
        u, on = cp.vec(dose, order="C"), cp.vec(is_on, order="C")

        objective = h.b @ u
        constraints = [
            (cp.multiply(self.least(h), on) <= u).set_label("least"),
            (u <= cp.multiply(h.u_max, on)).set_label("most"),
            (h.free[h.high] + h.Z[h.high] @ u <= h.upper[h.high]).set_label("upper"),
        ]
        if h.low.size:
            s = 0 if h.hard else cp.Variable(h.low.size, name="shortfall", nonneg=True)
            constraints.append((h.free[h.low] + h.Z[h.low] @ u >= h.lower[h.low] - s).set_label("lower"))
            if not h.hard:
                objective += h.penalty[h.low] @ s
        if h.ramped.size:
            constraints.append((cp.abs((h.D @ u - h.u_before)[h.ramped]) <= h.du_max[h.ramped]).set_label("ramp"))
        if self.max_starts_per_day is not None:
            totals, left = self.starts(h)
            constraints.append((totals @ cp.pos(h.D @ on - (h.u_before > 0)) <= left).set_label("starts"))
        return cp.Problem(cp.Minimize(objective), constraints)

    def to_pyomo(self, horizon: Horizon) -> Any:
        import pyomo.environ as pyo

        h, m = horizon, pyo.ConcreteModel("on_off_milp")
        m.blocks, m.boosters = pyo.RangeSet(0, h.shape[0] - 1), pyo.Set(initialize=h.boosters)
        m.moves = pyo.RangeSet(0, len(h.b) - 1)
        m.low, m.high, m.ramped = (pyo.Set(initialize=rows.tolist()) for rows in (h.low, h.high, h.ramped))
        m.dose = pyo.Var(m.blocks, m.boosters, bounds=(0, None), initialize=0)
        m.on = pyo.Var(m.blocks, m.boosters, domain=pyo.Binary, initialize=0)
        m.shortfall = pyo.Var([] if h.hard else m.low, bounds=(0, None))
        u, on, s = list(m.dose.values()), list(m.on.values()), dict(m.shortfall.items())
        y, du = pyomo_outputs(h, u), pyomo_rows(h.D, u, -h.u_before)
        least = self.least(h).tolist()

        m.least = pyo.Constraint(m.moves, rule=lambda m, k: least[k] * on[k] <= u[k])
        m.most = pyo.Constraint(m.moves, rule=lambda m, k: u[k] <= float(h.u_max[k]) * on[k])
        m.lower = pyo.Constraint(m.low, rule=lambda m, i: y[i] + s.get(i, 0) >= h.lower[i])
        m.upper = pyo.Constraint(m.high, rule=lambda m, i: y[i] <= h.upper[i])
        m.ramp = pyo.Constraint(m.ramped, rule=lambda m, k: (-h.du_max[k], du[k], h.du_max[k]))
        if self.max_starts_per_day is not None:
            m.start = pyo.Var(m.moves, bounds=(0, None))
            (totals, left), rises = self.starts(h), pyomo_rows(h.D, on, np.where(h.u_before > 0, -1.0, 0.0))
            counts = pyomo_rows(totals, list(m.start.values()))
            m.starting = pyo.Constraint(m.moves, rule=lambda m, k: m.start[k] >= rises[k])
            m.starts = pyo.Constraint(range(len(left)), rule=lambda m, j: counts[j] <= left[j])
        m.cost = pyo.Expression(expr=pyo.quicksum(b * move for b, move in zip(h.b.tolist(), u, strict=True)))
        m.penalty = pyo.Expression(expr=pyo.quicksum(float(h.penalty[i]) * s[i] for i in s))
        m.objective = pyo.Objective(expr=m.cost + m.penalty)
        return m
