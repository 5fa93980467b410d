"""Quadratic programs in the moves alone, solved without a modelling layer.

Few of a horizon's rows matter. A hard row joins the QP only once it is violated. Soft rows never become constraints:
their penalty is piecewise quadratic in u, so Newton's method, with a small QP for each step, ends at the optimum.
For many moves those QPs are no longer small, and `newton.py` does without them.
"""

from collections.abc import Callable
from functools import partial
from time import perf_counter

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from wqopt.arrays import Floats, Ints, Mask, Sparse
from wqopt.errors import InputError
from wqopt.modeling import duals, newton
from wqopt.modeling.horizon import Horizon, Quadratic
from wqopt.modeling.penalty import Penalty
from wqopt.modeling.qp import QP, solve_qp
from wqopt.modeling.solution import SolveError
from wqopt.modeling.solvers import FEASIBLE_MG_PER_L, NEWTON, Choice, check_dense

_CONVERGED = 1e-12
_ITERATIONS = 2000
_NEAR_MG_PER_L = 0.01
"""A row this near its bound at one plan is likely to bind at the next. It decides only the time taken."""


class Optimum(tuple[Floats, float]):
    """u and the objective. A formulation's `direct` that returns it as it is has duals too."""

    make_duals: Callable[[], duals.Duals]


def minimise_free(objective: Quadratic, solver: Choice) -> tuple[Floats, float]:
    """The minimum of a quadratic with no constraints."""
    if solver.name == NEWTON:  # whose first step ends there
        u = spsolve(objective.H.tocsc(), -objective.g)
    else:
        u = solve_qp(QP(objective.H, objective.g), solver, perf_counter() + solver.time_limit_s)
    return u, _value(objective, u)


def minimise_bounded(objective: Quadratic, h: Horizon, solver: Choice) -> tuple[Floats, float]:
    """The minimum of a quadratic plus the horizon's shortfall penalty, within its bounds."""
    optimum = Optimum(_minimum_within_bounds(objective, h, solver))
    optimum.make_duals = partial(duals.at_optimum, objective, h, optimum[0])
    return optimum


def _minimum_within_bounds(objective: Quadratic, h: Horizon, solver: Choice) -> tuple[Floats, float]:
    if solver.name == NEWTON and not newton.suits(h):
        raise InputError(f"solver.name: {NEWTON} needs soft bounds, and a knee and a smoothness above 0.")
    if h.hard:
        u = _HardRows(h, solver).minimum(objective.H, objective.g, np.arange(len(h.b)))
        return u, _value(objective, u)
    if not h.knee:
        raise InputError("The direct solve needs objective.shortfall_knee_mg_per_l above 0. Use cvxpy or pyomo for 0.")
    if solver.name == NEWTON:
        u, shortfall_cost = newton.minimum(objective, h, perf_counter() + solver.time_limit_s)
    else:
        u, shortfall_cost = _by_successive_qps(objective, h, solver)
    return u, _value(objective, u) + shortfall_cost


def _by_successive_qps(objective: Quadratic, h: Horizon, solver: Choice) -> tuple[Floats, float]:
    """u, and its shortfall penalty."""
    check_dense(len(h.b))
    only_raises = h.Z.data.min(initial=0) >= 0
    penalty = Penalty.of(h, np.flatnonzero(h.free < h.lower) if only_raises else h.low)
    hard, H = _HardRows(h, solver), objective.H.toarray()
    u = hard.feasible_towards(h.u_guess)
    shortfall = penalty.shortfall(u)
    may_be_forced_up = not only_raises or bool(h.ramped.size)
    for _ in range(_ITERATIONS):
        smooth_gradient = H @ u + objective.g
        hessian, gradient = H.copy(), smooth_gradient.copy()
        penalty.add_derivatives(shortfall, hessian, gradient)
        # A dose at zero that gains nothing by rising stays there.
        (moving,) = ((u > 0) | (gradient < 0) | may_be_forced_up).nonzero()
        step = hard.minimum(hessian.take(moving, 0).take(moving, 1), (gradient - hessian @ u)[moving], moving) - u
        if -gradient @ step <= _CONVERGED * (1 + abs(objective.g) @ u):
            return u, penalty.value(shortfall)
        rise = penalty.Z @ step
        length = penalty.best_length(shortfall, rise, smooth_gradient @ step, step @ H @ step)
        if length * abs(step).max() < 1e-12:
            return u, penalty.value(shortfall)
        u, shortfall = u + length * step, shortfall - length * rise
    raise SolveError("failed", f"The direct solve did not converge in {_ITERATIONS} iterations.")


def _value(objective: Quadratic, u: Floats) -> float:
    return float(u @ (0.5 * (objective.H @ u) + objective.g)) + objective.constant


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
        over = abs(change) > room + FEASIBLE_MG_PER_L
        return self._u_min + np.min(room[over] / abs(change[over]), initial=1.0) * (guess - self._u_min)

    def minimum(self, H: Floats | Sparse, g: Floats, moving: Ints) -> Floats:
        """The QP's solution in the `moving` doses, with the others at zero."""
        u, top = np.zeros(len(self._u_max)), self._u_max[moving]
        while moving.size:
            G = self._G if self._G is None or len(moving) == len(u) else self._G[:, moving]
            u[moving] = solve_qp(QP(H, g, G, self._limit, top), self._solver, self._deadline).clip(0, top)
            if not self._admit(u):
                break
        if not self._is_hard and np.count_nonzero(self._working) > len(u) / 2:  # so many would slow the next QP
            self._work_with(self._working & (self._excess(u) > -_NEAR_MG_PER_L))
        return u

    def _admit(self, u: Floats) -> bool:
        """Whether a plan breaks any row that the solver lacked. If so, it now has them."""
        is_new = (self._excess(u) > FEASIBLE_MG_PER_L) & ~self._working
        if is_new.any():
            if not np.diff(self._M.indptr)[is_new.any(axis=0)].all():
                raise SolveError("infeasible", "A bound is broken where no dose has any effect.")
            self._work_with(self._working | is_new)
        return bool(is_new.any())

    def _excess(self, u: Floats) -> Floats:
        """Over the top, and under the bottom."""
        level = self._M @ u
        return np.array([level - self._top, self._bottom - level])

    def _work_with(self, working: Mask) -> None:
        self._working, (side, rows) = working, np.nonzero(working)
        G, sign = self._M[rows], 1.0 - 2 * side
        G.data *= np.repeat(sign, np.diff(G.indptr))
        self._G = G if self._is_hard else G.toarray()
        self._limit = np.where(side, -self._bottom[rows], self._top[rows])
