"""A soft upper edge of the band, as rows of a Horizon.

Formulations know soft bounds only from below. So a soft upper edge gets rows of its own, of headroom
y = upper limit - residual, and every formulation that has the lower bound prices an excess like a shortfall.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from wqopt.arrays import Ints
from wqopt.modeling.horizon import Dynamics, Horizon
from wqopt.study.water import Band


def at_risk(h: Horizon, band: Band, rows: Ints) -> Ints:
    """Those of some rows that a dose could lift past their aim."""
    return rows[(h.free + h.Z @ h.u_max)[rows] > band.upper_mg_per_l - band.least_back_off_mg_per_l]


def with_soft_upper_edge(h: Horizon, band: Band, rows: Ints) -> Horizon:
    """With a row of headroom for each of these `rows`."""
    margin = band.least_back_off_mg_per_l
    nothing, count = np.zeros(len(rows)), len(h.free)
    added = {
        "free": band.upper_mg_per_l - h.free[rows],
        "lower": nothing + margin,
        "upper": nothing + np.inf,
        "penalty": h.penalty[rows],
        "weight": nothing,
        "Q": nothing,
        "row_time_s": h.row_time_s[rows],
        "row_state": h.row_state[rows],
    }
    return replace(
        h,
        **{name: np.r_[getattr(h, name), values] for name, values in added.items()},
        Z=sparse.vstack([h.Z, -h.Z[rows]], format="csr"),
        headroom=count + np.arange(len(rows)),
        headroom_of=rows,
        make_dynamics=partial(_dynamics, h, rows, band.upper_mg_per_l),
        make_spread=lambda: np.r_[h.spread, h.spread[rows]],
    )


def _dynamics(h: Horizon, rows: Ints, upper_mg_per_l: float) -> Dynamics:
    dynamics = h.make_dynamics()
    C, bias = dynamics.C, dynamics.bias
    return dynamics._replace(
        C=sparse.vstack([C, -C[rows]], format="csr"), bias=np.r_[bias, upper_mg_per_l - bias[rows]]
    )
