"""Which concentrations a horizon checks, and when.

Checking every tap at every step would give a city a million rows. So a tap is checked at a stride, more often the
more water it delivers, and taps take turns. Water cannot gain chlorine between the places where it is added, so the
upper bound needs rows only there, and has them at every step. THM can peak anywhere, so a limit on it has rows at every
output.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from wqopt.arrays import Floats, Ints, Mask
from wqopt.errors import InputError
from wqopt.network.model import JUNCTION, RESERVOIR, Hydraulics
from wqopt.study.control import Control
from wqopt.transport.model import Transport, on_grid
from wqopt.transport.state import Samples

ROW_BUDGET = 20_000
MOST_CHECKS = 96
"""Of one output in a horizon, unless the study asks for more."""


class Rows(NamedTuple):
    time_s: Floats
    state: Ints
    weight: Floats
    """The volume of water that the row stands for; 0 if it is there for the upper bound alone."""
    capped: Mask
    thm_weight: Floats
    """The same as `weight` if the row's state is THM, and otherwise 0."""

    @classmethod
    def none(cls) -> "Rows":
        return cls(np.zeros(0), np.zeros(0, np.int64), np.zeros(0), np.zeros(0, bool), np.zeros(0))

    def only(self, which: Ints | slice) -> "Rows":
        return Rows._make([column[which] for column in self])

    def after(self, time_s: float) -> "Rows":
        return self.only(slice(np.searchsorted(self.time_s, time_s + 1e-6), None))

    def until(self, time_s: float) -> "Rows":
        return self.only(slice(self.time_s.searchsorted(time_s + 1e-6)))

    def extended(self, more: "Rows") -> "Rows":
        return Rows._make(np.concatenate(pair) for pair in zip(self, more, strict=True))

    def merged(self, more: "Rows") -> "Rows":
        both = self.extended(more)
        return both.only(np.argsort(both.time_s, kind="stable"))

    def samples(self, edges: Floats) -> Samples:
        return Samples(np.searchsorted(self.time_s, edges + 1e-7), self.state)


class Outputs:
    def __init__(self, transport: Transport, typical: Hydraulics, settings: Control, with_thm: bool = False) -> None:
        self.thm_offset = transport.thm_offset if with_thm else None
        network, layout = transport.network, transport.layout
        demand = np.average(typical.drawn, axis=0, weights=np.diff(typical.time_s))
        self._by_demand = settings.nodes is None
        if settings.nodes is None:
            nodes: Ints = np.flatnonzero(network.node_kind == JUNCTION)
        else:
            nodes = network.nodes(settings.nodes, "controller.nodes")
        pipes = network.pipes(settings.pipes, "controller.pipes")
        # A parcel cell moves with its water, so there a pipe's output is its mean.
        in_pipes = [transport.mean_rows(pipes)] if layout.constants.parcel else [layout.slots(k) for k in pipes]
        self.states: Ints = np.concatenate([nodes, *in_pipes])
        if not self.states.size:
            raise InputError("controller.nodes and controller.pipes are both empty, so there is nothing to control.")
        self._is_tap = self._by_demand & (np.arange(len(self.states)) < len(nodes))
        self._other_flow = demand[demand > 0].mean() if self._by_demand else 1.0
        flow = np.where(self._is_tap, demand[np.where(self._is_tap, self.states, 0)], self._other_flow)
        self.tick_s = transport.step_s or 1.0
        self._stride = _strides(flow, settings, self.tick_s, transport.step_s is None)
        turn = 0 if settings.check_every else 1 if transport.step_s else 60
        self._phase = turn * np.arange(len(self.states))
        sources = [source.node for source in network.sources if network.node_kind[source.node] != RESERVOIR]
        self._guards = np.union1d(transport.outlets, layout.nodes["outlet"][sources]).astype(np.int64)
        grows = any((rates > 0).any() for rates in (network.bulk_per_s, network.wall_per_s, network.tank_bulk_per_s))
        self._cap_all = grows or not layout.constants.parcel  # lax-wendroff overshoots

    def everything(self, hydraulics: Hydraulics, edges: Floats) -> tuple[Ints, Floats]:
        """The outputs' states, and their weights if each were checked after every step: by step and output."""
        drawn_m3 = hydraulics.overlap(edges) @ hydraulics.drawn[:, np.where(self._is_tap, self.states, 0)]
        return self.states, np.where(self._is_tap, drawn_m3, self._other_flow * np.diff(edges)[:, None])

    def rows(self, hydraulics: Hydraulics, edges: Floats, origin_s: float = 0.0) -> Rows:
        """The checks of chlorine, and under a limit on THM one of that beside each output's."""
        rows = self.chlorine_rows(hydraulics, edges, origin_s)
        return _with_thm(rows, self.thm_offset) if self.thm_offset else rows

    def chlorine_rows(self, hydraulics: Hydraulics, edges: Floats, origin_s: float = 0.0) -> Rows:
        """The checks after each step between `edges`. Strides count from `origin_s`."""
        time_s, dt = edges[1:], np.diff(edges)
        ticks = np.round((time_s - origin_s) / self.tick_s).astype(np.int64)
        on_tick = on_grid(time_s - origin_s, self.tick_s)
        due = (self._stride == 1) | (on_tick[:, None] & ((ticks[:, None] + self._phase) % self._stride == 0))
        step, output = np.nonzero(due)
        state, is_tap, stride = self.states[output], self._is_tap[output], self._stride[output]
        period = hydraulics.period_at(time_s - dt / 2)[step]
        flow = np.where(is_tap, hydraulics.drawn[period, np.where(is_tap, state, 0)], self._other_flow)
        weight = flow * np.where(stride == 1, dt[step], stride * self.tick_s)
        # One row for each (step, state), whether it is an output, a guard or both.
        span = 1 + max(self.states.max(), self._guards.max(initial=0))
        checked = (step * span + state)[weight > 0]
        guarded = (np.arange(len(dt))[:, None] * span + self._guards).ravel()
        keys, where = np.unique(np.r_[checked, guarded], return_inverse=True)
        weights, capped = np.zeros(len(keys)), np.full(len(keys), self._cap_all)
        weights[where[: len(checked)]] = weight[weight > 0]
        capped[where[len(checked) :]] = True
        return Rows(time_s[keys // span], keys % span, weights, capped, np.zeros(len(keys)))

    def later_rows(self, hydraulics: Hydraulics) -> Rows:
        """Checks past the horizon, at the periods' ends. If they would be too many, the outputs take turns."""
        states, weights = self.everything(hydraulics, hydraulics.time_s)
        stride = int(np.ceil(np.count_nonzero(weights) / (ROW_BUDGET / 4))) or 1
        is_due = np.add.outer(np.arange(len(weights)), np.arange(len(states))) % stride == 0
        step, output = np.nonzero(is_due & (weights > 0))
        nothing = np.zeros(len(step))
        return Rows(hydraulics.time_s[1:][step], states[output], stride * weights[step, output], nothing > 0, nothing)

    def peak_rows(self, hydraulics: Hydraulics, edges: Floats, thm: Floats) -> Rows:
        """Checks of THM where it is expected to peak. `thm` is by step and output.

        The steps are cut into as many windows as the budget allows, and each output is checked once in each.
        """
        states, weights = self.everything(hydraulics, edges)
        width = min(int(np.ceil(np.count_nonzero(weights) / ROW_BUDGET)) or 1, len(weights))

        def by_window(values: Floats) -> Floats:
            return np.pad(values, ((0, -len(values) % width), (0, 0))).reshape(-1, width, len(states))

        drawn_m3, highest = by_window(weights).sum(axis=1), by_window(np.where(weights > 0, 1 + thm, 0)).argmax(axis=1)
        window, output = np.nonzero(drawn_m3)
        time_s, nothing = edges[1 + window * width + highest[window, output]], np.zeros(len(window))
        return Rows(time_s, states[output] + (self.thm_offset or 0), nothing, nothing > 0, drawn_m3[window, output])


def _with_thm(rows: Rows, offset: int) -> Rows:
    checks = rows.only(np.flatnonzero(rows.weight))
    nothing = np.zeros(len(checks.state))
    return rows.merged(Rows(checks.time_s, checks.state + offset, nothing, nothing > 0, checks.weight))


def _strides(flow: Floats, settings: Control, tick_s: float, whole_minutes: bool) -> Ints:
    """Ticks between checks of each output. Steps that vary in length meet only at whole minutes."""
    ticks = settings.horizon / tick_s
    shortest = max(round((settings.check_every or settings.horizon / MOST_CHECKS) / tick_s), 1)
    longest = max(ticks, shortest)

    def strides(log_scale: float) -> Floats:
        return np.clip(np.exp(log_scale) / np.maximum(flow, 1e-12), shortest, longest)

    def excess(log_scale: float) -> float:
        return float(np.sum((ticks / strides(log_scale))[flow > 0])) - ROW_BUDGET

    if settings.check_every or excess(-50) <= 0:
        stride = np.full(len(flow), shortest)
    else:
        stride = np.round(strides(brentq(excess, -50, 50) if excess(50) < 0 else 50))
    if whole_minutes:
        stride = np.where(stride < 60, 1, 60 * np.round(stride / 60))
    return stride.astype(np.int64)
