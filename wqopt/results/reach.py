"""Where dosed water goes, by the model: this is what explains a shortfall."""

from dataclasses import replace

import numpy as np

from wqopt.arrays import Floats
from wqopt.network.forecast import Forecast
from wqopt.network.hydraulics import HydraulicRun
from wqopt.network.model import Hydraulics, Kinetics, Network
from wqopt.study.control import Model
from wqopt.transport.boosters import Boosters
from wqopt.transport.model import Transport
from wqopt.transport.state import Samples

TRACE = 0.01
"""A booster reaches a node if at least this share of the node's water has passed it."""


class Reach:
    """Tracers added at every booster to clean water: 1 mg/L inert, 1 mg/L decaying, and `max_dose` decaying."""

    def __init__(self, network: Network, typical: Hydraulics, boosters: Boosters, plant_ids: tuple[str, ...]) -> None:
        position = {name: i for i, name in enumerate(network.node_ids)}
        self._known = np.array([name in position for name in plant_ids])
        self._rows = np.array([position.get(name, 0) for name in plant_ids])
        self.reached = ~self._known  # of a node that the model lacks, nothing can be said
        self._states = []
        if len(boosters):
            clean = replace(network, initial_mg_per_l=0 * network.initial_mg_per_l, sources=())
            if network.kinetics[:4] != Kinetics()[:4]:  # take the rate at 1 mg/L
                wall = np.where(network.kinetics.wall_order == 1, network.wall_per_s, 0.0)
                clean = replace(clean, kinetics=Kinetics(), wall_per_s=wall)
            self._forecast = Forecast(HydraulicRun(clean))
            self._transport = Transport(
                clean, typical, Model(), replace(boosters, is_mass=np.zeros(len(boosters), bool))
            )
            self._states = [self._transport.initial_state() for _ in range(3)]
            most = boosters.max_dose * boosters.gain(boosters.mean_outflow_m3_per_s)
            unit = np.ones(len(boosters))
            self._tracers = [(unit, 0.0), (unit, 1.0), (np.where(boosters.is_mass, most, boosters.max_dose), 1.0)]

    def advance(self, end_s: float) -> Floats:
        """The mean of each tracer at the plant's nodes, since the last call."""
        means = np.zeros((3, len(self._rows)))
        for i, state in enumerate(self._states):
            dose, decay = self._tracers[i]
            self._forecast.forget_before(state.time_s)
            hydraulics = self._forecast.window(state.time_s, end_s)
            edges = self._transport.edges(hydraulics, state.time_s, end_s)
            samples = Samples.each(self._rows, np.ones(len(edges) - 1, bool))
            seen = self._transport.advance(state, hydraulics, edges, dose, samples, decay=decay)
            means[i] = np.where(self._known, seen.reshape(len(edges) - 1, -1).mean(axis=0), 1.0)
        self.reached |= means[0] >= TRACE
        return means
