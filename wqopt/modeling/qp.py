"""Handing a QP to one of the solvers that qpsolvers finds, in the form that suits it."""

import warnings
from collections.abc import Iterator
from time import perf_counter
from typing import NamedTuple

import numpy as np
import qpsolvers
from qpsolvers.solvers import solve_function
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.csgraph import connected_components

from wqopt.arrays import Floats, Ints, Sparse
from wqopt.modeling.convexity import require_convex
from wqopt.modeling.horizon import without_dust
from wqopt.modeling.solution import SolveError
from wqopt.modeling.solvers import Choice
from wqopt.support import limits

_SMALLEST_PART = 200
_DENSE_SHARE = 0.1
_FASTER_DENSE = ("piqp", "proxqp")  # others accept dense matrices only to convert them


class QP(NamedTuple):
    """minimise ½ uᵀ H u + gᵀ u  subject to  G u ≤ limit  and, if there is a top,  0 ≤ u ≤ top."""

    H: Floats | Sparse
    g: Floats
    G: Floats | Sparse | None = None
    limit: Floats | None = None
    top: Floats | None = None


def solve_qp(qp: QP, solver: Choice, deadline: float) -> Floats:
    u = np.empty(len(qp.g))
    for moves, part in _parts(qp):
        u[moves] = _solve_whole(part, solver, deadline)
    return u


def _parts(qp: QP) -> Iterator[tuple[Ints | slice, QP]]:
    """Over a short horizon most boosters share no row, so a large sparse QP falls into small dense ones."""
    size = len(qp.g)
    if not sparse.issparse(qp.H) or qp.G is None or qp.limit is None or qp.top is None:
        yield slice(None), qp
        return
    graph = sparse.block_array([[qp.H, None], [qp.G, sparse.csr_array((len(qp.limit),) * 2)]], format="csr")
    labels = connected_components(graph, directed=False)[1]
    labels = (np.cumsum(np.bincount(labels[:size])) // _SMALLEST_PART)[labels]  # tiny parts are solved together
    for label in np.unique(labels):
        moves, rows = np.flatnonzero(labels[:size] == label), np.flatnonzero(labels[size:] == label)
        G, limit = (qp.G[rows][:, moves], qp.limit[rows]) if rows.size else (None, None)
        yield moves, QP(qp.H[moves][:, moves], qp.g[moves], G, limit, qp.top[moves])


def _is_full(M: Floats | Sparse | None) -> bool:
    return M is not None and bool(not sparse.issparse(M) or M.size > _DENSE_SHARE * np.prod(M.shape))


def _matrices(qp: QP, solver: str) -> list[Floats | Sparse | None]:
    prefers_dense = solver in _FASTER_DENSE and len(qp.g) <= limits.DENSE_VARIABLES and any(map(_is_full, (qp.H, qp.G)))
    if solver in qpsolvers.sparse_solvers and not prefers_dense:
        return [sparse.csc_matrix(without_dust(qp.H)), None if qp.G is None else sparse.csc_matrix(qp.G)]
    limits.check(f"moves in {solver}'s dense QP", len(qp.g), limits.DENSE_VARIABLES, "Use piqp or osqp.")
    return [M.toarray() if sparse.issparse(M) else M for M in (qp.H, qp.G)]  # type: ignore[union-attr]


def _solve_whole(qp: QP, solver: Choice, deadline: float) -> Floats:
    if qp.G is None and qp.top is None:
        # Given no constraint at all, qpsolvers passes over some solvers for SciPy's least squares. So it gets 0 ≤ 1.
        qp = qp._replace(G=sparse.csr_array((1, len(qp.g))), limit=np.ones(1))
    (H, G), bottom = _matrices(qp, solver.name), None if qp.top is None else 0 * qp.top
    if solver.name == "highs":
        require_convex(H, solver.name)
    left_s = deadline - perf_counter()
    if left_s <= 0:
        raise SolveError("timed-out", "")
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        problem = qpsolvers.Problem(H, qp.g, G, qp.limit, lb=bottom, ub=qp.top)
        # qpsolvers.solve_problem would take HiGHS's option `solver` for its own argument.
        found = solve_function[solver.name](problem, verbose=solver.is_verbose, **solver.options(left_s))
    if found.found:
        return np.asarray(found.x)
    # qpsolvers reports every failure alike, so the constraints are tried alone.
    if G is not None and qp.top is not None and linprog(bottom, G, qp.limit, bounds=np.c_[bottom, qp.top]).status == 2:
        raise SolveError("infeasible", "The bounds cannot all hold.")
    raise SolveError("failed", " ".join([f"{solver.name} found no solution.", *(str(w.message) for w in said)]))
