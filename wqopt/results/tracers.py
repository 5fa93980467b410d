"""Tracers that follow the water itself: how old it is, where it has been, and what decay it has met.

None of them depends on dosing. Each is the chlorine model run on a variant of the network.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wqopt.arrays import Floats
from wqopt.network.model import CONCEN, RESERVOIR, Hydraulics, Kinetics, Network, Source
from wqopt.study.control import Model
from wqopt.support.durations import HOUR_S
from wqopt.transport.boosters import Boosters
from wqopt.transport.model import Transport
from wqopt.transport.state import Samples

MECHANISMS = ("bulk", "walls", "tanks")
_CLOCK_PER_H = 1e-6
"""A tracer that decays this slowly loses in proportion to its age, also where waters mix."""
_LEAST_SURVIVAL = 1e-9


class Traced(NamedTuple):
    """Each array ends with the axes of time and node."""

    age_h: Floats
    tanks: Floats
    """By tank: the share of the water that was last stored there."""
    sources: Floats
    """By supply: the share of the water that entered there. The rest was in the network at the start."""
    exposure: Floats
    """By each of MECHANISMS: -ln of the share of the chlorine that it alone would leave."""


class _Tracer:
    """`at_start` is by node, and holds for good in reservoirs. `in_inflows` is by each of the network's inflows."""

    def __init__(self, transport: Transport, at_start: Floats, in_inflows: Floats | float) -> None:
        self._transport, self._in_inflows = transport, in_inflows
        self._state = transport.initial_state(at_start)

    def advance(self, hydraulics: Hydraulics, edges: Floats, samples: Samples) -> Floats:
        levels = self._transport.advance(
            self._state,
            replace(hydraulics, source_mg_per_l=self._in_inflows * hydraulics.source_mg_per_l),
            edges,
            0.0,
            samples,
        )
        return levels.reshape(-1, len(self._transport.network.node_ids))


class Tracers:
    def __init__(self, network: Network, typical: Hydraulics) -> None:
        self._network, self._typical = network, typical
        self.supplies = np.union1d(np.flatnonzero(network.node_kind == RESERVOIR), network.inflows)
        nodes, inert = np.arange(len(network.node_ids)), _inert(network)
        self._flowing, stored = self._transport(inert), self._transport(_with_tanks_as_reservoirs(inert))
        self._sources = [
            _Tracer(self._flowing, 1.0 * (nodes == each), 1.0 * (network.inflows == each)) for each in self.supplies
        ]
        self._tanks = [_Tracer(stored, 1.0 * (nodes == each), 0.0) for each in network.tanks]
        self._strength = strength = _usual_strength(network, typical)
        self._clock, *self._decaying = (
            _Tracer(self._transport(each), np.full(len(nodes), strength), strength)
            for each in (_as_clock(inert), *_by_mechanism(network, inert))
        )

    def _transport(self, network: Network) -> Transport:
        return Transport(network, self._typical, Model(), Boosters.place([], network, self._typical, 1.0))

    def advance(self, hydraulics: Hydraulics, start_s: float, end_s: float, time_s: Floats) -> Traced:
        """Go on to `end_s`, and read the tracers at the steps that end at `time_s`."""
        edges = np.union1d(self._flowing.edges(hydraulics, start_s, end_s), time_s)
        samples = Samples.each(np.arange(len(self._network.node_ids)), np.isin(edges[1:], time_s))
        hydraulics = replace(hydraulics, source_mg_per_l=self._network.inflow_shares(hydraulics))

        def read(tracers: list[_Tracer]) -> Floats:
            levels = [tracer.advance(hydraulics, edges, samples) for tracer in tracers]
            return np.reshape(levels, (len(tracers), len(time_s), len(self._network.node_ids)))

        clock, *exposure = -np.log((read([self._clock, *self._decaying]) / self._strength).clip(_LEAST_SURVIVAL, 1))
        return Traced(clock / _CLOCK_PER_H, read(self._tanks), read(self._sources), np.array(exposure))


def _usual_strength(network: Network, typical: Hydraulics) -> float:
    """The supplies' mean mg/L, on which the share that is lost depends unless the decay is first-order."""
    levels = np.where(network.node_kind == RESERVOIR, network.initial_mg_per_l, 0.0)
    levels[[source.node for source in network.sources]] = typical.source_mg_per_l.max(axis=0)
    return float(levels[levels > 0].mean()) if levels.any() else 1.0


def _inert(network: Network) -> Network:
    return replace(
        network,
        initial_mg_per_l=0 * network.initial_mg_per_l,
        sources=tuple(Source(node, CONCEN, 1.0) for node in network.inflows.tolist()),
        kinetics=Kinetics(*Kinetics()[:4], *network.kinetics[4:]),
        bulk_per_s=0 * network.bulk_per_s,
        wall_per_s=0 * network.wall_per_s,
        tank_bulk_per_s=0 * network.tank_bulk_per_s,
    )


def _as_clock(inert: Network) -> Network:
    per_s = -_CLOCK_PER_H / HOUR_S
    return replace(inert, bulk_per_s=inert.bulk_per_s + per_s, tank_bulk_per_s=inert.tank_bulk_per_s + per_s)


def _by_mechanism(network: Network, inert: Network) -> list[Network]:
    """In the order of MECHANISMS."""
    reacting = replace(inert, kinetics=network.kinetics)
    return [
        replace(reacting, bulk_per_s=network.bulk_per_s),
        replace(reacting, wall_per_s=network.wall_per_s),
        replace(reacting, tank_bulk_per_s=network.tank_bulk_per_s),
    ]


def _with_tanks_as_reservoirs(network: Network) -> Network:
    """A reservoir forgets the water that enters it, so a tracer from one tank is wiped out in the next."""
    by_tank = ("tank_mixing", "tank_initial_m3", "tank_max_m3", "tank_mixed_zone_m3", "tank_bulk_per_s", "tank_shapes")
    return replace(
        network,
        node_kind=np.minimum(network.node_kind, RESERVOIR),
        **{name: getattr(network, name)[:0] for name in by_tank},
    )
