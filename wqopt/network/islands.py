"""The parts of a network that closed links cut off from every tank and reservoir."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from wqopt.arrays import Ints, Mask
from wqopt.network.model import JUNCTION, Network


class Islands:
    """Few links ever close. So the zones that the others join are found once, and then only joined to each other."""

    def __init__(self, network: Network) -> None:
        self._network, self._is_open = network, np.zeros(0, bool)
        self._zones: Ints = np.zeros(0, np.int64)
        self._islands = self._zones
        self._may_close = network.is_controlled | network.is_one_way

    def of(self, is_open: Mask) -> Ints:
        """By node: the same number for those that open links join, or 0 if they reach a tank or a reservoir."""
        if np.array_equal(is_open, self._is_open):
            return self._islands
        start, end, kind = self._network.start, self._network.end, self._network.node_kind
        if not (self._zones.size and (is_open | self._may_close).all()):
            self._may_close = self._may_close | ~is_open
            lasting = np.flatnonzero(~self._may_close)
            graph = sparse.csr_array((np.ones(len(lasting)), (start[lasting], end[lasting])), (len(kind),) * 2)
            self._zones = connected_components(graph, directed=False)[1]
        zones, between = self._zones, np.flatnonzero(is_open & self._may_close)
        island = np.arange(1, zones.max() + 2)
        island[zones[kind != JUNCTION]] = 0
        ends = zones[np.array([start[between], end[between]])]
        while (island[ends[0]] != island[ends[1]]).any():
            np.minimum.at(island, ends, island[ends[::-1]])
        self._is_open, self._islands = is_open, island[zones]
        return self._islands
