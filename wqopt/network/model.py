"""A network and its hydraulics as plain arrays, in metres, seconds and mg/L."""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from wqopt.arrays import Floats, Ints, Mask, Sparse
from wqopt.errors import InputError, nearest
from wqopt.network.file import NetworkFile

JUNCTION, RESERVOIR, TANK = range(3)
PIPE, PUMP, VALVE = range(3)
MIXED, TWO_COMPARTMENTS, FIFO, LIFO = range(4)
CONCEN, MASS, SETPOINT, FLOW_PACED = range(4)

L_PER_MIN = 60_000.0
"""In one m³/s."""
STAGNANT_M3_PER_S = 3.1545e-7
"""0.005 gal/min. Below it EPANET gives a link no direction, and a node no dose."""
_KEPT_SETS = 16


class Source(NamedTuple):
    node: int
    kind: int
    strength: float
    """mg/L, or mg/min for a mass source."""
    pattern: tuple[float, ...] = (1.0,)


class Kinetics(NamedTuple):
    """Reaction orders and the constants of mass transfer to the pipe wall."""

    bulk_order: float = 1.0
    tank_order: float = 1.0
    wall_order: float = 1.0
    limit_mg_per_l: float = 0.0
    viscosity_m2_per_s: float = 1.1e-5 * 0.3048**2
    diffusivity_m2_per_s: float = 1.3e-8 * 0.3048**2


class TankShape(NamedTuple):
    """Volume against level above the tank's bottom, from its lowest working level to its highest."""

    level_m: Floats
    volume_m3: Floats


def _freeze(holder: "Network | Hydraulics") -> None:
    for value in vars(holder).values():
        if isinstance(value, np.ndarray):
            value.setflags(write=False)


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """Nodes are ordered junctions, reservoirs, tanks, and links pipes, pumps, valves, as in the paper."""

    file: NetworkFile
    """What it was read from, for EPANET to open again."""
    node_ids: tuple[str, ...]
    node_kind: Ints
    initial_mg_per_l: Floats
    coordinates: Floats
    link_ids: tuple[str, ...]
    link_kind: Ints
    start: Ints
    end: Ints
    length_m: Floats
    diameter_m: Floats
    volume_m3: Floats
    """Zero for pumps, valves and, as in EPANET, check-valve pipes."""
    is_one_way: Mask
    """Pumps, check valves, and valves that regulate a pressure."""
    is_controlled: Mask
    """Links that a control or a rule acts on."""
    bulk_per_s: Floats
    wall_per_s: Floats
    """m/s for a first-order wall reaction, and g/m²/s for a zero-order one."""
    tank_mixing: Ints
    tank_initial_m3: Floats
    tank_max_m3: Floats
    tank_mixed_zone_m3: Floats
    tank_bulk_per_s: Floats
    tank_shapes: tuple[TankShape, ...]
    kinetics: Kinetics
    sources: tuple[Source, ...]
    duration_s: float
    has_losses: bool = False
    """Whether water also leaves by leaks or emitters."""
    roughness: Floats = field(default_factory=lambda: np.zeros(0))
    """By link, in the terms of the file's formula for head loss."""
    inflows: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    """The junctions where water may enter, as a negative demand."""
    has_timers: bool = False
    """Whether a control or a rule goes by the time since the start."""
    start_clock_s: float = 0.0
    """The time of day at time 0."""
    is_start_assumed: bool = False
    """Whether neither the file nor the study says how much chlorine there is at time 0."""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        _freeze(self)

    @property
    def name(self) -> str:
        return self.file.name

    @cached_property
    def tanks(self) -> Ints:
        return np.flatnonzero(self.node_kind == TANK)

    @cached_property
    def switched(self) -> Ints:
        """Pumps, and the links that controls and rules act on."""
        return np.flatnonzero(self.is_controlled | (self.link_kind == PUMP))

    @cached_property
    def supply_sign(self) -> Floats:
        """By link: 1 if its flow leaves a reservoir, -1 if it enters one, and otherwise 0."""
        return self._incidence[np.flatnonzero(self.node_kind == RESERVOIR)].sum(axis=0)

    def tank_levels_m(self, volumes_m3: Floats) -> Floats:
        pairs = zip(volumes_m3, self.tank_shapes, strict=True)
        return np.array([np.interp(volume, shape.volume_m3, shape.level_m) for volume, shape in pairs])

    def tank_volumes_m3(self, levels_m: Floats) -> Floats:
        return np.array([np.interp(level, *shape) for level, shape in zip(levels_m, self.tank_shapes, strict=True)])

    def tank_inflow(self, flow: Floats) -> Floats:
        """Net m³/s into each tank, for each period (row) of `flow`."""
        links, signs, firsts = self._links_of(self.tanks)
        return -np.add.reduceat(flow[..., links] * signs, firsts, axis=-1)

    def tanks_at(self, hydraulics: "Hydraulics", time_s: float) -> Floats:
        """m³ in each tank, at a time within the periods or at their end."""
        period = min(int(hydraulics.period_at(time_s)), len(hydraulics.flow) - 1)
        gained_m3 = self.tank_inflow(hydraulics.flow[period]) * (time_s - hydraulics.time_s[period])
        return np.minimum(np.maximum(hydraulics.tank_m3[period] + gained_m3, 0), self.tank_max_m3)

    def nodes(self, ids: Iterable[str], key: str) -> Ints:
        """The positions of node IDs; `key` is the study key that named them."""
        return self._find(ids, self.node_ids, "node", key)

    @cached_property
    def tank_ids(self) -> tuple[str, ...]:
        return tuple(self.node_ids[node] for node in self.tanks)

    def tank_numbers(self, ids: Iterable[str], key: str) -> Ints:
        """Positions among the tanks."""
        return self._find(ids, self.tank_ids, "tank", key)

    def links(self, ids: Iterable[str], key: str) -> Ints:
        return self._find(ids, self.link_ids, "link", key)

    def pipes(self, ids: Iterable[str], key: str) -> Ints:
        found = self.links(ids, key)
        for link in found[self.volume_m3[found] == 0]:
            raise InputError(f"{key}: link {self.link_ids[link]!r} is a pump or a valve, and holds no water.")
        return found

    def _find(self, ids: Iterable[str], known: tuple[str, ...], noun: str, key: str) -> Ints:
        position = {name: i for i, name in enumerate(known)}
        found: dict[str, int] = {}
        for name in ids:
            if name not in position:
                raise InputError(f"{key}: {self.name} has no {noun} {name!r}. {nearest(name, known)}")
            if name in found:
                raise InputError(f"{key}: {noun} {name!r} is listed twice.")
            found[name] = position[name]
        return np.array(list(found.values()), dtype=np.int64)

    def difference(self, other: "Network") -> str:
        """What keeps another network's hydraulics from being used with this one's model; empty if nothing does."""
        for noun, ours, theirs in (("node", self.node_ids, other.node_ids), ("link", self.link_ids, other.link_ids)):
            if ours != theirs:
                odd = sorted(set(ours) ^ set(theirs))
                return f"only one of them has {noun} {odd[0]!r}" if odd else f"its {noun}s are in another order"
        moved = (self.start != other.start) | (self.end != other.end)
        changed = moved | ~np.isclose(self.volume_m3, other.volume_m3, 1e-3)
        if changed.any():
            return f"link {self.link_ids[changed.argmax()]!r} has other ends or another volume"
        if [source[:2] for source in self.sources] != [source[:2] for source in other.sources]:
            return "its sources are at other nodes, or of other types"
        return ""

    @cached_property
    def _incidence(self) -> Sparse:
        links = np.arange(len(self.link_ids))
        entries = np.repeat([1.0, -1.0], links.size), (np.r_[self.start, self.end], np.r_[links, links])
        return sparse.csr_array(entries, shape=(len(self.node_ids), links.size))

    def outflow(self, nodes: Ints, flow: Floats, demand: Floats) -> Floats:
        """m³/s that leaves `nodes` through links and taps, for each period (row) of `flow` and `demand`."""
        total = np.maximum(demand[:, nodes], 0)
        if len(nodes):
            links, signs, firsts = self._links_of(nodes)
            total += np.add.reduceat(np.maximum(flow[:, links] * signs, 0), firsts, axis=1)
        return total * (total > STAGNANT_M3_PER_S)

    def _links_of(self, nodes: Ints) -> tuple[Ints, Floats, Ints]:
        """The nodes' rows of the incidence matrix, and where each begins. The same few sets are asked for again."""
        key = nodes.dtype, nodes.tobytes()
        if key not in self._known_rows:
            if len(self._known_rows) == _KEPT_SETS:
                self._known_rows.clear()
            rows = self._incidence[nodes]
            # A link of no flow after each node's own keeps its run from being empty.
            ends = rows.indptr[1:]
            firsts = rows.indptr[:-1] + np.arange(len(nodes))
            self._known_rows[key] = np.insert(rows.indices, ends, 0), np.insert(rows.data, ends, 0.0), firsts
        return self._known_rows[key]

    @cached_property
    def _known_rows(self) -> dict[object, tuple[Ints, Floats, Ints]]:
        return {}

    def inflow_shares(self, hydraulics: "Hydraulics") -> Floats:
        """By period and each of the `inflows`: the share of its water that enters the network there."""
        entering = np.maximum(-hydraulics.demand[:, self.inflows], 0)
        leaving = self.outflow(self.inflows, hydraulics.flow, hydraulics.demand)
        return np.minimum(entering / np.where(leaving > 0, leaving, np.inf), 1)


@dataclass(frozen=True, eq=False, repr=False)
class Hydraulics:
    """Consecutive periods of constant flow. Period p lasts from `time_s[p]` to `time_s[p + 1]`."""

    time_s: Floats
    flow: Floats
    """m³/s by period and link, from its start node to its end node."""
    demand: Floats
    """m³/s by period and node, leaks and emitters included; zero at tanks and reservoirs."""
    drawn: Floats
    """The same for what customers receive."""
    tank_m3: Floats
    """By period and tank, when the period starts."""
    source_mg_per_l: Floats
    """By period and source: what it adds; for a setpoint or a reservoir, the level that it holds."""
    is_open: Mask
    """By period and link: whether water can pass."""
    is_shut: Mask
    """By period and link: whether it is told to be closed. Pumps and valves may also close by themselves."""
    setting: Floats
    """By period, for the pumps and then the valves: the speed, or what it regulates to, in the file's units.

    It is 0 for a valve that is simply open. A link that is shut keeps the setting that it would open with.
    """

    def __post_init__(self) -> None:
        _freeze(self)

    @property
    def end_s(self) -> float:
        return float(self.time_s[-1])

    @property
    def delivered(self) -> Floats:
        """m³/s by period, to all taps together."""
        return self.drawn.sum(axis=1)

    @property
    def mean_delivered(self) -> float:
        """m³/s, over the whole time."""
        return float(np.average(self.delivered, weights=np.diff(self.time_s)))

    @property
    def peak_flow(self) -> Floats:
        """By link, in either direction."""
        return np.maximum(self.flow.max(axis=0), -self.flow.min(axis=0))

    def period_at(self, time_s: Floats | float) -> Ints:
        return self.time_s.searchsorted(time_s, "right") - 1

    def between(self, start_s: float, end_s: float) -> Self:
        """The whole periods that overlap an interval, without copying."""
        first, last = max(int(self.period_at(start_s)), 0), int(self.time_s.searchsorted(end_s))
        if first == 0 and last >= len(self.flow):
            return self
        part = object.__new__(type(self))  # the slices are read-only already, and freezing them costs more than slicing
        vars(part).update({name: array[first:last] for name, array in vars(self).items()})
        vars(part)["time_s"] = self.time_s[first : last + 1]
        return part

    def until(self, end_s: float) -> Self:
        """The same periods, with the last one cut short if it goes beyond `end_s`."""
        return replace(self, time_s=np.minimum(self.time_s, end_s))

    def overlap(self, edges: Floats) -> Floats:
        """The seconds that each interval between `edges` (rows) shares with each period."""
        ends, starts = np.minimum(edges[1:, None], self.time_s[1:]), np.maximum(edges[:-1, None], self.time_s[:-1])
        return np.maximum(ends - starts, 0)

    def held(self, time_s: float, end_s: float) -> Self:
        """The period that contains `time_s`, made to last until `end_s`."""
        period = self.between(time_s, np.nextafter(time_s, np.inf))
        return replace(period, time_s=np.array([period.time_s[0], end_s]))

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        time_s = np.concatenate([parts[0].time_s[:1], *(part.time_s[1:] for part in parts)])
        return cls(time_s, *(np.concatenate([getattr(part, item.name) for part in parts]) for item in fields(cls)[1:]))
