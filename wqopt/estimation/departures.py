"""Links and tanks that keep doing something else than the hydraulic model says they must."""

from typing import Any

import numpy as np

from wqopt.arrays import Floats, Mask
from wqopt.network.model import Network
from wqopt.support.durations import DAY_S, HOUR_S

CONFIRMED_S = HOUR_S / 2
"""Telemetry may come a step late, so a link's state is reported only once it has lasted."""
_MEMORY_S = 6.0 * HOUR_S


class Departures:
    def __init__(self, network: Network, lost_m: float) -> None:
        """A tank departs from the model only if its errors add up to `lost_m`."""
        self._lost_m = lost_m
        self._since_s, self.is_open = np.full((2, len(network.link_ids)), np.nan)
        """By link: when it was first in a state that its controls do not explain, and that state."""
        self._seen_s = np.zeros(len(network.link_ids))
        self._last_m = np.full(len(network.tanks), np.nan)
        self._error_m, self._moved_m = np.zeros((2, len(network.tanks)))
        """By tank, as fading sums: its rise less the model's, and the size of the larger of the two."""
        self._departed_s = -np.inf

    @property
    def is_unexpected(self) -> Mask:
        return ~np.isnan(self._since_s)

    def links(self, now: float) -> Mask:
        return now - self._since_s >= CONFIRMED_S

    @property
    def tanks(self) -> Mask:
        """Those for which the model is wrong about most of their movement."""
        return abs(self._error_m) > self._lost_m + self._moved_m / 2

    def are_recent(self, now: float) -> bool:
        """Whether the water in the network may have come by ways that the model lacks."""
        return now - self._departed_s < DAY_S

    def note_links(self, unexpected: Mask, is_open: Floats, now: float) -> None:
        """A link is as expected again once it has changed its state, or has not been reported for hours."""
        is_new = unexpected & ~self.is_unexpected
        self._seen_s[~np.isnan(is_open)] = now
        self._since_s[(is_open == 1 - self.is_open) | (now - self._seen_s > _MEMORY_S)] = np.nan
        self._since_s[is_new], self.is_open[is_new] = now, is_open[is_new]
        if self.links(now).any() or self.tanks.any():
            self._departed_s = now

    def note_levels(self, modelled_rise_m: Floats, level_m: Floats, elapsed_s: float) -> None:
        rise_m, self._last_m = level_m - self._last_m, level_m
        kept = np.exp(-elapsed_s / _MEMORY_S)
        news = np.array([rise_m - modelled_rise_m, np.maximum(abs(rise_m), abs(modelled_rise_m))])
        news[:, np.isnan(rise_m)] = 0
        self._error_m, self._moved_m = kept * self._error_m + news[0], kept * self._moved_m + news[1]

    def saved(self) -> dict[str, Any]:
        tanks = [self._last_m, self._error_m, self._moved_m]
        return {"links": [self._since_s, self.is_open, self._seen_s], "tanks": tanks, "departed_s": self._departed_s}

    def restore(self, saved: dict[str, Any]) -> None:
        self._since_s, self.is_open, self._seen_s = saved["links"]
        self._last_m, self._error_m, self._moved_m = saved["tanks"]
        self._departed_s = saved["departed_s"]
