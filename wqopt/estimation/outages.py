"""Links that stay in another state than their controls would give, such as a pump that has tripped.

Nothing says when such a spell will end, so it is forecast to go on for as long again as it has lasted. The new
forecasts that it causes then grow only with the logarithm of its length.
"""

from typing import Any

import numpy as np

from wqopt.arrays import Floats, Mask
from wqopt.estimation.departures import CONFIRMED_S


class Outages:
    def __init__(self, links: int) -> None:
        self._since_s, self._until_s, self._is_open = np.full((3, links), np.nan)

    def note(self, switched: Mask, is_open: Floats, now: float) -> None:
        """The `switched` links are not as forecast. A spell ends when its link or its controls come round."""
        is_over = (is_open == 1 - self._is_open) | (~switched & (now > self._until_s))
        self._since_s[is_over] = np.nan
        is_new = switched & np.isnan(self._since_s)
        self._since_s[is_new], self._is_open[is_new] = now, is_open[is_new]

    def extend(self, is_open: Floats, now: float) -> Floats:
        """By link: for how many seconds a forecast that starts now is to hold it. Without a report, a hold runs out."""
        lasted_s = now - self._since_s
        held_s = np.where(is_open == self._is_open, lasted_s, np.fmax(self._until_s - now, 0))
        held_s = np.where(lasted_s >= CONFIRMED_S, held_s, 0.0)
        self._until_s = now + held_s
        return held_s

    def saved(self) -> dict[str, Any]:
        return {"since_s": self._since_s, "until_s": self._until_s, "is_open": self._is_open}

    def restore(self, saved: dict[str, Any]) -> None:
        self._since_s, self._until_s, self._is_open = saved["since_s"], saved["until_s"], saved["is_open"]
