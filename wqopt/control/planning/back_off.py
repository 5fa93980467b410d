"""The back-off: how far above the lower limit a plan aims, since its predictions are uncertain.

    back-off = z σ,   z = 1.1 + model error / 2.5%

σ is an output's standard deviation near the limit, from `Horizon.spread`. That spread is for a usual calibrated model,
so z grows with how far the sensors have shown this one to be off.
"""

from typing import Any

import numpy as np

from wqopt.arrays import Floats, Ints
from wqopt.modeling.horizon import Horizon
from wqopt.study.water import Band
from wqopt.support.durations import HOUR_S

_FEWEST_DEVIATIONS, _ERROR_PER_DEVIATION = 1.1, 0.025
"""Chosen on the suite's tuning networks, whose disturbed plants give model errors of 2 to 12%."""
_RENEWED_S = 3.0 * HOUR_S
"""The spread costs a run of the horizon for each parameter, and changes slowly."""


class BackOff:
    def __init__(self, band: Band, states: int) -> None:
        self._band, self._renewed_s = band, -np.inf
        self._wanted_mg_per_l = np.zeros(states)

    def mg_per_l(self, factor: float = 1.0) -> Floats:
        """By state: at least the band's margin, and otherwise at most half of the lower limit, or of the band.

        A soft upper edge says that the band matters more than the chlorine, so there it may be the whole lower limit.
        """
        band, least = self._band, self._band.least_back_off_mg_per_l
        affordable = band.lower_mg_per_l if band.has_soft_upper_edge else band.lower_mg_per_l / 2
        most = min(affordable, (band.aim[1] + least - band.lower_mg_per_l) / 2)
        return np.maximum(np.minimum(factor * self._wanted_mg_per_l, most), least)

    def renew(self, h: Horizon, model_error: float) -> None:
        """From a decision's horizon, if that is due."""
        band, now = self._band, float(h.block_s[0])
        if now - self._renewed_s < _RENEWED_S - 1e-6:
            return
        states, deviations = deviations_at(band.lower_mg_per_l, h)
        z = _FEWEST_DEVIATIONS + model_error / _ERROR_PER_DEVIATION
        self._wanted_mg_per_l[states], self._renewed_s = z * deviations, now

    def saved(self) -> dict[str, Any]:
        return {"mg_per_l": self._wanted_mg_per_l, "renewed_s": self._renewed_s}

    def restore(self, saved: dict[str, Any]) -> None:
        self._wanted_mg_per_l, self._renewed_s = saved["mg_per_l"], saved["renewed_s"]


def deviations_at(limit_mg_per_l: float, h: Horizon) -> tuple[Ints, Floats]:
    """The outputs' states, and the standard deviation that each would have with its residual at a limit.

    A stronger row's is scaled down in proportion. The median passes over rows beside a front, whose large spread is
    towards stronger water.
    """
    rows = np.flatnonzero(h.weight > 0)
    levels = (h.free + h.Z @ h.u_guess)[rows]
    scaled = h.spread[rows] * limit_mg_per_l / np.maximum(levels, limit_mg_per_l or np.inf)
    states, output, counts = np.unique(h.row_state[rows], return_inverse=True, return_counts=True)
    in_order = scaled[np.lexsort((scaled, output))]
    return states, in_order[np.cumsum(counts) - counts + counts // 2]
