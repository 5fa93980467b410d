"""A limit on THM, as rows of a Horizon.

Formulations know soft bounds only from below. So these rows are turned into headroom, y = 1 - THM / limit, and every
formulation that has the lower bound keeps the limit too.

The limit comes before the residual, except in water that is well over it whatever is dosed. Nothing would be gained by
leaving that water without chlorine.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from wqopt.arrays import Floats
from wqopt.modeling.horizon import Dynamics, Horizon
from wqopt.study.control import Objective
from wqopt.study.water import Band

LOST = 0.05
"""Water that is over the limit by this share without any more dosing has no bound."""
TRACE = 0.002
"""What dosing may add to water that is already past the aim, so that a trace does not forbid all dosing."""


def with_thm_limit(h: Horizon, water_m3: Floats, band: Band, objective: Objective) -> Horizon:
    """`water_m3` is what each row of THM stands for, and 0 in the others. Those rows come in µg/L."""
    rows = np.flatnonzero(water_m3)
    scale, shift = np.ones(len(water_m3)), np.zeros(len(water_m3))
    scale[rows], shift[rows] = -1 / (band.thm_ug_per_l or np.inf), 1.0
    Z, free = (sparse.diags_array(scale) @ h.Z).tocsr(), shift + scale * h.free

    lower, penalty = h.lower.copy(), h.penalty.copy()
    lower[rows] = band.thm_margin if h.hard else _soft_bounds(h, Z[rows], free[rows], band.thm_margin)
    # A limit holds at every tap, so a small one counts as much as the average.
    shares = np.maximum(water_m3[rows] / water_m3.sum(), 1 / len(rows))
    penalty[rows] = objective.thm_excess * (1.0 if objective.scaling == "paper" else shares)
    dynamics, spread = partial(_as_headroom, h, scale, shift), partial(_spread_of_headroom, h, scale)
    return replace(
        h, Z=Z, free=free, lower=lower, penalty=penalty, thm=rows, make_dynamics=dynamics, make_spread=spread
    )


def thm_room(h: Horizon, u: Floats) -> Floats:
    """By booster: what could be added to the first dose of a plan before THM reaches its limit."""
    room = np.full(len(h.boosters), np.inf)
    if h.thm.size:
        rows = h.thm[np.isfinite(h.lower[h.thm])]
        headroom, taken = (h.free + h.Z @ u)[rows].clip(TRACE), (-h.Z[rows][:, : len(room)]).tocoo()
        np.minimum.at(room, taken.col, headroom[taken.row] / taken.data.clip(1e-12))
    return room


def _soft_bounds(h: Horizon, Z: sparse.csr_array, free: Floats, margin: float) -> Floats:
    best, worst = free + Z @ h.u_min, free + Z.minimum(0) @ h.u_max
    is_at_stake = (best > -LOST) & (worst < margin)
    return np.where(is_at_stake, np.minimum(margin, best - TRACE), -np.inf)


def _as_headroom(h: Horizon, scale: Floats, shift: Floats) -> Dynamics:
    dynamics = h.make_dynamics()
    return dynamics._replace(C=(sparse.diags_array(scale) @ dynamics.C).tocsr(), bias=shift + scale * dynamics.bias)


def _spread_of_headroom(h: Horizon, scale: Floats) -> Floats:
    return abs(scale) * h.spread
