"""What plays the real network: EPANET, or wqopt's own model."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, Self

import numpy as np

from wqopt.arrays import Floats, Ints
from wqopt.errors import WqoptError
from wqopt.network.forecast import Forecast
from wqopt.network.hydraulics import HydraulicRun
from wqopt.network.model import Hydraulics
from wqopt.network.quality import QualityRun
from wqopt.transport.boosters import Boosters
from wqopt.transport.model import Transport
from wqopt.transport.setpoints import advance_at_setpoints
from wqopt.transport.state import Samples


class Loss(NamedTuple):
    """A sudden drop, by position."""

    time_s: float
    mg_per_l: float
    nodes: Ints
    pipes: Ints


class _Observed(NamedTuple):
    time_s: Floats
    nodes: Floats
    pipes: Floats
    delivered_m3: Floats
    """By step and node."""
    mass_mg: Floats
    """By booster."""


class Observation(_Observed):
    """What happened over some steps. Concentrations are at each step's end."""

    thm: Floats | None = None
    """µg/L by step and node, if the plant has any. It is no part of the tuple, which programs may unpack."""

    def with_thm(self, thm: Floats | None) -> Self:
        self.thm = thm
        return self

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        *by_step, masses = zip(*parts, strict=True)
        thm = [part.thm for part in parts if part.thm is not None]
        return cls._make([*map(np.concatenate, by_step), sum(masses)]).with_thm(np.concatenate(thm) if thm else None)


class Simulator(Protocol):
    def advance(self, doses: Floats, edges: Floats, setpoints: Floats | None) -> Observation:
        """Hold `doses` (in the model's mg/L), and observe at each of `edges` after the first.

        With `setpoints`, each booster gives as much of its dose as brings its outflow up to that level.
        """

    def present(self) -> Hydraulics:
        """The hydraulic period that is under way."""


class EpanetSimulator:
    def __init__(self, run: HydraulicRun, boosters: Boosters, watched: Ints, losses: Sequence[Loss]) -> None:
        self._quality = QualityRun(run, boosters.nodes)
        self._boosters, self._watched, self._losses = boosters, watched, losses
        self._period = self._quality.period
        self._outflow = self._booster_outflow()

    def present(self) -> Hydraulics:
        return self._quality.period

    def _booster_outflow(self) -> Floats:
        return self._quality.run.network.outflow(self._boosters.nodes, self._period.flow, self._period.demand)[0]

    def advance(self, doses: Floats, edges: Floats, setpoints: Floats | None) -> Observation:
        quality, mass = self._quality, np.zeros(len(doses))
        nodes, pipes, delivered = [], [], np.zeros((len(edges) - 1, len(quality.run.nodes)))
        for step, end_s in enumerate(edges[1:]):
            while quality.time_s < end_s:
                if quality.period is not self._period:
                    self._period = quality.period
                    self._outflow = self._booster_outflow()
                until = int(min(end_s, self._period.end_s))
                dt, added = until - quality.time_s, doses * self._boosters.gain(self._outflow)
                for loss in self._losses:
                    if loss.time_s == until:
                        quality.drop(loss.nodes, loss.pipes, loss.mg_per_l, dt)
                if setpoints is None:
                    quality.step(until, added)
                else:
                    added = quality.step_at_setpoints(until, setpoints, added)
                mass += 1000 * added * self._outflow * dt
                delivered[step] += self._period.drawn[0] * dt
            nodes.append(quality.nodes())
            pipes.append(quality.pipes(self._watched))
        return Observation(edges[1:], np.array(nodes), np.array(pipes), delivered, mass)


class ModelSimulator:
    """Any state can be set exactly. A loss must fall on the end of an `advance`."""

    def __init__(self, forecast: Forecast, transport: Transport, watched: Ints, losses: Sequence[Loss]) -> None:
        self._forecast, self._transport, self._losses = forecast, transport, losses
        self._state = transport.initial_state()
        self._count = len(transport.network.node_ids)
        self._rows = np.r_[np.arange(self._count), transport.mean_rows(watched)]
        self._with_chlorine = len(self._rows)
        if transport.thm_offset:
            self._rows = np.r_[self._rows, transport.thm_offset + np.arange(self._count)]

    def present(self) -> Hydraulics:
        return self._forecast.passed(self._state.time_s, self._state.time_s)

    def advance(self, doses: Floats, edges: Floats, setpoints: Floats | None) -> Observation:
        transport, state = self._transport, self._state
        self._forecast.forget_before(edges[0])
        hydraulics = self._forecast.window(edges[0], edges[-1])
        if hydraulics.end_s < edges[-1]:
            raise WqoptError(f"{transport.network.name}: {self._forecast.run.stopped}.")
        steps = transport.edges(hydraulics, edges[0], edges[-1])
        steps = np.union1d(np.round(steps, 6), edges)
        samples, shared_s = Samples.each(self._rows, np.isin(steps[1:], edges)), hydraulics.overlap(edges)
        if setpoints is None:
            seen = transport.advance(state, hydraulics, steps, doses, samples)
            mass = 1000 * doses * (shared_s.sum(axis=0) @ transport.carried(hydraulics))
        else:
            seen, by_step = advance_at_setpoints(transport, state, hydraulics, steps, setpoints, doses, samples)
            mass = by_step.sum(axis=0)
        seen = seen.reshape(len(edges) - 1, -1)
        for loss in self._losses:
            if loss.time_s == edges[-1]:
                for node in loss.nodes:
                    transport.set_node(state, node, loss.mg_per_l)
                for pipe in loss.pipes:
                    transport.set_pipe(state, pipe, loss.mg_per_l)
                seen[-1] = state.x[self._rows]
        delivered = shared_s @ hydraulics.drawn
        nodes, pipes, thm = np.split(seen, [self._count, self._with_chlorine], axis=1)
        return Observation(edges[1:], nodes, pipes, delivered, mass).with_thm(thm if thm.size else None)
