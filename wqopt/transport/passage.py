"""Some steps under some flows, made ready once for any number of runs of the kernel.

A short run takes less time than preparing for it. So the estimate and its perturbed runs share one passage, and with
it the kernel's scratch space and the order in which it takes the links.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from wqopt.arrays import Floats, Ints, Records
from wqopt.network.model import Hydraulics
from wqopt.transport import kernel
from wqopt.transport.inputs import Holds, Inputs, Supply
from wqopt.transport.layout import Layout
from wqopt.transport.links import load, pack, unpacked
from wqopt.transport.primitives import Mixture, Work
from wqopt.transport.routing import UNKNOWN, empty_route
from wqopt.transport.slow import empty_moves
from wqopt.transport.state import Samples, State, copied
from wqopt.transport.tiles import NO_DOSE, without_tiles


@dataclass(eq=False)
class Variant:
    """Which of the kernel's compiled forms a model uses."""

    is_small: bool
    """If so, a kernel without responses would save less time than it takes to compile."""
    has_extras: bool
    """Loops, and FIFO and LIFO tanks, take long to compile, and few small networks have any. One whose water goes
    round a loop gets them when it first does."""
    law: Any
    """Of the other species, or None."""
    scratch: int
    """The rows that each species has beside its states."""


class Passage:
    def __init__(
        self,
        layout: Layout,
        inputs: Inputs,
        variant: Variant,
        hydraulics: Hydraulics,
        edges: Floats,
        holds: Holds | None = None,
    ) -> None:
        """The periods of any `holds` are those between the first edge and the last."""
        self._layout, self._inputs, self._variant, self._holds = layout, inputs, variant, holds
        self.edges, self.start_s, self.end_s = edges, float(edges[0]), float(edges[-1])
        self.hydraulics = hydraulics = hydraulics.between(self.start_s, self.end_s)
        if not hydraulics.time_s[0] <= self.start_s < self.end_s <= hydraulics.end_s:
            raise ValueError(f"steps from {self.start_s} s to {self.end_s} s do not fit the hydraulics")
        self._dt = np.subtract(edges[1:], edges[:-1], dtype=float)
        self._period = hydraulics.period_at(edges[:-1] + self._dt / 2)
        self._flow, self._demand = _read_only(hydraulics.flow), _read_only(hydraulics.demand)
        self._gain = np.ascontiguousarray(inputs.gain(hydraulics))
        self._slow_speed = 1 / float(self._dt.max()) if layout.constants.parcel else 0.0
        self._no_samples, self._no_pulses = Samples.none(len(self._dt)), np.full(len(self._dt), NO_DOSE)
        self._supply: tuple[Floats, object, Supply] | None = None
        self._pipes: tuple[Floats | None, Records] = None, layout.pipes
        """The last that were worked out, each after the parts of a state that it is for."""
        self._moves = empty_moves(len(layout.links))
        self._clear_route()

    def _clear_route(self) -> None:
        layout = self._layout
        self._route = empty_route(len(layout.nodes), len(layout.links))
        self._links = unpacked(layout.links, layout.cell_m3)

    def run(
        self,
        state: State,
        doses: Floats | float = 0.0,
        samples: Samples | None = None,
        *,
        decay: float = 1.0,
        frozen: bool = False,
        work: Work | None = None,
        spans: Ints | int | None = None,
        added: tuple[Ints, Floats] | None = None,
    ) -> Floats:
        """Move `state` through the steps. Return the samples, as a column.

        `doses` is by step and booster. `work` is the state's vector with more beside it. `added` are some junctions,
        and the mg/L that all water gains there. See `kernel.Drive` for the other arguments.
        """
        if abs(self.start_s - state.time_s) > 1e-6:
            raise ValueError(f"steps from {self.start_s} s do not fit a state at {state.time_s} s")
        steps, supply = len(self._dt), self._supply_of(state, added)
        by_step, topped_up = np.empty((steps, self._gain.shape[1])), np.empty((steps, len(supply.held)))
        by_step[:] = doses
        span = self._no_pulses if spans is None else np.full(steps, spans, dtype=np.int64)
        drive = kernel.Drive(
            *supply,
            topped_up=topped_up,
            dt=self._dt,
            period=self._period,
            flow=self._flow,
            demand=self._demand,
            dosed=self._inputs.dosed,
            gain=self._gain,
            doses=by_step,
            span=span,
            slow_speed=self._slow_speed,
            decay=float(decay),
            frozen=frozen,
        )
        bounds, rows = samples or self._no_samples
        out = np.empty((len(rows), 1))
        self._take_steps(self._wrapped(work, state), state, drive, bounds, np.asarray(rows, np.uint32), out)
        state.time_s = self.end_s
        if self._holds:
            self._holds.added[:] = topped_up[:, len(supply.held) - len(self._holds.nodes) :]
        return out

    def _take_steps(self, x: Work, state: State, drive: kernel.Drive, bounds: Ints, rows: Ints, out: Floats) -> None:
        layout, constants, variant = self._layout, self._layout.constants, self._variant
        tables = state.tanks, layout.nodes, self._pipes_of(state), layout.adjacent, layout.means, constants
        by_cell = not (constants.linear_pipes and constants.linear_tanks)
        schemes, done = (constants.parcel or None, not constants.parcel or None, by_cell or None), 0
        while done < len(drive.dt):
            # The route still holds from the last run, except for the links that this state has the other way round.
            self._route.heading[self._links.forward != state.links["forward"]] = UNKNOWN
            load(self._links, state.links)
            room, extras = (self._route, self._moves), variant.has_extras or None
            done = kernel.advance(x, self._links, *tables, *room, drive, bounds, rows, out, done, *schemes, extras)
            pack(self._links, state.links)
            if done < len(drive.dt):
                variant.has_extras = True
                self._clear_route()

    def _supply_of(self, state: State, added: tuple[Ints, Floats] | None) -> Supply:
        if self._supply is None or self._supply[0] is not state.supply or self._supply[1] is not state.supply_excess:
            self._supply = state.supply, state.supply_excess, self._inputs.supply(state, self.hydraulics, self._holds)
        supply = self._supply[2]
        if added is None:
            return supply
        rows, levels = np.concatenate([supply.supplied, added[0]]), added[1][None].repeat(len(supply.supply), axis=0)
        return supply._replace(supplied=rows, supply=np.concatenate([supply.supply, levels], axis=1))

    def _pipes_of(self, state: State) -> Records:
        if self._pipes[0] is not state.pipe_decay:
            pipes, factors = copied(self._layout.pipes), 1.0 if state.pipe_decay is None else state.pipe_decay
            pipes["bulk"] *= factors
            pipes["wall"] *= factors
            self._pipes = state.pipe_decay, pipes
        return self._pipes[1]

    def _wrapped(self, work: Work | None, state: State) -> Work:
        """The vector, as the model's form of the kernel takes it."""
        variant, count = self._variant, self._layout.species
        x = work or (without_tiles(state.x) if variant.is_small else state.x)
        if variant.law is None:
            return x
        tuples = (0.0,) * count, (0,) * count, (0.0,) * count**2
        return Mixture(x, self._layout.places, variant.scratch, variant.law, *tuples)


def _read_only(array: Floats) -> Floats:
    """One type of array, so that the kernel is compiled once."""
    view = np.ascontiguousarray(array, dtype=float).view()
    view.flags.writeable = False
    return view
