"""The paper's control law: the unconstrained QP's optimum in closed form.

    u* = (ZᵀQZ + DᵀRD)⁻¹ (ZᵀQ (reference - free) + DᵀR u_before - b)

This is the paper's Δu* = (ZᵀQZ + R)⁻¹ (ZᵀQ (y_ref - W x_a) - b), written in u, where Z is sparse. With frozen
prediction the matrix is the same throughout a hydraulic period, so it is factorised once for each.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse.linalg import splu

from formulations.unconstrained_qp import cvxpy_objective
from wqopt.arrays import Floats, Sparse
from wqopt.modeling import Formulation, Horizon
from wqopt.modeling.solvers import Choice

_DENSE_UP_TO = 2000


class AnalyticalLaw(Formulation):
    """The unconstrained optimum in closed form, with no solver."""

    kind = "closed form"
    uses_reference = True
    uses_bounds = False

    _factorised: tuple[Sparse, Floats, Floats, Callable[[Floats], Floats]] | None = None

    def direct(self, horizon: Horizon, solver: Choice | None = None) -> tuple[Floats, float]:
        h = horizon
        error = h.reference - h.free
        pull = h.Z.T @ (h.Q * error) + h.R * h.u_before - h.b  # DᵀR u_before: only the first block is not zero
        u = self._inverse(h)(pull)
        return u, 0.5 * float(h.Q @ error**2 + h.R @ h.u_before**2 - pull @ u)

    def to_cvxpy(self, horizon: Horizon) -> Any:
        import cvxpy as cp

        dose = cp.Parameter(horizon.shape, name="dose", value=self.direct(horizon)[0].reshape(horizon.shape))
        return cp.Problem(cp.Minimize(cvxpy_objective(horizon, dose)))

    def to_pyomo(self, horizon: Horizon) -> Any:
        import pyomo.environ as pyo

        u, objective = self.direct(horizon)
        m = pyo.ConcreteModel("analytical_law")
        m.blocks, m.boosters = pyo.RangeSet(0, horizon.shape[0] - 1), pyo.Set(initialize=horizon.boosters)
        m.dose = pyo.Param(m.blocks, m.boosters, initialize=dict(zip(m.blocks * m.boosters, u.tolist(), strict=True)))
        m.objective = pyo.Objective(expr=objective)
        return m

    def _inverse(self, h: Horizon) -> Callable[[Floats], Floats]:
        if self._factorised:
            Z, Q, R, inverse = self._factorised
            if Z is h.Z and np.array_equal(Q, h.Q) and np.array_equal(R, h.R):
                return inverse
        H = h.quadratic(tracking=True).H
        if len(h.b) <= _DENSE_UP_TO:
            inverse = partial(cho_solve, cho_factor(H.toarray()), check_finite=False)
        else:
            inverse = splu(H.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).solve
        self._factorised = h.Z, h.Q, h.R, inverse
        return inverse
