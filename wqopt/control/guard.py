"""A finer model for the last check on the upper bound.

Planning blurs fronts, which is harmless for the lower bound. But when a flow turns round, freshly dosed water comes
back through the booster at full strength, and a blurred model would dose it over the limit. The check looks only one
interval ahead, so it can afford short steps, and many cells around the boosters.
"""

import numpy as np

from wqopt.arrays import Ints
from wqopt.network.model import Hydraulics, Network
from wqopt.settings import Model
from wqopt.transport.boosters import Boosters
from wqopt.transport.layout import cell_counts
from wqopt.transport.model import Transport

STEP_S = 60
_NEAR_LINKS = 2
_NEAR_CELLS = 400


def guard_model(
    network: Network, typical: Hydraulics, settings: Model, boosters: Boosters, cells: Ints | None = None
) -> Transport:
    fine = Model(step=f"{STEP_S} s", tank_dosing=settings.tank_dosing)  # type: ignore[arg-type]
    if cells is None:
        nodes = boosters.nodes
        for _ in range(_NEAR_LINKS):
            near = np.isin(network.start, nodes) | np.isin(network.end, nodes)
            nodes = np.r_[network.start[near], network.end[near]]
        cells = cell_counts(network, fine, typical.peak_flow * STEP_S / 3)
        cells[near & (cells > 0)] = _NEAR_CELLS
    return Transport(network, typical, fine, boosters, cells=cells)
