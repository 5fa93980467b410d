"""A sparse solver for many moves under soft bounds: Bertsekas's projected Newton method.

At the optimum most moves are zero, and few rows lie within their knee. The Hessian of the other moves is then the
objective's own, which is banded, plus a term of low rank, so a step's cost grows only linearly with the moves.

Rows take part once a plan comes near their bounds. The hard ones get an augmented Lagrangian, which makes them rows of
the same penalty.
"""

from time import perf_counter
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.linalg.lapack import dtbtrs
from scipy.sparse.csgraph import reverse_cuthill_mckee

from wqopt.arrays import Floats, Mask, Sparse
from wqopt.modeling.horizon import Horizon, Quadratic
from wqopt.modeling.penalty import Penalty
from wqopt.modeling.solution import SolveError
from wqopt.modeling.solvers import FEASIBLE_MG_PER_L

_NEAR_MG_PER_L, _NEAR_A_LIMIT_MG_PER_L = 0.02, 0.5
"""A new plan seldom moves a tap further than the first, or a booster's outflow than the second. They decide only the
time taken, and never the answer."""
_FIRST_WEIGHT, _WEIGHT_FACTOR, _HIGHEST_WEIGHT = 1.0, 10.0, 1e9
"""Of a hard row's squared excess. It is raised in each round that leaves some."""
_NO_KNEE = 1e30
_CONVERGED, _ROUNDING = 1e-12, 1e-8
"""Shares of the objective that a Newton step may still promise: at the optimum, and where rounding hides any gain."""
_SUFFICIENT, _SHORTEST, _AT_A_BOUND_MG_PER_L = 1e-4, 1e-14, 1e-9
_ROUNDS, _ITERATIONS = 60, 2000


def suits(h: Horizon) -> bool:
    """The objective must be smooth and strictly convex, and the bounds sure to leave some plan."""
    return not h.hard and h.knee > 0 and bool((h.R > 0).all())


def minimum(objective: Quadratic, h: Horizon, deadline: float) -> tuple[Floats, float]:
    """Of a strictly convex quadratic plus the shortfall penalty, within the horizon's bounds: u, and that penalty."""
    u, hard = h.u_guess.clip(0, h.u_max), _HardRows(h)
    is_soft = np.zeros(len(h.free), bool)
    for round_ in range(_ROUNDS):
        y = h.free + h.Z @ u
        keeps_the_hard = hard.follow(u, y)
        if round_ and keeps_the_hard and not ((y < h.lower) & ~is_soft).any():
            short = Penalty.of(h, np.flatnonzero(y < h.lower))
            return u, short.value(short.shortfall(u))
        is_soft |= y < h.lower + _NEAR_MG_PER_L
        u = _within_the_box(objective, hard.added_to(Penalty.of(h, np.flatnonzero(is_soft))), u, h.u_max, deadline)
    raise SolveError("failed", f"The bounds did not settle in {_ROUNDS} rounds.")


class _HardRows:
    """The upper bounds, and then both sides of the limits on change, with their multipliers."""

    def __init__(self, h: Horizon) -> None:
        self._h, self._weight, self._ramps = h, _FIRST_WEIGHT, h.D[h.ramped]
        self._multipliers = np.zeros(len(h.high) + 2 * len(h.ramped))
        self._is_working, self._excess = np.zeros(len(self._multipliers), bool), self._multipliers
        self._u = h.u_guess

    def follow(self, u: Floats, y: Floats) -> bool:
        """Move the multipliers by a plan's excess. Return whether it keeps the bounds, and lies on those that bind."""
        h = self._h
        change, most = self._ramps @ u - h.u_before[h.ramped], h.du_max[h.ramped]
        self._u, self._excess = u, np.concatenate([(y - h.upper)[h.high], change - most, -change - most])
        error = np.maximum(self._excess, -self._multipliers / self._weight)
        self._multipliers = self._multipliers + self._weight * error * self._is_working
        if abs(error[self._is_working]).max(initial=0) > FEASIBLE_MG_PER_L:
            self._weight = min(_WEIGHT_FACTOR * self._weight, _HIGHEST_WEIGHT)
        self._is_working |= self._excess > -_NEAR_A_LIMIT_MG_PER_L
        return bool(abs(error).max(initial=0) <= FEASIBLE_MG_PER_L)

    def added_to(self, soft: Penalty) -> Penalty:
        h, is_working = self._h, self._is_working
        if not is_working.any():
            return soft
        is_high, is_rise, is_fall = np.split(is_working, [len(h.high), len(h.high) + len(h.ramped)])
        Z = sparse.vstack([-h.Z[h.high[is_high]], -self._ramps[is_rise], self._ramps[is_fall]], format="csr")
        wanted = (self._excess + self._multipliers / self._weight)[is_working] + Z @ self._u
        hard = wanted, np.full(len(wanted), self._weight), np.full(len(wanted), _NO_KNEE)
        return Penalty(sparse.vstack([soft.Z, Z], format="csr"), *map(np.concatenate, zip(soft[1:], hard, strict=True)))


def _within_the_box(objective: Quadratic, penalty: Penalty, u: Floats, top: Floats, deadline: float) -> Floats:
    """The minimum of their sum for 0 ≤ u ≤ top, from a start."""
    H, transposed, shortfall = objective.H, penalty.Z.T, penalty.shortfall(u)
    for _ in range(_ITERATIONS):
        if perf_counter() > deadline:
            raise SolveError("timed-out", "")
        smooth = H @ u + objective.g
        gradient = smooth - transposed @ penalty.slopes(shortfall)
        curved = np.flatnonzero((shortfall > 0) & (shortfall < penalty.knee))
        A = penalty.Z[curved]
        A.data *= np.sqrt(penalty.curvature[curved]).repeat(np.diff(A.indptr))
        step = _newton_step(H, A, gradient, u <= 0, u >= top)
        if -gradient @ step <= _CONVERGED * (1 + abs(objective.g) @ u):
            return u
        moved = _backtracked(H, penalty, _Point(u, shortfall, smooth, gradient), step, top)
        if moved is None:
            if -gradient @ step > _ROUNDING * (1 + abs(objective.g) @ u):
                raise SolveError("failed", "Newton's method found no way down, short of the optimum.")
            return u
        u = _onto_near_bounds(u + moved, top)
        shortfall = penalty.shortfall(u)
    raise SolveError("failed", f"Newton's method did not converge in {_ITERATIONS} iterations.")


class _Point(NamedTuple):
    u: Floats
    shortfall: Floats
    smooth_gradient: Floats
    """Of the quadratic alone."""
    gradient: Floats


def _backtracked(H: Sparse, penalty: Penalty, at: _Point, step: Floats, top: Floats) -> Floats | None:
    """The change of u by Armijo's rule, along the step as the box bends it. None if no length gains enough."""
    length = penalty.best_length(at.shortfall, penalty.Z @ step, float(at.smooth_gradient @ step), step @ (H @ step))
    before = penalty.value(at.shortfall)
    while True:
        moved = (at.u + length * step).clip(0, top) - at.u
        gain = before - penalty.value(at.shortfall - penalty.Z @ moved) - moved @ (at.smooth_gradient + H @ moved / 2)
        if gain >= -_SUFFICIENT * (at.gradient @ moved) > 0:
            return moved
        if (length := length / 2) < _SHORTEST:
            return None


def _onto_near_bounds(u: Floats, top: Floats) -> Floats:
    """A move just inside a bound would count as free, and let no step be longer than its way there."""
    return np.where(u < _AT_A_BOUND_MG_PER_L, 0.0, np.where(u > top - _AT_A_BOUND_MG_PER_L, top, u))


def _newton_step(H: Sparse, A: Sparse, gradient: Floats, is_low: Mask, is_high: Mask) -> Floats:
    """For the Hessian H + AᵀA. A move at a bound stays there if it would be pushed beyond it."""
    step, is_free = -gradient, np.ones(len(gradient), bool)
    for attempt in range(2):
        is_pushed_out = is_free & ((is_low & (step <= 0)) | (is_high & (step >= 0)))
        if attempt and not is_pushed_out.any():
            break
        is_free &= ~is_pushed_out
        step, free = np.zeros(len(step)), np.flatnonzero(is_free)
        if free.size:
            step[free] = _solved(H[free][:, free], A[:, free], -gradient[free])
    return step


def _solved(H: Sparse, A: Sparse, b: Floats) -> Floats:
    """x in (H + AᵀA) x = b. If A has far fewer rows than columns, it is found by Woodbury's identity."""
    if 2 * A.shape[0] >= len(b):
        dense = A.toarray()
        return _by_cholesky(dense.T @ dense + H.toarray(), b)
    order = reverse_cuthill_mckee(H, symmetric_mode=True)  # which puts each booster's moves together
    L, x = _banded_factor(H[order][:, order]), np.empty(len(b))
    B, c = _forward(L, A[:, order].toarray().T), _forward(L, b[order])
    if A.shape[0]:
        c -= B @ _by_cholesky(np.eye(A.shape[0]) + B.T @ B, B.T @ c)
    x[order] = dtbtrs(L, c, "L", "T")[0]
    return x


def _forward(L: Floats, columns: Floats) -> Floats:
    """L⁻¹ times them."""
    return dtbtrs(L, columns, "L", overwrite_b=True)[0] if columns.size else columns


def _banded_factor(H: Sparse) -> Floats:
    """L in H = L Lᵀ, by diagonal."""
    lower = sparse.tril(H, format="coo")
    diagonals = np.zeros(((lower.row - lower.col).max() + 1, H.shape[0]))
    diagonals[lower.row - lower.col, lower.col] = lower.data
    return linalg.cholesky_banded(diagonals, lower=True, check_finite=False)


def _by_cholesky(matrix: Floats, b: Floats) -> Floats:
    return linalg.cho_solve(linalg.cho_factor(matrix, overwrite_a=True, check_finite=False), b, check_finite=False)
