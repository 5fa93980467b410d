"""The transport model of one network: it makes states, and advances them."""

from functools import cached_property
from math import ceil, floor
from typing import Any

import numpy as np

from wqopt.arrays import Floats, Ints, Mask
from wqopt.network.model import FIFO, LIFO, Hydraulics, Network
from wqopt.network.water import Water
from wqopt.study.control import Model
from wqopt.transport.boosters import Boosters
from wqopt.transport.inputs import Holds, Inputs, held_nodes
from wqopt.transport.layout import cell_counts, is_small, lay_out, set_volumes, state_labels
from wqopt.transport.passage import Passage, Variant
from wqopt.transport.state import Samples, State

PARCEL_STEP_S = 300.0
SHORTEST_STABLE_STEP_S = 1.0
"""Pipes that would need a shorter lax-wendroff step get implicit upwind instead."""
_NONE = np.zeros(0, dtype=np.int64)


def multiples(period_s: float, start_s: float, end_s: float) -> Floats:
    return np.arange(floor(start_s / period_s), ceil(end_s / period_s) + 1, dtype=float) * period_s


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
        held = held_nodes(network)
        may_hold = np.r_[held, boosters.nodes] if topping_up else held
        self.layout = lay_out(network, settings, cells, boosters.nodes, watched, may_hold, len(self.species))
        self.size = self.layout.size
        self.thm_offset = self.size - self.layout.places if water and water.has_thm else None
        """How far a place's THM state lies after its chlorine's."""
        self.outlets = self.layout.nodes["outlet"][boosters.nodes].astype(np.int64)
        """The state that each booster raises."""
        self._inputs = Inputs(network, self.layout, boosters, water, settings.tank_dosing == "contents")
        self.supplies = self._inputs.supplies
        """The nodes where the network's own chlorine enters."""
        constants = self.layout.constants
        scratch = constants.one + 1 + len(boosters) - self.size
        has_extras = not is_small(network) or bool(np.isin(network.tank_mixing, (FIFO, LIFO)).any())
        self._variant = Variant(is_small(network), has_extras, water.law if water else None, scratch)
        reacts_linearly = constants.linear_pipes and constants.linear_tanks
        if water:
            reacts_linearly = water.law.is_linear and (network.kinetics.wall_order == 1 or not network.wall_per_s.any())
        self.is_linear = reacts_linearly and not held.size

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
        x, layout = np.zeros(self.size + len(self.species) * self._variant.scratch), self.layout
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
        in_links = state.links["scale"].repeat(self._slot_counts)
        scales[nodes : nodes + len(in_links)] = in_links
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
        self._inputs.set_supply(state, factors)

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
        times_s = np.concatenate(cuts).round(6)
        inner = set(times_s[(times_s > start_s + 1e-6) & (times_s < end_s - 1e-6)].tolist())
        return np.array([start_s, *sorted(inner), end_s], float)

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
        return self._inputs.carried(hydraulics)

    def passage(self, hydraulics: Hydraulics, edges: Floats, holds: Holds | None = None) -> Passage:
        """The steps between `edges`, for running several states through."""
        return Passage(self.layout, self._inputs, self._variant, hydraulics, edges, holds)

    def advance(
        self,
        state: State,
        hydraulics: Hydraulics,
        edges: Floats,
        doses: Floats | float = 0.0,
        samples: Samples | None = None,
        **options: Any,
    ) -> Floats:
        """Move one state through the steps between `edges`. See `Passage.run` for the rest."""
        return self.passage(hydraulics, edges).run(state, doses, samples, **options)
