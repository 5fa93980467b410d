"""A finer model for the last check on the upper bound.

Planning blurs fronts, which is harmless for the lower bound. But when a flow turns round, freshly dosed water comes
back through the booster at full strength, and a blurred model would dose it over the limit. The check looks only one
interval ahead, so it can afford short steps, and many cells around the boosters.
"""

from typing import Any

import numpy as np

from wqopt.arrays import Floats, Ints
from wqopt.control.outflows import Outflows
from wqopt.estimation.estimator import Estimator
from wqopt.network.model import Hydraulics, Network
from wqopt.study.control import Model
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


class Guard:
    def __init__(self, fine: Transport, ceiling_mg_per_l: float) -> None:
        self._fine, self._ceiling = fine, ceiling_mg_per_l
        self._state = fine.initial_state()

    def advance(self, hydraulics: Hydraulics, now: float, doses: Floats, decay: float) -> None:
        edges = self._fine.edges(hydraulics, self._state.time_s, now)
        self._fine.advance(self._state, hydraulics, edges, doses, decay=decay)

    def set_tank_volumes(self, total_m3: Floats) -> None:
        self._fine.set_tank_volumes(self._state, total_m3)

    def capped(self, doses: Floats, hydraulics: Hydraulics, end_s: float, estimator: Estimator) -> Floats:
        """The doses, cut to what is safe until `end_s`. A higher reading at a booster is believed at once."""
        nodes = self._fine.boosters.nodes.tolist()
        above = [estimator.credible.get(node, 0.0) - self._state.x[node] for node in nodes]
        offsets = np.maximum(estimator.booster_offsets, above).clip(0)
        outflows = Outflows(self._fine, self._state, hydraulics, end_s, estimator.decay, offsets)
        return outflows.capped(doses, self._ceiling)

    def saved(self) -> dict[str, Any]:
        return {"state": self._state.saved()}

    def restore(self, saved: dict[str, Any]) -> None:
        self._state.restore(saved["state"])
