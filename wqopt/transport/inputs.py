"""Where chlorine enters the model, and how much: from the network's own supplies, and from the boosters."""

from typing import NamedTuple

import numpy as np

from wqopt.arrays import Floats, Ints, Mask
from wqopt.network.model import RESERVOIR, SETPOINT, TANK, Hydraulics, Network
from wqopt.network.water import Water
from wqopt.transport.boosters import Boosters
from wqopt.transport.kernel import UNLIMITED
from wqopt.transport.layout import Layout
from wqopt.transport.state import State


class Holds(NamedTuple):
    """Nodes that top their outflow up to a level."""

    nodes: Ints
    level: Floats
    """By period and node, as is the `most` mg/L that each can add."""
    most: Floats
    added: Floats
    """By step and node. A run fills it in."""


class Supply(NamedTuple):
    """The first fields of the kernel's Drive."""

    supplied: Ints
    supply: Floats
    held: Ints
    setpoint: Floats
    most: Floats


def _source_nodes(network: Network) -> Ints:
    return np.array([source.node for source in network.sources], dtype=np.int64)


def _holds_a_level(network: Network) -> Mask:
    """By source."""
    is_setpoint = np.array([source.kind == SETPOINT for source in network.sources], dtype=bool)
    return is_setpoint & (network.node_kind[_source_nodes(network)] != RESERVOIR)


def held_nodes(network: Network) -> Ints:
    """Those with a setpoint source of the network's own."""
    return _source_nodes(network)[_holds_a_level(network)]


class Inputs:
    def __init__(
        self, network: Network, layout: Layout, boosters: Boosters, water: Water | None, doses_contents: bool
    ) -> None:
        """With `doses_contents`, a tank's booster doses what the tank holds, and not its outflow."""
        self._network, self._layout, self._boosters, self._water = network, layout, boosters, water
        sources, is_reservoir = _source_nodes(network), network.node_kind == RESERVOIR
        self._is_held, self._held = _holds_a_level(network), held_nodes(network)
        # A dosed reservoir has to be refilled at each step, as one with a source is.
        self._refilled = np.setdiff1d(boosters.nodes[is_reservoir[boosters.nodes]], sources)
        filled = np.r_[sources[~self._is_held], self._refilled]
        self._filled_rows = layout.nodes["outlet"][filled].astype(np.int64)
        reservoirs = np.flatnonzero(is_reservoir & (network.initial_mg_per_l > 0))
        self.supplies = np.union1d(reservoirs, sources)
        """The nodes where the network's own chlorine enters."""
        self._source_supply = np.searchsorted(self.supplies, sources)
        self._plain_reservoirs = np.setdiff1d(reservoirs, filled)
        self._plain_supply = np.searchsorted(self.supplies, self._plain_reservoirs)
        self._into_contents = (network.node_kind[boosters.nodes] == TANK) & doses_contents
        self._doses_any_contents = bool(self._into_contents.any())
        self.dosed = np.where(self._into_contents, boosters.nodes, layout.nodes["outlet"][boosters.nodes])
        """The row that each booster adds to."""

    def carried(self, hydraulics: Hydraulics) -> Floats:
        """q_B in m³/s, by period and booster."""
        boosters = self._boosters
        carried = boosters.carried(self._network.outflow(boosters.nodes, hydraulics.flow, hydraulics.demand))
        if not self._doses_any_contents:
            return carried
        return np.where(self._into_contents & boosters.is_mass, boosters.carrier_m3_per_s, carried)

    def gain(self, hydraulics: Hydraulics) -> Floats:
        """By period and booster: the mg/L that a unit dose adds, or for a tank's contents the m³/s that carry it."""
        gain = self._boosters.gain(self._network.outflow(self._boosters.nodes, hydraulics.flow, hydraulics.demand))
        return np.where(self._into_contents, self.carried(hydraulics), gain) if self._doses_any_contents else gain

    def set_supply(self, state: State, factors: Floats) -> None:
        """A reservoir that is not filled at each step keeps its level in the state."""
        state.supply, plain = factors.copy(), self._plain_reservoirs
        state.x[plain] = self._network.initial_mg_per_l[plain] * factors[self._plain_supply]

    def _reservoir_levels(self, state: State) -> Floats:
        """By node."""
        levels = self._network.initial_mg_per_l.copy()
        levels[self.supplies] *= state.supply
        return levels

    def supply(self, state: State, hydraulics: Hydraulics, holds: Holds | None) -> Supply:
        """`holds` join the network's own setpoints."""
        levels = hydraulics.source_mg_per_l * state.supply[self._source_supply]
        rows, supply = self._filled_rows, levels[:, ~self._is_held]
        if self._refilled.size:
            supply = np.c_[supply, np.tile(self._reservoir_levels(state)[self._refilled], (len(levels), 1))]
        if self._water and self._network.inflows.size:
            more_rows, brought = self._brought_by_inflows(self._water, hydraulics)
            rows, supply = np.r_[rows, more_rows], np.c_[supply, brought]
        if state.supply_excess:
            rows, supply = self._with_excess(state, hydraulics, rows, supply)
        held, setpoint = self._held, levels[:, self._is_held]
        most = np.full(setpoint.shape, UNLIMITED)
        if holds:
            held, setpoint, most = np.r_[held, holds.nodes], np.c_[setpoint, holds.level], np.c_[most, holds.most]
        contiguous = np.ascontiguousarray
        return Supply(rows, contiguous(supply), held, contiguous(setpoint), contiguous(most))

    def _with_excess(self, state: State, hydraulics: Hydraulics, rows: Ints, levels: Floats) -> tuple[Ints, Floats]:
        """The supplied rows and their levels by period, with the measured supplies after them.

        The kernel adds to a junction, whereas at a reservoir the last level replaces any before it.
        """
        network, columns = self._network, []
        for node, excess in state.supply_excess.items():
            if network.node_kind[node] != RESERVOIR:
                columns.append(excess * network.inflow_shares(hydraulics)[:, network.inflows == node][:, 0])
            elif node in rows:
                columns.append(np.maximum(levels[:, rows == node][:, -1] + excess, 0))
            else:
                columns.append(np.full(len(levels), max(self._reservoir_levels(state)[node] + excess, 0)))
        return np.r_[rows, list(state.supply_excess)], np.c_[levels, np.transpose(columns)]

    def _brought_by_inflows(self, water: Water, hydraulics: Hydraulics) -> tuple[Ints, Floats]:
        """The other species' rows at the junctions with a negative demand, and by period what that adds to them."""
        nodes = self._network.inflows
        shares = self._network.inflow_shares(hydraulics)
        rows = np.arange(1, self._layout.species)[:, None] * self._layout.places + nodes
        return rows.ravel(), (shares[:, None] * water.supplied[:, nodes]).reshape(len(shares), -1)
