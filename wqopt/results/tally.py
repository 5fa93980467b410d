"""Measures of a run, summed as it goes. Once a run has passed its warm-up and a day, those are left out."""

from collections import defaultdict
from functools import partial

import numpy as np
import pandas as pd

from wqopt.arrays import Floats, Mask
from wqopt.network.model import Network
from wqopt.plant.simulators import Observation
from wqopt.results.thm import ThmTally
from wqopt.study.water import Band
from wqopt.support.durations import DAY_S

CAUSES = {
    "unreached": "No booster's water reaches it.",
    "bypassed": "When it falls short, its water has mostly passed no booster.",
    "decayed": "Dosed water reaches it, but nearly all the chlorine decays on the way.",
    "limited": "Dosed water reaches it, but the boosters' max_dose is too low to keep it in band.",
    "thm": "Dosed water reaches it, but more chlorine would take THM over its limit, there or at another tap.",
    "underdosed": "Dosed water reaches it, but more chlorine was not worth its price, or could not be given in time.",
}
_SPREAD = ["lowest", "p5", "median", "p95", "highest"]
_MOSTLY = 0.5
_SURVIVING = 0.1


def violations_mg_per_l(levels: Floats, band: Band) -> Floats:
    """How far each residual is outside the band."""
    return np.abs(levels - levels.clip(band.lower_mg_per_l, band.upper_mg_per_l))


class Tally:
    def __init__(self, network: Network, band: Band, record_every_s: float, warm_up_s: float | None = None) -> None:
        self._network, self._band, self._every_s = network, band, record_every_s
        self._counts_from_s = (warm_up_s or 0) + DAY_S
        self._ranges: list[Floats] = []
        self._thm_ranges: list[Floats] = []
        self._by_day: dict[int, Floats] = defaultdict(partial(np.zeros, 2))
        """m³ in band, and m³ delivered."""
        self.is_tap = np.zeros(len(network.node_ids), bool)
        self._highest = np.zeros(len(network.node_ids))
        self.end_s = self.counted_from_s = 0.0
        self._restart()

    def _restart(self) -> None:
        count = len(self.is_tap)
        self._delivered, self._below, self._above = np.zeros((3, count))
        self._violation_g = 0.0
        self._tracers = np.zeros((3, count))
        self.thm = ThmTally(count, self._band)
        self._lowest, self._lowest_drawn = np.full((2, count), np.inf)

    def add(self, seen: Observation, tracers: Floats | float = 0.0) -> Mask:
        """Return which of the steps are recorded."""
        drawn = seen.delivered_m3 > 0
        self.is_tap |= drawn.any(axis=0)
        self._highest = np.maximum(self._highest, np.max(seen.nodes, axis=0, where=drawn, initial=0))
        if seen.time_s[-1] > self._counts_from_s and not self.counted_from_s:
            self.counted_from_s = self._counts_from_s
            self._restart()
        self._add_to_days(seen)
        first = np.searchsorted(seen.time_s, self.counted_from_s, side="right")
        levels, volumes = seen.nodes[first:], seen.delivered_m3[first:]
        below = np.sum(volumes, axis=0, where=~(levels >= self._band.lower_mg_per_l))  # NaN is not in band
        self._delivered += volumes.sum(axis=0)
        self._below += below
        self._above += np.sum(volumes, axis=0, where=levels > self._band.upper_mg_per_l)
        self._violation_g += float(np.vdot(volumes, violations_mg_per_l(levels, self._band)))
        self._tracers += below * tracers
        self._lowest = np.minimum(self._lowest, levels.min(axis=0))
        self._lowest_drawn = np.minimum(self._lowest_drawn, np.min(levels, axis=0, where=volumes > 0, initial=np.inf))
        recorded = seen.time_s % self._every_s == 0
        for step in np.flatnonzero(recorded):
            self._ranges.append(np.r_[seen.time_s[step], _spread(seen.nodes[step], seen.delivered_m3[step])])
        if seen.thm is not None:
            self.thm.add(seen.thm[first:], volumes, self._is_in_band(levels))
            self._thm_ranges += [_spread(seen.thm[step], seen.delivered_m3[step]) for step in np.flatnonzero(recorded)]
        self.end_s = float(seen.time_s[-1])
        return recorded

    def _is_in_band(self, levels: Floats) -> Mask:
        return self._band.contains(levels)

    def _add_to_days(self, seen: Observation) -> None:
        is_in_band = self._is_in_band(seen.nodes)
        volumes = np.c_[np.sum(seen.delivered_m3, axis=1, where=is_in_band), seen.delivered_m3.sum(axis=1)]
        days = np.ceil(seen.time_s / DAY_S).astype(int) - 1
        for day in np.unique(days).tolist():
            self._by_day[day] += volumes[days == day].sum(axis=0)

    def in_band_percent_on(self, days: range) -> float | None:
        in_band, delivered = sum((self._by_day[day] for day in days), np.zeros(2))
        return float(100 * in_band / delivered) if delivered else None

    @property
    def above_m3(self) -> Floats:
        """By node."""
        return self._above

    @property
    def in_band_percent(self) -> float | None:
        total = self._delivered.sum()
        return float(100 * (1 - (self._below.sum() + self._above.sum()) / total)) if total else None

    @property
    def mean_violation_mg_per_l(self) -> float | None:
        """The mean distance from the band of all the delivered water, by volume."""
        total = self._delivered.sum()
        return float(self._violation_g / total) if total else None

    @property
    def highest_mg_per_l(self) -> float:
        """At any tap and any step, the first day included."""
        return float(self._highest.max())

    def ranges(self) -> pd.DataFrame:
        table = np.reshape(self._ranges, (-1, 6))
        index = pd.Index(table[:, 0].astype(np.int64), name="time_s")
        ranges = pd.DataFrame(table[:, 1:], index, _SPREAD)
        if self._thm_ranges:
            return ranges.join(pd.DataFrame(self._thm_ranges, index, _SPREAD).add_prefix("thm_"))
        return ranges

    def by_node(self, reached: Mask) -> pd.DataFrame:
        network, delivered = self._network, np.where(self._delivered > 0, self._delivered, np.nan)
        inert, decaying, at_limit = self._tracers
        band = self._band
        # At their limits the boosters could not hold it in band, and with much more they could.
        is_limited = at_limit < np.minimum(band.lower_mg_per_l * self._below, _MOSTLY * band.aim[1] * decaying)
        cause = np.select(
            [self._below == 0, ~reached, inert < _MOSTLY * self._below, decaying < _SURVIVING * inert, is_limited],
            ["", "unreached", "bypassed", "decayed", "limited"],
            "underdosed",
        )
        columns = {
            "kind": np.array(["junction", "reservoir", "tank"])[network.node_kind],
            "x": network.coordinates[:, 0],
            "y": network.coordinates[:, 1],
            "is_tap": self.is_tap,
            "reached": reached,
            "delivered_m3": self._delivered,
            "below_m3": self._below,
            "in_band_percent": 100 * (1 - (self._below + self._above) / delivered),
            "lowest_mg_per_l": np.where(self._delivered > 0, self._lowest_drawn, self._lowest),
            "highest_mg_per_l": np.where(self.is_tap, self._highest, np.nan),
            "cause": cause,
        }
        return pd.DataFrame(columns, pd.Index(network.node_ids, name="node"))


def _spread(levels: Floats, volumes: Floats) -> Floats:
    """The lowest, the 5th, 50th and 95th percentiles by volume, and the highest."""
    levels, volumes = levels[volumes > 0], volumes[volumes > 0]
    if not levels.size:
        return np.full(5, np.nan)
    return np.quantile(levels, [0, 0.05, 0.5, 0.95, 1], weights=volumes, method="inverted_cdf")
