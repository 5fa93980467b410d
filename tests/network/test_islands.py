import numpy as np
from builders import make_network
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from wqopt.network.islands import Islands
from wqopt.network.model import JUNCTION, RESERVOIR


def test_islands_are_the_parts_without_a_supply_whichever_links_close():
    random = np.random.default_rng(0)
    links = [(*random.choice(30, 2, replace=False), 1.0) for _ in range(45)]
    network = make_network([JUNCTION] * 28 + [RESERVOIR] * 2, links, np.zeros(30))
    islands = Islands(network)
    for closed_share in np.linspace(0, 0.7, 40):
        is_open = random.random(45) >= closed_share
        graph = sparse.coo_array((is_open[is_open], (network.start[is_open], network.end[is_open])), (30, 30))
        zone = connected_components(graph, directed=False)[1]
        zone[np.isin(zone, zone[28:])] = -1
        found = islands.of(is_open)
        assert np.array_equal(found == 0, zone == -1)
        assert np.array_equal(found[:, None] == found, zone[:, None] == zone)
