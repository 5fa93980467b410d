"""The duals of a horizon's bounds: by row, what tightening a bound by 1 mg/L adds to the objective."""

import numpy as np
from scipy import sparse
from scipy.optimize import nnls

from wqopt.arrays import Floats, Ints
from wqopt.modeling.horizon import Horizon, Quadratic

Duals = dict[str, Floats]
_ACTIVE_MG_PER_L = 1e-6


def by_row(h: Horizon, rows: Ints, values: Floats) -> Floats:
    """Zero for the other rows. Any values after those of the `rows` belong to scenarios."""
    whole = np.zeros(len(h.free))
    whole[rows] = abs(np.ravel(values)[: len(rows)])
    return whole


def at_optimum(objective: Quadratic, h: Horizon, u: Floats) -> Duals:
    """Of a quadratic plus the shortfall penalty, from the Karush-Kuhn-Tucker conditions.

    A soft bound's dual is the penalty's slope. Those of the hard bounds that are active must balance the gradient.
    """
    y, lower = h.free + h.Z @ u, np.zeros(len(h.free))
    if not h.hard:
        lower[h.low] = h.penalty[h.low] * ((h.lower - y)[h.low] / h.knee).clip(0, 1)
    gradient, change, moves = (
        objective.H @ u + objective.g - h.Z.T @ lower,
        h.D @ u - h.u_before,
        sparse.eye_array(len(u)),
    )
    is_high, is_low = h.upper - y < _ACTIVE_MG_PER_L, (y - h.lower < _ACTIVE_MG_PER_L) & h.hard
    outwards = [h.Z[is_high], -h.Z[is_low]]
    for matrix, slack in ((moves, h.u_max - u), (-moves, u), (h.D, h.du_max - change), (-h.D, h.du_max + change)):
        outwards.append(matrix.tocsr()[slack < _ACTIVE_MG_PER_L])
    normals = sparse.vstack(outwards).toarray().T
    multipliers = nnls(normals, -gradient)[0] if normals.size else np.zeros(0)
    upper, highs = np.zeros(len(y)), np.count_nonzero(is_high)
    upper[is_high], lower[is_low] = multipliers[:highs], multipliers[highs : highs + np.count_nonzero(is_low)]
    return {"lower": lower, "upper": upper}
