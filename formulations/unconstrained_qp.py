"""The paper's unconstrained QP.

    minimise  ½ (reference - y)ᵀQ(reference - y) + ½ ΔuᵀRΔu + bᵀu
    where     y = free + Z u,   Δu = D u - u_before

Nothing keeps u positive: the controller clips it.
"""

from typing import Any

import numpy as np

from wqopt.arrays import Floats
from wqopt.modeling import Formulation, Horizon, pyomo_quadratic
from wqopt.modeling.solvers import Choice


class UnconstrainedQP(Formulation):
    """Tracking, smoothness and cost, through a solver."""

    uses_reference = True
    uses_bounds = False

    def to_cvxpy(self, horizon: Horizon) -> Any:
        import cvxpy as cp

        return cp.Problem(cp.Minimize(cvxpy_objective(horizon, cp.Variable(horizon.shape, name="dose"))))

    def to_pyomo(self, horizon: Horizon) -> Any:
        import pyomo.environ as pyo

        h, m = horizon, pyo.ConcreteModel("unconstrained_qp")
        m.blocks, m.boosters = pyo.RangeSet(0, h.shape[0] - 1), pyo.Set(initialize=h.boosters)
        m.dose = pyo.Var(m.blocks, m.boosters, initialize=0)
        u = list(m.dose.values())
        m.tracking = pyo.Expression(expr=pyomo_quadratic(h.tracking(), u))
        m.smoothness = pyo.Expression(expr=pyomo_quadratic(h.smoothness(), u))
        m.cost = pyo.Expression(expr=pyo.quicksum(b * move for b, move in zip(h.b.tolist(), u, strict=True)))
        m.objective = pyo.Objective(expr=m.tracking + m.smoothness + m.cost)
        return m

    def direct(self, horizon: Horizon, solver: Choice) -> tuple[Floats, float]:
        from wqopt.modeling.direct import minimise_free

        return minimise_free(horizon.quadratic(tracking=True), solver)


def cvxpy_objective(h: Horizon, dose: Any) -> Any:
    import cvxpy as cp

    u = cp.vec(dose, order="C")
    tracking = 0.5 * cp.sum_squares(cp.multiply(np.sqrt(h.Q), h.free + h.Z @ u - h.reference))
    smoothness = 0.5 * cp.sum_squares(cp.multiply(np.sqrt(h.R), h.D @ u - h.u_before))
    return tracking + smoothness + h.b @ u
