"""Row screening: solving with only the bounds that may bind.

A model is built from the bounds that the last plan breaks or comes near. Any others that its optimum breaks are added,
and it is solved again. The last optimum keeps every bound that was left out, so it is also the whole model's.
"""

from dataclasses import replace

import numpy as np

from wqopt.arrays import Floats
from wqopt.modeling.horizon import Horizon

_NEAR_MG_PER_L = 0.02
"""A new plan seldom moves a row further than this. It decides only the time taken, and never the answer."""
_BROKEN_MG_PER_L = 1e-7


class Screen:
    def __init__(self, h: Horizon, with_scenarios: bool) -> None:
        self._whole, self._parts = h, (h, *(h.scenarios if with_scenarios else ()))
        self._is_kept = [_slack(part, h.u_guess) < _NEAR_MG_PER_L for part in self._parts]

    def horizon(self) -> Horizon:
        """It has all the rows, and those that are left out have no bounds."""
        first, *others = (
            replace(part, lower=np.where(low, part.lower, -np.inf), upper=np.where(high, part.upper, np.inf))
            for part, (low, high) in zip(self._parts, self._is_kept, strict=True)
        )
        scenarios = (lambda: tuple(others)) if others else lambda: self._whole.scenarios
        return replace(first, make_scenarios=scenarios, make_spread=lambda: self._whole.spread)

    def admit(self, u: Floats) -> bool:
        """Whether a plan breaks a bound that was left out. If so, all that it breaks or comes near are now kept."""
        pairs = [(_slack(part, u), is_kept) for part, is_kept in zip(self._parts, self._is_kept, strict=True)]
        if not any((slack[~is_kept] < -_BROKEN_MG_PER_L).any() for slack, is_kept in pairs):
            return False
        self._is_kept = [is_kept | (slack < _NEAR_MG_PER_L) for slack, is_kept in pairs]
        return True


def _slack(h: Horizon, u: Floats) -> Floats:
    """Of the lower bounds and then of the upper, by row."""
    y = h.free + h.Z @ u
    return np.array([y - h.lower, h.upper - y])
