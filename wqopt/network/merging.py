"""A node has one source in EPANET, so a booster's dose has to share it with whatever the file gives there."""

from typing import NamedTuple, Self

import numpy as np

from wqopt.arrays import Floats
from wqopt.network.model import RESERVOIR, SETPOINT, Hydraulics, Network

_NOT_ZERO_MG_PER_L = 1e-9  # a reservoir whose source is zero keeps its last dose


class SharedSource(NamedTuple):
    """What the file itself gives at a booster's node."""

    number: int | None
    """Among the network's sources, if the node has one."""
    is_reservoir: bool
    is_setpoint: bool
    """Whether the node's own source holds a level, in place of adding to what arrives."""
    initial_mg_per_l: float

    @classmethod
    def at(cls, network: Network, node: int) -> Self:
        number = next((i for i, source in enumerate(network.sources) if source.node == node), None)
        is_reservoir = bool(network.node_kind[node] == RESERVOIR)
        is_setpoint = number is not None and network.sources[number].kind == SETPOINT and not is_reservoir
        return cls(number, is_reservoir, is_setpoint, float(network.initial_mg_per_l[node]))

    @property
    def is_shared(self) -> bool:
        return self.is_reservoir or self.number is not None

    def own_mg_per_l(self, hydraulics: Hydraulics) -> Floats:
        """By period. A source at a reservoir replaces its concentration, so that counts as the node's own."""
        if self.number is not None:
            return hydraulics.source_mg_per_l[:, self.number]
        return np.full(len(hydraulics.flow), self.initial_mg_per_l if self.is_reservoir else 0.0)

    def strength(self, own_mg_per_l: Floats | float, dose_mg_per_l: Floats | float) -> Floats:
        """Of the one source that gives both."""
        return np.maximum(own_mg_per_l + dose_mg_per_l, _NOT_ZERO_MG_PER_L if self.is_reservoir else 0.0)
