"""Whether a quadratic is convex. HiGHS assumes so, and may call any stationary point of another one optimal."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from wqopt.arrays import Floats, Sparse
from wqopt.modeling.solution import SolveError

_ROUNDING = 1e-8
"""As a share of the largest entry."""


def require_convex(H: Floats | Sparse, solver: str) -> None:
    if not _is_positive_semidefinite(sparse.csc_array(H)):
        raise SolveError("failed", f"The objective is not convex, so {solver} cannot find its minimum.")


def _is_positive_semidefinite(H: Sparse) -> bool:
    """By the signs of the pivots in a symmetric factorisation, unless the diagonal dominates."""
    shift = _ROUNDING * abs(H.data).max(initial=0)
    if (2 * H.diagonal() + shift >= abs(H).sum(axis=1)).all():
        return True
    shifted = (H + shift * sparse.eye_array(H.shape[0])).tocsc()
    try:
        factors = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:  # a pivot is zero
        return False
    return np.array_equal(factors.perm_r, factors.perm_c) and bool((factors.U.diagonal() > 0).all())
