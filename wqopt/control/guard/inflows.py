"""The water that could flow into each booster's node under some flows, and the strongest mix that it could make."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from wqopt.arrays import Floats, Mask
from wqopt.control.guard.approaches import Approaches
from wqopt.network.merging import SharedSource
from wqopt.network.model import Hydraulics
from wqopt.transport.model import Transport

_OF_FLOW, _OF_PEAK = 0.25, 0.1
"""A link's flow may be off by these shares of itself and of the peak flow at the booster, together."""
_LEAST_OUTFLOW = 0.7
"""The share of the expected flow that a mass booster is sure to have."""


class Inflows(NamedTuple):
    """By hydraulic period, booster, and for the first two by link, with a negative demand as one more."""

    least: Floats
    most: Floats
    added: Floats
    """mg/L from the node's own source."""
    gain: Floats
    """The most mg/L that a unit dose adds."""
    takes: Mask
    """By period, booster and link: whether dosed water could leave by it."""

    @property
    def could_take(self) -> Mask:
        """In any of the periods."""
        return self.takes.any(axis=0)  # type: ignore[return-value]

    def joined(self, *others: Self) -> Self:
        return type(self)(*map(np.concatenate, zip(self, *others, strict=True)))

    def strongest_mix(self, levels: Floats | Mask) -> Floats:
        """By period and booster, for the `levels` that arrive by each link.

        It has the most of all water above some level, and the least of the rest, so each level is tried. A negative
        demand only dilutes it, since its chlorine is added apart.
        """
        padded = np.zeros((*levels.shape[:-1], levels.shape[-1] + 1))
        padded[..., :-1] = levels
        is_above = padded[..., :, None] <= padded[..., None, :]
        flows = np.where(is_above, self.most[:, :, None], self.least[:, :, None])
        return (np.einsum("...ij,...j->...i", flows, padded) / (np.einsum("...j->...", flows) + 1e-30)).max(axis=2)


class Intakes:
    """The links and the sources at the boosters' nodes."""

    def __init__(self, transport: Transport, typical: Hydraulics, approaches: Approaches) -> None:
        self._network, self._boosters, self._approaches = transport.network, transport.boosters, approaches
        self._least_error = _OF_PEAK * (typical.peak_flow[approaches.link] * abs(approaches.sign)).max(axis=1)[:, None]
        sources = [SharedSource.at(self._network, node) for node in self._boosters.nodes.tolist()]
        self._shared = {j: source for j, source in enumerate(sources) if source.is_shared}
        self.has_setpoint_source: Mask = np.array([source.is_setpoint for source in sources])
        self._has_mass_boosters = bool(self._boosters.is_mass.any())

    def inflows(self, possible: Sequence[Hydraulics]) -> Inflows:
        approaches, boosters, nodes = self._approaches, self._boosters, self._boosters.nodes
        towards = np.concatenate([each.flow.take(approaches.link, axis=1) for each in possible]) * approaches.sign
        entering = -np.concatenate([each.demand.take(nodes, axis=1) for each in possible])[:, :, None]
        error = _OF_FLOW * abs(towards) + self._least_error
        least, most = (
            np.maximum(np.concatenate([by_link * approaches.can_bring, entering], axis=2), 0)
            for by_link in (towards - error, towards + error)
        )
        added, gain = np.zeros(towards.shape[:2]), np.ones(towards.shape[:2])
        for j, source in self._shared.items():
            added[:, j] = np.concatenate([source.own_mg_per_l(each) for each in possible])
        if self._has_mass_boosters:
            outflow = np.concatenate([self._network.outflow(nodes, each.flow, each.demand) for each in possible])
            gain = np.where(boosters.is_mass, boosters.gain(_LEAST_OUTFLOW * outflow), 1.0)
        return Inflows(least, most, added, gain, takes=approaches.can_take & (towards < error))
