"""The paper's bounded QP, in the moves alone.

    minimise    bᵀu + ½ ΔuᵀRΔu + Σ penalty · huber(s)  [+ ½ (reference - y)ᵀQ(reference - y)]
    subject to  y = free + Z u,   Δu = D u - u_before
                lower - s ≤ y ≤ upper,   s ≥ 0
                0 ≤ u ≤ u_max,   |Δu| ≤ du_max

huber(s) is s² / (2 knee) up to the knee, and s - knee / 2 beyond. Hard bounds have no s. The tracking term is there
only if the study gives a reference.

To make a formulation of your own from this file, keep one of the three methods and delete the others.
"""

from typing import Any

import numpy as np

from wqopt.arrays import Floats
from wqopt.modeling import Formulation, Horizon, pyomo_outputs, pyomo_quadratic, pyomo_rows
from wqopt.modeling.solvers import Choice


class CondensedQP(Formulation):
    """Least chlorine within bounds on concentrations and doses."""

    allows_screening = True

    def to_cvxpy(self, horizon: Horizon) -> Any:
        import cvxpy as cp

        h = horizon
        dose = cp.Variable(h.shape, name="dose", bounds=[0, h.u_max.reshape(h.shape)])
        u = cp.vec(dose, order="C")
        du = h.D @ u - h.u_before

        objective = h.b @ u
        if h.R.any():
            objective += 0.5 * cp.sum_squares(cp.multiply(np.sqrt(h.R), du))
        if h.has_reference:
            objective += 0.5 * cp.sum_squares(cp.multiply(np.sqrt(h.Q), h.free + h.Z @ u - h.reference))

        constraints = [(h.free[h.high] + h.Z[h.high] @ u <= h.upper[h.high]).set_label("upper")]
        if h.low.size:
            s = 0 if h.hard else cp.Variable(h.low.size, name="shortfall", nonneg=True)
            constraints.append((h.free[h.low] + h.Z[h.low] @ u >= h.lower[h.low] - s).set_label("lower"))
            if not h.hard:
                objective += h.penalty[h.low] @ (cp.huber(s, h.knee) / (2 * h.knee) if h.knee else s)
        if h.ramped.size:
            constraints.append((cp.abs(du[h.ramped]) <= h.du_max[h.ramped]).set_label("ramp"))
        return cp.Problem(cp.Minimize(objective), constraints)

    def to_pyomo(self, horizon: Horizon) -> Any:
        import pyomo.environ as pyo

        h, m = horizon, pyo.ConcreteModel("condensed_qp")
        m.blocks, m.boosters = pyo.RangeSet(0, h.shape[0] - 1), pyo.Set(initialize=h.boosters)
        m.low, m.high, m.ramped = (pyo.Set(initialize=rows.tolist()) for rows in (h.low, h.high, h.ramped))
        u_max = dict(zip(m.blocks * m.boosters, h.u_max.tolist(), strict=True))
        m.dose = pyo.Var(m.blocks, m.boosters, bounds=lambda m, *move: (0, u_max[move]), initialize=0)
        u = list(m.dose.values())
        y, du = pyomo_outputs(h, u), pyomo_rows(h.D, u, -h.u_before)

        m.cost = pyo.Expression(expr=pyo.quicksum(b * move for b, move in zip(h.b.tolist(), u, strict=True)))
        m.smoothness = pyo.Expression(expr=pyomo_quadratic(h.smoothness(), u) if h.R.any() else 0)
        m.tracking = pyo.Expression(expr=pyomo_quadratic(h.tracking(), u) if h.has_reference else 0)

        # The shortfall is split into a squared part and a linear one; the cheapest split is huber(s).
        m.soft = pyo.Set(initialize=[] if h.hard else m.low)
        m.near = pyo.Var(m.soft, bounds=(0, None if h.knee else 0))
        m.far = pyo.Var(m.soft, bounds=(0, None))
        s = {i: m.near[i] + m.far[i] for i in m.soft}
        huber = {i: m.far[i] + (m.near[i] ** 2 / (2 * h.knee) if h.knee else 0) for i in m.soft}
        m.penalty = pyo.Expression(expr=pyo.quicksum(float(h.penalty[i]) * huber[i] for i in m.soft))

        m.lower = pyo.Constraint(m.low, rule=lambda m, i: y[i] + s.get(i, 0) >= h.lower[i])
        m.upper = pyo.Constraint(m.high, rule=lambda m, i: y[i] <= h.upper[i])
        m.ramp = pyo.Constraint(m.ramped, rule=lambda m, i: (-h.du_max[i], du[i], h.du_max[i]))
        m.objective = pyo.Objective(expr=m.cost + m.smoothness + m.tracking + m.penalty)
        return m

    def direct(self, horizon: Horizon, solver: Choice) -> tuple[Floats, float]:
        from wqopt.modeling.direct import minimise_bounded

        return minimise_bounded(horizon.quadratic(tracking=horizon.has_reference), horizon, solver)
