"""θ, the filter's state: the ways in which the real network and its instruments may differ from the model."""

import math
from typing import NamedTuple

import numpy as np

from wqopt.arrays import Floats, Mask
from wqopt.estimation.sites import Sites
from wqopt.network.model import Hydraulics
from wqopt.network.zones import by_link, zone_weights
from wqopt.support.durations import DAY_S, HOUR_S, WEEK_S
from wqopt.transport.model import Transport
from wqopt.transport.state import State

_MOST_SUPPLIES, _MOST_ZONES = 12, 4
"""Each costs a perturbed run of the model at every step."""
_MONTH_S = 30.0 * DAY_S
_DECAY_RANGE = float(np.log(10))
"""The decay is within ten times the model's, either way."""


class Kind(NamedTuple):
    """A Gauss-Markov process: it strays from its nominal value by the deviation, and a stray lasts for its memory."""

    name: str
    nominal: float
    deviation: float
    memory_s: float
    lowest: float = -np.inf
    highest: float = np.inf


# The deviations are the errors of a model that has been calibrated, and of instruments that are maintained.
DECAY = Kind("decay", 0.0, 0.5, 3 * _MONTH_S, -_DECAY_RANGE, _DECAY_RANGE)
"""The log of a factor on all decay coefficients."""
ZONE = Kind("zone", 0.0, 0.1, _MONTH_S)
"""The same for the pipes of one zone."""
SUPPLY = Kind("supply", 1.0, 0.15, _MONTH_S, 0.0)
"""A factor on the strength of a supply that no sensor reads."""
OFFSET = Kind("offset", 0.0, 0.01, WEEK_S)
"""mg/L that a sensor reads too high."""
INLET = OFFSET._replace(name="inlet")
"""The offset of a sensor that reads a supply, in mg/L. It misleads the model about all of that supply's water."""
GAIN = Kind("gain", 1.0, 0.03, WEEK_S, 0.0)
"""The chlorine that a booster puts into the water, over what its pump gave."""
START = Kind("start", 0.0, 0.3, np.inf)
"""mg/L more in all the water at time 0. Its effect is flushed out with that water."""
PUMP = GAIN._replace(name="pump")
"""What a booster's pump gives, over its setting."""
APPROACH = ZONE._replace(name="approach")
"""The log of a factor on the decay along the way to one sensor. Its pipes may differ from those around them."""
LOCAL = Kind("local", 0.0, 0.0, 3.0 * HOUR_S)
"""mg/L by which the water at a sensor differs from the model's for any other reason. Its noise is in `mismatch.py`."""
KEPT_IN_THE_STATE = ZONE, SUPPLY, INLET
"""Those that `Parameters.apply` gives to a state."""


class Parameters:
    """Where each kind lies in θ, and how θ acts on the model. The first `acting` of them act on the water."""

    def __init__(self, transport: Transport, typical: Hydraulics, sites: Sites) -> None:
        self._transport, self._sites, network = transport, sites, transport.network
        supplied = network.outflow(transport.supplies, typical.flow, typical.demand).mean(axis=0)
        by_size = np.argsort(-supplied, kind="stable")
        unread = by_size[~np.isin(transport.supplies[by_size], sites.rows[sites.inlets])]
        self._supplies = np.sort(unread[:_MOST_SUPPLIES])
        strongest = network.initial_mg_per_l.copy()
        strongest[[source.node for source in network.sources]] = typical.source_mg_per_l.max(axis=0)
        self.supply_mg_per_l = strongest[transport.supplies[self._supplies]]
        """The model's, for each SUPPLY parameter."""
        zones = min(len(sites) // 2, _MOST_ZONES)  # it takes two sensors to tell a zone from the way to one
        self._zones = by_link(network, zone_weights(network, zones)) if zones > 1 else np.zeros((0, 0))
        names = {
            DECAY: [""],
            ZONE: [f"{number + 1} of {zones}" for number in range(self._zones.shape[1])],
            SUPPLY: [network.node_ids[node] for node in transport.supplies[self._supplies]],
            INLET: [sites.names[i] for i in sites.inlets],
            GAIN: transport.boosters.ids,
            START: [""],
            PUMP: transport.boosters.ids,
            OFFSET: sites.names,
            APPROACH: sites.names,
            LOCAL: sites.names,
        }
        self.kinds = [kind for kind, ids in names.items() for _ in ids]
        self.ids = [name for ids in names.values() for name in ids]
        self._places = {kind.name: np.flatnonzero([each is kind for each in self.kinds]) for kind in names}
        self.acting = int(self[START][0]) + 1
        """How many act on the water."""
        self.nominal, self.deviation, self.memory_s, self.lowest, self.highest = np.array(
            [kind[1:] for kind in self.kinds]
        ).T
        self.memory_s[self[LOCAL][sites.inlets]] = _MONTH_S  # a supply stays as it was last measured

    def __len__(self) -> int:
        return len(self.kinds)

    def __getitem__(self, kind: Kind) -> np.ndarray:
        """The positions of a kind in θ."""
        return self._places[kind.name]

    @property
    def keys(self) -> list[str]:
        """Such as "gain 11". They identify the parameters in a checkpoint."""
        return [f"{kind.name} {name}".strip() for kind, name in zip(self.kinds, self.ids, strict=True)]

    def decay(self, theta: Floats) -> float:
        return math.exp(theta[self[DECAY][0]])

    def pipe_decay(self, theta: Floats) -> Floats | None:
        return np.exp(self._zones @ theta[self[ZONE]]) if self._zones.size else None

    def is_idle(self, hydraulics: Hydraulics) -> Mask:
        """By parameter: whether it is of a supply whose water does not enter the network in any of these periods."""
        nodes, is_idle = self._transport.supplies[self._supplies], np.zeros(len(self), bool)
        is_idle[self[SUPPLY]] = ~self._transport.network.outflow(nodes, hydraulics.flow, hydraulics.demand).any(axis=0)
        return is_idle

    def supply_factors(self, state: State) -> Floats:
        """What a state has for the SUPPLY parameters."""
        return state.supply[self._supplies]

    def apply(self, theta: Floats, state: State) -> None:
        """Give a state the supplies and the zones of θ."""
        sites, factors = self._sites, state.supply.copy()
        factors[self._supplies] = theta[self[SUPPLY]]
        self._transport.set_supply(state, factors)
        if sites.inlets.size:
            excess = theta[self[LOCAL][sites.inlets]] - theta[self[INLET]]
            state.supply_excess = dict(zip(sites.rows[sites.inlets].tolist(), excess.tolist(), strict=True))
        elif state.supply_excess:  # a checkpoint's, from before its study was edited
            state.supply_excess = {}
        state.pipe_decay = self.pipe_decay(theta)
