"""The transport model of one network: it makes states, and advances them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from wqopt.arrays import Floats, Ints, Mask, Records
from wqopt.network.model import RESERVOIR, SETPOINT, TANK, Hydraulics, Network
from wqopt.network.water import Water
from wqopt.study.control import Model
from wqopt.transport import kernel
from wqopt.transport.boosters import Boosters
from wqopt.transport.layout import MOVING, cell_counts, is_small, lay_out, set_volumes, state_labels
from wqopt.transport.links import pack, unpacked
from wqopt.transport.primitives import Mixture, Work
from wqopt.transport.routing import empty_route
from wqopt.transport.slow import empty_moves
from wqopt.transport.tiles import NO_DOSE, without_tiles

PARCEL_STEP_S = 300.0
SHORTEST_STABLE_STEP_S = 1.0
"""Pipes that would need a shorter lax-wendroff step get implicit upwind instead."""
_NONE = np.zeros(0, dtype=np.int64)


@dataclass(eq=False)
class State:
    """The water at one time. `x` is the kernel's working vector."""

    time_s: float
    x: Floats
    links: Records
    tanks: Records
    supply: Floats
    """A factor on the chlorine of each of the transport's `supplies`. Change it with `Transport.set_supply`."""
    supply_excess: Mapping[int, float] = field(default_factory=dict)
    """By reservoir or inflow: the mg/L by which its water is measured to be stronger than that."""
    pipe_decay: Floats | None = None
    """By link: a factor on its decay coefficients."""

    def copy(self) -> Self:
        return replace(self, x=self.x.copy(), links=self.links.copy(), tanks=self.tanks.copy())

    def saved(self) -> dict[str, Any]:
        moving = {table: {name: getattr(self, table)[name] for name in names} for table, names in MOVING.items()}
        learnt = {"supply_excess": list(self.supply_excess.items()), "pipe_decay": self.pipe_decay}
        return {"time_s": self.time_s, "x": self.x, "supply": self.supply, **learnt, **moving}

    def restore(self, saved: dict[str, Any]) -> None:
        self.time_s, self.x[:] = saved["time_s"], saved["x"]
        self.supply = saved.get("supply", self.supply)
        self.supply_excess, self.pipe_decay = dict(saved.get("supply_excess", ())), saved.get("pipe_decay")
        for table, names in MOVING.items():
            for name in names:
                getattr(self, table)[name] = saved[table][name]


class Samples(NamedTuple):
    """States to read: after step k, `rows[bounds[k]:bounds[k + 1]]`."""

    bounds: Ints
    rows: Ints

    @classmethod
    def each(cls, rows: Ints, wanted: Mask) -> Self:
        """The same rows after each step that is `wanted`."""
        counts = np.r_[0, np.cumsum(wanted)].astype(np.int64)
        return cls(counts * len(rows), np.tile(np.asarray(rows, np.uint32), counts[-1]))

    @classmethod
    def none(cls, steps: int) -> Self:
        return cls(np.zeros(steps + 1, np.int64), _NONE)

    def of_steps(self, steps: slice) -> "Samples":
        bounds = self.bounds[steps.start : steps.stop + 1]
        return Samples(bounds - bounds[0], self.rows[bounds[0] : bounds[-1]])


class Holds(NamedTuple):
    """Nodes that top their outflow up to a level."""

    nodes: Ints
    level: Floats
    """By period and node, as is the `most` mg/L that each can add."""
    most: Floats
    added: Floats
    """By step and node. `advance` fills it in."""


def multiples(period_s: float, start_s: float, end_s: float) -> Floats:
    return np.arange(np.floor(start_s / period_s), np.ceil(end_s / period_s) + 1) * period_s


def on_grid(time_s: Floats, period_s: float) -> Mask:
    return np.abs(time_s - np.round(time_s / period_s) * period_s) < 1e-5


class Transport:
    """`typical` hydraulics size the parcel cells, unless `cells` does; any others can be run.

    `watched` pipes get a state for their mean. With `topping_up`, the boosters' nodes can hold setpoints. Without
    `water` it carries chlorine alone.
    """

    def __init__(
        self,
        network: Network,
        typical: Hydraulics,
        settings: Model,
        boosters: Boosters,
        watched: Ints = _NONE,
        cells: Ints | None = None,
        topping_up: bool = False,
        water: Water | None = None,
    ) -> None:
        self.network, self.settings, self.boosters, self.water = network, settings, boosters, water
        self.species = ("chlorine", *(water.law.species if water else ()))
        self.step_s = settings.step or (PARCEL_STEP_S if settings.scheme == "parcel" else None)
        """None if it is chosen for each hydraulic period."""
        if cells is None:
            cells = cell_counts(
                network, settings, typical.peak_flow * (self.step_s or 0), bool(water and water.has_thm)
            )
        source_nodes = np.array([source.node for source in network.sources], dtype=np.int64)
        is_setpoint = np.array([source.kind == SETPOINT for source in network.sources], dtype=bool)
        self._is_held = is_setpoint & (network.node_kind[source_nodes] != RESERVOIR)
        self._held = source_nodes[self._is_held]
        may_hold = np.r_[self._held, boosters.nodes] if topping_up else self._held
        self.layout = lay_out(network, settings, cells, boosters.nodes, watched, may_hold, len(self.species))
        self.size = self.layout.size
        self.thm_offset = self.size - self.layout.places if water and water.has_thm else None
        """How far a place's THM state lies after its chlorine's."""
        self.outlets = self.layout.nodes["outlet"][boosters.nodes].astype(np.int64)
        """The state that each booster raises."""
        # A dosed reservoir has to be refilled at each step, as one with a source is.
        self._refilled = np.setdiff1d(boosters.nodes[network.node_kind[boosters.nodes] == RESERVOIR], source_nodes)
        supplied = np.r_[source_nodes[~self._is_held], self._refilled]
        reservoirs = np.flatnonzero((network.node_kind == RESERVOIR) & (network.initial_mg_per_l > 0))
        self.supplies = np.union1d(reservoirs, source_nodes)
        """The nodes where the network's own chlorine enters."""
        self._source_supply = np.searchsorted(self.supplies, source_nodes)
        self._plain_reservoirs = np.setdiff1d(reservoirs, supplied)  # the others are filled at each step
        self._supplied = self.layout.nodes["outlet"][supplied].astype(np.int64)
        self._into_contents = (network.node_kind[boosters.nodes] == TANK) & (settings.tank_dosing == "contents")
        self._dosed = np.where(self._into_contents, boosters.nodes, self.outlets)
        constants = self.layout.constants
        self._scratch = constants.one + 1 + len(boosters) - self.size
        self._has_loops = not is_small(network)
        reacts_linearly = constants.linear_pipes and constants.linear_tanks
        if water:
            reacts_linearly = water.law.is_linear and (network.kinetics.wall_order == 1 or not network.wall_per_s.any())
        self.is_linear = reacts_linearly and not self._held.size

    @cached_property
    def labels(self) -> tuple[str, ...]:
        places = state_labels(self.network, self.layout)
        return (*places, *(f"{place} {name}" for name in self.species[1:] for place in places))

    def by_species(self, state: State) -> Floats:
        """A view of the stored values, by species and place."""
        return state.x[: self.size].reshape(len(self.species), -1)

    def mean_rows(self, pipes: Ints) -> Ints:
        row = dict(self.layout.means.tolist())
        return np.array([row[pipe] for pipe in pipes.tolist()], dtype=np.int64)

    def initial_state(self, node_mg_per_l: Floats | None = None) -> State:
        x, layout = np.zeros(self.size + len(self.species) * self._scratch), self.layout
        x[layout.constants.one] = 1
        state = State(0.0, x, layout.links.copy(), layout.tanks.copy(), np.ones(len(self.supplies)))
        chlorine = self.network.initial_mg_per_l if node_mg_per_l is None else node_mg_per_l
        others = self.water.initial if self.water else ()
        for places, initial in zip(self.by_species(state), [chlorine, *others], strict=True):
            self.fill(places, initial)
        return state

    def fill(self, x: Floats, initial: Floats) -> None:
        """One species' states, from its level at each node."""
        network, layout = self.network, self.layout
        x[layout.nodes["outlet"]] = x[: len(initial)] = initial
        in_links = np.repeat(initial[network.end], self._slot_counts)  # EPANET's convention
        x[len(initial) : len(initial) + len(in_links)] = in_links
        links, rows = layout.means["link"], layout.means["row"]
        x[rows] = initial[np.where(layout.links["cells"][links], network.end[links], network.start[links])]
        for tank in layout.tanks:
            x[tank["first"] : tank["first"] + tank["cells"]] = initial[tank["node"]]

    @cached_property
    def _slot_counts(self) -> Ints:
        cells = self.layout.links["cells"].astype(np.int64)
        return cells + (self.layout.constants.parcel & (cells > 0))

    def scales(self, state: State) -> Floats:
        """What turns each stored value into mg/L."""
        scales, nodes = np.ones(self.size), len(self.network.node_ids)
        scales[nodes : nodes + self._slot_counts.sum()] = np.repeat(state.links["scale"], self._slot_counts)
        return scales

    def concentrations(self, state: State) -> Floats:
        """The state vector x, in mg/L."""
        return state.x[: self.size] * self.scales(state)

    def set_node(self, state: State, node: int, mg_per_l: float) -> None:
        state.x[node] = mg_per_l
        for tank in state.tanks[state.tanks["node"] == node]:
            state.x[tank["first"] : tank["first"] + tank["cells"]] = mg_per_l

    def set_pipe(self, state: State, pipe: int, mg_per_l: float) -> None:
        state.x[self.layout.slots(pipe)] = mg_per_l / state.links["scale"][pipe]
        means = self.layout.means
        state.x[means["row"][means["link"] == pipe]] = mg_per_l

    def set_supply(self, state: State, factors: Floats) -> None:
        state.supply = factors.copy()
        state.x[self._plain_reservoirs] = self._reservoir_levels(state)[self._plain_reservoirs]

    def _reservoir_levels(self, state: State) -> Floats:
        """By node."""
        levels = self.network.initial_mg_per_l.copy()
        levels[self.supplies] *= state.supply
        return levels

    def set_concentrations(self, state: State, mg_per_l: Floats) -> None:
        state.x[: self.size] = mg_per_l / self.scales(state)

    def set_tank_volumes(self, state: State, total_m3: Floats) -> None:
        """FIFO and LIFO tanks keep theirs: nothing says what water would fill the difference."""
        set_volumes(state.tanks, total_m3, mixed_only=True)

    def edges(self, hydraulics: Hydraulics, start_s: float, end_s: float, *grids_s: float) -> Floats:
        """Step boundaries over an interval, cut at hydraulic events and at the multiples of each of `grids_s`."""
        end_s = min(end_s, hydraulics.end_s)
        cuts = [hydraulics.time_s, *(multiples(grid, start_s, end_s) for grid in grids_s)]
        if self.step_s:
            cuts.append(multiples(self.step_s, start_s, end_s))
        else:
            near = hydraulics.between(start_s, end_s)
            for step_s, first, last in zip(self.stable_steps(near), near.time_s, near.time_s[1:], strict=False):
                grid = multiples(step_s, max(first, start_s), min(last, end_s))
                cuts.append(grid[(grid > first) & (grid < last)])
        inner = np.unique(np.round(np.concatenate(cuts), 6))
        return np.r_[start_s, inner[(inner > start_s + 1e-6) & (inner < end_s - 1e-6)], end_s]

    def stable_steps(self, hydraulics: Hydraulics) -> Floats:
        """For each period, the longest step that divides a minute and keeps the Courant numbers at most 1."""
        has_cells = self.layout.links["cells"] > 0
        speed = np.abs(hydraulics.flow[:, has_cells]) / self.layout.cell_m3[has_cells]
        return 60 / np.clip(np.ceil(60 * speed.max(axis=1, initial=0)), 1, 60 / SHORTEST_STABLE_STEP_S)

    def outflow(self, hydraulics: Hydraulics) -> Floats:
        """m³/s out of the boosters' nodes, by period."""
        return self.network.outflow(self.boosters.nodes, hydraulics.flow, hydraulics.demand)

    def carried(self, hydraulics: Hydraulics) -> Floats:
        """q_B in m³/s, by period and booster."""
        carried = self.boosters.carried(self.outflow(hydraulics))
        return np.where(self._into_contents & self.boosters.is_mass, self.boosters.carrier_m3_per_s, carried)

    def advance(
        self,
        state: State,
        hydraulics: Hydraulics,
        edges: Floats,
        doses: Floats | float = 0.0,
        samples: Samples | None = None,
        *,
        decay: float = 1.0,
        frozen: bool = False,
        work: Work | None = None,
        spans: Ints | int = NO_DOSE,
        holds: Holds | None = None,
        added: tuple[Ints, Floats] | None = None,
    ) -> Floats:
        """Move `state` through the steps between `edges`; return the samples, as a column.

        `doses` is by step and booster. `holds` join the network's own setpoints, and their periods are those between
        the first edge and the last. `work` is the state's vector with more beside it. `added` are some junctions, and
        the mg/L that all water gains there. See `kernel.Drive` for the other arguments.
        """
        steps = len(edges) - 1
        hydraulics = hydraulics.between(edges[0], edges[-1])
        if abs(edges[0] - state.time_s) > 1e-6 or not hydraulics.time_s[0] <= edges[0] < edges[-1] <= hydraulics.end_s:
            raise ValueError(f"steps from {edges[0]} s to {edges[-1]} s do not fit the state and the hydraulics")
        levels = hydraulics.source_mg_per_l * state.supply[self._source_supply]
        refill = np.broadcast_to(self._reservoir_levels(state)[self._refilled], (len(levels), len(self._refilled)))
        gain = self.boosters.gain(self.outflow(hydraulics))
        if self._into_contents.any():
            gain = np.where(self._into_contents, self.carried(hydraulics), gain)
        held, setpoint = self._held, levels[:, self._is_held]
        most = np.full(setpoint.shape, kernel.UNLIMITED)
        if holds:
            held, setpoint, most = np.r_[held, holds.nodes], np.c_[setpoint, holds.level], np.c_[most, holds.most]
        supplied, supply = self._supplied, np.c_[levels[:, ~self._is_held], refill]
        if self.water and self.network.inflows.size:
            rows, brought = self._brought_by_inflows(self.water, hydraulics)
            supplied, supply = np.r_[supplied, rows], np.c_[supply, brought]
        if state.supply_excess:
            supplied, supply = self._with_excess(state, hydraulics, supplied, supply)
        if added:
            supplied, supply = np.r_[supplied, added[0]], np.c_[supply, np.tile(added[1], (len(supply), 1))]
        drive = kernel.Drive(
            dt=np.diff(np.asarray(edges, float)),
            period=hydraulics.period_at(0.5 * (edges[:-1] + edges[1:])),
            flow=_fixed(hydraulics.flow),
            demand=_fixed(hydraulics.demand),
            supplied=supplied,
            supply=_fixed(supply),
            held=held,
            setpoint=_fixed(setpoint),
            most=_fixed(most),
            topped_up=np.empty((steps, len(held))),
            dosed=self._dosed,
            gain=_fixed(gain),
            doses=_fixed(np.broadcast_to(doses, (steps, len(self.boosters)))),
            span=np.full(steps, spans, dtype=np.int64),
            slow_speed=1 / np.diff(edges).max() if self.layout.constants.parcel else 0.0,
            decay=float(decay),
            frozen=frozen,
        )
        bounds, rows = samples or Samples.none(steps)
        out = np.empty((len(rows), 1))
        self._run(
            self._with_species(work or self._alone(state.x)),
            state,
            drive,
            Samples(np.asarray(bounds, np.int64), np.asarray(rows, np.uint32)),
            out,
        )
        state.time_s = float(edges[-1])
        if holds:
            holds.added[:] = drive.topped_up[:, len(self._held) :]
        return out

    def _run(self, x: Work, state: State, drive: kernel.Drive, samples: Samples, out: Floats) -> None:
        """Loops take long to compile, and few small networks have any. Those get them when they first need them."""
        layout, constants, done = self.layout, self.layout.constants, 0
        pipes = layout.pipes if state.pipe_decay is None else _with_decay(layout.pipes, state.pipe_decay)
        tables = state.tanks, layout.nodes, pipes, layout.adjacent, layout.means, constants
        by_cell = not (constants.linear_pipes and constants.linear_tanks)
        while done < len(drive.dt):
            needed = [part or None for part in (constants.parcel, not constants.parcel, by_cell, self._has_loops)]
            links = unpacked(state.links, layout.cell_m3)
            room = empty_route(len(layout.nodes), len(layout.links)), empty_moves(len(layout.links))
            done = kernel.advance(x, links, *tables, *room, drive, *samples, out, done, *needed)
            pack(links, state.links)
            self._has_loops |= done < len(drive.dt)

    def _alone(self, x: Floats) -> Work:
        """For a small network, a kernel without responses saves less time than it takes to compile."""
        return without_tiles(x) if is_small(self.network) else x

    def _with_species(self, x: Work) -> Work:
        if self.water is None:
            return x
        count = len(self.species)
        tuples = (0.0,) * count, (0,) * count, (0.0,) * count**2
        return Mixture(x, self.layout.places, self._scratch, self.water.law, *tuples)

    def _with_excess(self, state: State, hydraulics: Hydraulics, rows: Ints, levels: Floats) -> tuple[Ints, Floats]:
        """The supplied rows and their levels by period, with the measured supplies after them.

        The kernel adds to a junction, whereas at a reservoir the last level replaces any before it.
        """
        network, columns = self.network, []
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
        nodes = self.network.inflows
        shares = self.network.inflow_shares(hydraulics)
        rows = np.arange(1, len(self.species))[:, None] * self.layout.places + nodes
        return rows.ravel(), (shares[:, None] * water.supplied[:, nodes]).reshape(len(shares), -1)


def _with_decay(pipes: Records, factors: Floats) -> Records:
    pipes = pipes.copy()
    pipes["bulk"] *= factors
    pipes["wall"] *= factors
    return pipes


def _fixed(array: Floats) -> Floats:
    """One type of array, so that the kernel is compiled once."""
    view = np.ascontiguousarray(array, dtype=float).view()
    view.flags.writeable = False
    return view
