"""Smooth zones of a network, by distance along its pipes."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from wqopt.arrays import Floats
from wqopt.network.model import Network

_MOVES = 5


def zone_weights(network: Network, count: int) -> Floats:
    """By node and zone. Each node's squares sum to 1, so that independent zones give it the same spread everywhere."""
    nodes = len(network.node_ids)
    # A long main would get a zone of its own, and no taps with it.
    lengths = np.sqrt(np.where(network.volume_m3 > 0, network.length_m, 1.0))
    graph = sparse.csr_array((lengths, (network.start, network.end)), (nodes, nodes))

    def distances(centres: list[int]) -> Floats:
        found = dijkstra(graph, directed=False, indices=centres)
        return np.where(np.isfinite(found), found, 2 * found[np.isfinite(found)].max() + 1)

    centres = [int(distances([0])[0].argmax())]
    while len(centres) < min(count, nodes):
        centres.append(int(distances(centres).min(axis=0).argmax()))
    # Those lie at the far ends. Each moves inwards, to the member of its zone whose distances are most typical.
    landmarks = distances(centres).T
    for _ in range(_MOVES):
        zone = distances(centres).argmin(axis=0)
        members = [np.flatnonzero(zone == number) for number in range(len(centres))]
        centres = [
            int(each[((landmarks[each] - landmarks[each].mean(axis=0)) ** 2).sum(axis=1).argmin()]) for each in members
        ]
    away = distances(centres).T
    nearest = away.min(axis=1, keepdims=True)
    weights = np.exp((nearest**2 - away**2) / (2 * (1.5 * nearest.mean() or 1.0) ** 2))
    return weights / np.linalg.norm(weights, axis=1, keepdims=True)


def by_link(network: Network, weights: Floats) -> Floats:
    return (weights[network.start] + weights[network.end]) / 2
