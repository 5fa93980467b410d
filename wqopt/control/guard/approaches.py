"""By which links water can come to each booster, and how soon from each place where chlorine is added.

Any pipe may turn round, so these do not depend on the forecast's directions. Those only set the speeds.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from wqopt.arrays import Floats, Ints, Mask, Sparse
from wqopt.network.model import JUNCTION, Hydraulics, Network

_FASTER = 1.5
"""Water moves at most this many times the first day's peak flow in its direction, plus `_ANY_WAY` of the link's."""
_ANY_WAY = 0.25
_SLOWEST_M_PER_S = 0.01


class Approaches(NamedTuple):
    """Arrays are by booster and by link of its node, padded with links that bring nothing.

    A tank or a reservoir has none: what arrives there is mixed into far more water.
    """

    link: Ints
    sign: Floats
    """What turns a link's flow into the flow towards the booster."""
    can_bring: Mask
    """Whether a supply or a tank lies beyond the link."""
    can_take: Mask
    """Whether a tap, a tank or a reservoir does."""
    travel_s: Floats
    """The least time from each origin (the last axis), by a way that ends with this link."""

    @classmethod
    def of(cls, network: Network, typical: Hydraulics, boosters: Ints, origins: Ints) -> Self:
        times_s = _crossing_times(network, typical)
        is_vessel = network.node_kind != JUNCTION
        gives, takes = is_vessel | (typical.demand < 0).any(axis=0), is_vessel | (typical.demand > 0).any(axis=0)
        ends = [np.flatnonzero((network.start == node) | (network.end == node)) for node in boosters]
        shape = len(boosters), max(map(len, ends))
        masks = np.zeros(shape, bool), np.zeros(shape, bool)
        found = cls(np.zeros(shape, np.int64), np.zeros(shape), *masks, np.full((*shape, len(origins)), np.inf))
        for j, (node, links) in enumerate(zip(boosters, ends, strict=True)):
            if is_vessel[node]:
                continue
            starts_here, used = network.start[links] == node, slice(len(links))
            beyond = np.where(starts_here, network.end[links], network.start[links])
            away_s, towards_s = times_s[1 * ~starts_here, links], times_s[1 * starts_here, links]
            graph = _graph(network, times_s, without=links)
            to_s = dijkstra(graph.T, indices=beyond) + towards_s[:, None]
            found.link[j, used], found.sign[j, used] = links, np.where(starts_here, -1, 1)
            found.can_bring[j, used] = np.isfinite(to_s[:, gives]).any(axis=1)
            onward_s = dijkstra(graph, indices=beyond) + away_s[:, None]
            found.can_take[j, used] = np.isfinite(onward_s[:, takes]).any(axis=1)
            # The booster's own water may go round a loop: out by one link, and in by another.
            round_s = to_s[:, beyond] + away_s
            np.fill_diagonal(round_s, np.inf)
            to_s[:, node] = round_s.min(axis=1)
            found.travel_s[j, used] = to_s[:, origins]
        return found


def _crossing_times(network: Network, typical: Hydraulics) -> Floats:
    """The least seconds through each link: forwards in the first row, and backwards in the second."""
    peaks = np.maximum([typical.flow.max(axis=0), -typical.flow.min(axis=0)], 0)
    creeping = _SLOWEST_M_PER_S * np.pi / 4 * network.diameter_m**2
    fastest = _FASTER * peaks + _ANY_WAY * typical.peak_flow + creeping
    times_s = network.volume_m3 / np.maximum(fastest, 1e-12) + 1e-3  # the graph would take 0 for no link
    times_s[1, network.is_one_way] = np.inf
    return times_s


def _graph(network: Network, times_s: Floats, without: Ints) -> Sparse:
    times_s = times_s.copy()
    times_s[:, without] = np.inf
    tails, heads, count = np.r_[network.start, network.end], np.r_[network.end, network.start], len(network.node_ids)
    order = np.argsort(times_s, axis=None)[: np.isfinite(times_s).sum()]
    _, first = np.unique((tails * count + heads)[order], return_index=True)  # the quickest of parallel links
    kept = order[first]
    return sparse.csr_array((times_s.ravel()[kept], (tails[kept], heads[kept])), shape=(count, count))
