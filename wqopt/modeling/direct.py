"""Quadratic programs in the moves alone, solved without a modelling layer.

Few of a horizon's rows matter. A hard row joins the QP only once it is violated. Soft rows never become constraints:
their penalty is piecewise quadratic in u, so Newton's method, with a small QP for each step, ends at the optimum.
"""

from collections.abc import Callable
from functools import partial
from time import perf_counter

import numpy as np
from scipy import sparse
from scipy.optimize import brentq

from wqopt.arrays import Floats, Ints, Sparse
from wqopt.errors import InputError
from wqopt.modeling import duals
from wqopt.modeling.horizon import Horizon, Quadratic
from wqopt.modeling.qp import QP, solve_qp
from wqopt.modeling.solution import SolveError
from wqopt.modeling.solvers import Choice
from wqopt.support import limits
from wqopt.transport.primitives import compiled

_FEASIBLE_MG_PER_L = 1e-7
_CONVERGED = 1e-12
_ITERATIONS = 2000


class Optimum(tuple[Floats, float]):
    """u and the objective. A formulation's `direct` that returns it as it is has duals too."""

    make_duals: Callable[[], duals.Duals]


def minimise_free(objective: Quadratic, solver: Choice) -> tuple[Floats, float]:
    """The minimum of a quadratic with no constraints."""
    u = solve_qp(QP(objective.H, objective.g), solver, perf_counter() + solver.time_limit_s)
    return u, _value(objective, u)


def minimise_bounded(objective: Quadratic, h: Horizon, solver: Choice) -> tuple[Floats, float]:
    """The minimum of a quadratic plus the horizon's shortfall penalty, within its bounds."""
    optimum = Optimum(_minimum_within_bounds(objective, h, solver))
    optimum.make_duals = partial(duals.at_optimum, objective, h, optimum[0])
    return optimum


def _minimum_within_bounds(objective: Quadratic, h: Horizon, solver: Choice) -> tuple[Floats, float]:
    hard = _HardRows(h, solver)
    if h.hard:
        u = hard.minimum(objective.H, objective.g, np.arange(len(h.b)))
        return u, _value(objective, u)
    if not h.knee:
        raise InputError("The direct solve needs objective.shortfall_knee_mg_per_l above 0. Use cvxpy or pyomo for 0.")
    limits.check("moves in a dense QP", len(h.b), limits.DENSE_VARIABLES, 'Use solver.backend = "cvxpy".')
    only_raises = h.Z.data.min(initial=0) >= 0
    rows = h.low[h.free[h.low] < h.lower[h.low]] if only_raises else h.low
    Z, wanted, penalty = h.Z[rows], (h.lower - h.free)[rows], h.penalty[rows]
    curvature, H = penalty / h.knee, objective.H.toarray()
    u = hard.feasible_towards(h.u_guess)
    shortfall = wanted - Z @ u
    for _ in range(_ITERATIONS):
        hessian, gradient = H.copy(), H @ u + objective.g
        smooth_gradient = gradient.copy()
        _add_penalty(Z.indptr, Z.indices, Z.data, shortfall, curvature, h.knee, hessian, gradient)
        # A dose at zero that gains nothing by rising stays there, unless some constraint could force it up.
        moving = np.flatnonzero((u > 0) | (gradient < 0) | (not only_raises) | bool(h.ramped.size))
        step = hard.minimum(hessian[np.ix_(moving, moving)], (gradient - hessian @ u)[moving], moving) - u
        if -gradient @ step <= _CONVERGED * (1 + abs(objective.g) @ u):
            break
        rise = Z @ step
        length = _line_search(smooth_gradient @ step, step @ H @ step, shortfall, rise, curvature, h.knee)
        if length * abs(step).max() < 1e-12:
            break
        u, shortfall = u + length * step, shortfall - length * rise
    else:
        raise SolveError("failed", f"The direct solve did not converge in {_ITERATIONS} iterations.")
    within = np.clip(shortfall, 0, h.knee)
    return u, _value(objective, u) + float(curvature @ (within * (np.maximum(shortfall, 0) - within / 2)))


def _value(objective: Quadratic, u: Floats) -> float:
    return float(u @ (0.5 * (objective.H @ u) + objective.g)) + objective.constant


@compiled
def _add_penalty(
    starts: Ints, columns: Ints, Z: Floats, shortfall: Floats, curvature: Floats, knee: float, H: Floats, g: Floats
) -> None:
    for row in range(len(shortfall)):
        if shortfall[row] <= 0:
            continue
        entries = range(np.uint64(starts[row]), np.uint64(starts[row + 1]))
        slope = curvature[row] * min(shortfall[row], knee)
        for i in entries:
            g[np.uint64(columns[i])] -= slope * Z[i]
        if shortfall[row] < knee:
            for i in entries:
                weighted, line = curvature[row] * Z[i], np.uint64(columns[i])
                for j in entries:
                    H[line, np.uint64(columns[j])] += weighted * Z[j]


def _line_search(slope: float, bend: float, shortfall: Floats, rise: Floats, curvature: Floats, knee: float) -> float:
    """The share of a step at which the objective is least."""
    short = np.maximum(shortfall, shortfall - rise) > 0
    shortfall, rise = shortfall[short], rise[short]
    pull = curvature[short] * rise

    def derivative(length: float) -> float:
        return slope + bend * length - pull @ (shortfall - length * rise).clip(0, knee)

    if derivative(1.0) <= 0:
        return 1.0
    return 0.0 if derivative(0.0) >= 0 else brentq(derivative, 0.0, 1.0, xtol=1e-14, rtol=1e-6)


class _HardRows:
    """bottom ≤ M u ≤ top: the bounds that must hold, of which only those found violated go to the solver."""

    def __init__(self, h: Horizon, solver: Choice) -> None:
        self._M, self._bottom, self._top = h.Z, h.lower - h.free, h.upper - h.free
        if not h.hard:
            self._M, self._bottom, self._top = h.Z[h.high], np.full(len(h.high), -np.inf), self._top[h.high]
        if h.ramped.size:
            self._M = sparse.vstack([self._M, h.D], format="csr")
            self._bottom, self._top = (
                np.r_[self._bottom, h.u_before - h.du_max],
                np.r_[self._top, h.u_before + h.du_max],
            )
        self._u_min, self._u_max, self._is_hard = h.u_min, h.u_max, h.hard
        self._solver, self._deadline = solver, perf_counter() + solver.time_limit_s
        self._working = np.zeros((2, len(self._top)), bool)
        self._G: Floats | Sparse | None = None
        self._limit: Floats | None = None
        if h.hard:
            self._admit(h.u_min)

    def feasible_towards(self, guess: Floats) -> Floats:
        """The point nearest the guess on the line to it from the least doses, which soft bounds always allow."""
        start, change = self._M @ self._u_min, self._M @ (guess - self._u_min)
        room = np.maximum(np.where(change > 0, self._top - start, start - self._bottom), 0)
        over = abs(change) > room + _FEASIBLE_MG_PER_L
        return self._u_min + np.min(room[over] / abs(change[over]), initial=1.0) * (guess - self._u_min)

    def minimum(self, H: Floats | Sparse, g: Floats, moving: Ints) -> Floats:
        """The QP's solution in the `moving` doses, with the others at zero."""
        u, top = np.zeros(len(self._u_max)), self._u_max[moving]
        while moving.size:
            G = self._G if self._G is None or len(moving) == len(u) else self._G[:, moving]
            u[moving] = solve_qp(QP(H, g, G, self._limit, top), self._solver, self._deadline).clip(0, top)
            if not self._admit(u):
                break
        return u

    def _admit(self, u: Floats) -> bool:
        level = self._M @ u
        violated = np.array([level - self._top, self._bottom - level]) > _FEASIBLE_MG_PER_L
        if not (violated & ~self._working).any():
            return False
        self._working |= violated
        side, rows = np.nonzero(self._working)
        G, sign = self._M[rows], 1.0 - 2 * side
        if not np.diff(G.indptr).all():
            raise SolveError("infeasible", "A bound is broken where no dose has any effect.")
        G.data *= np.repeat(sign, np.diff(G.indptr))
        self._G = G if self._is_hard else G.toarray()
        self._limit = np.where(side, -self._bottom[rows], self._top[rows])
        return True
