"""What a network with other coefficients would give at the samples. The flows are solved once."""

import numpy as np

from wqopt.arrays import Floats, Ints
from wqopt.network.model import Hydraulics, Network
from wqopt.network.water import Water
from wqopt.study.control import Model
from wqopt.transport.boosters import Boosters
from wqopt.transport.layout import cell_counts
from wqopt.transport.model import PARCEL_STEP_S, Transport
from wqopt.transport.state import Samples

_NONLINEAR_CELLS = 8
"""A nonlinear law is worked out cell by cell, so it gets fewer. EPANET corrects the chosen fit."""


class Forward:
    def __init__(
        self, network: Network, hydraulics: Hydraulics, nodes: Ints, time_s: Floats, water: Water | None = None
    ) -> None:
        self._own, self._hydraulics, self._water = network, hydraulics, water
        self._boosters = Boosters.place([], network, hydraulics, 1.0)
        self._cells = cell_counts(network, Model(), hydraulics.peak_flow * PARCEL_STEP_S)
        transport = self._transport(network)
        self._edges = edges = transport.edges(hydraulics, 0, max(time_s.max(), 1) + PARCEL_STEP_S)
        self._sites, self._site = np.unique(nodes, return_inverse=True)
        self._samples = Samples.each(self._sites, np.ones(len(edges) - 1, bool))
        # A junction's value is the mean over a step, so it stands for the step's middle.
        places = np.interp(time_s, np.r_[0, 0.5 * (edges[:-1] + edges[1:])], np.arange(len(edges)))
        self._before = np.minimum(places.astype(int), len(edges) - 2)
        self._part = places - self._before

    def _transport(self, network: Network) -> Transport:
        is_linear = network.kinetics[:4] == (1, 1, 1, 0) and self._water is None
        cells = self._cells if is_linear else np.minimum(self._cells, _NONLINEAR_CELLS)
        return Transport(network, self._hydraulics, Model(), self._boosters, cells=cells, water=self._water)

    def __call__(self, network: Network, decay: float = 1.0) -> Floats:
        transport = self._transport(network)
        state = transport.initial_state()
        state.supply = _supply_factors(self._own, network, transport.supplies)
        levels = transport.advance(state, self._hydraulics, self._edges, 0.0, self._samples, decay=decay)
        series = np.vstack([network.initial_mg_per_l[self._sites], levels.reshape(-1, len(self._sites))])
        return (1 - self._part) * series[self._before, self._site] + self._part * series[self._before + 1, self._site]


def _supply_factors(own: Network, other: Network, supplies: Ints) -> Floats:
    """The sources' levels come with the flows, so other strengths are given as factors."""
    pairs = zip(own.sources, other.sources, strict=True)
    factors = {ours.node: theirs.strength / ours.strength for ours, theirs in pairs}
    return np.array([factors.get(node, 1.0) for node in supplies.tolist()])
