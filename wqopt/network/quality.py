"""EPANET's quality solver, stepped in process, with doses that change as it goes."""

import numpy as np

from wqopt.arrays import Floats, Ints
from wqopt.errors import InputError, WqoptError
from wqopt.network.hydraulics import HydraulicRun
from wqopt.network.merging import SharedSource
from wqopt.network.model import TANK, Hydraulics, Network
from wqopt.network.project import EN
from wqopt.support.durations import DAY_S

_SHORT_PERIOD_S = 900


class QualityRun:
    """Each booster's source is set to its dose plus what the file's own would add."""

    def __init__(self, run: HydraulicRun, boosters: Ints) -> None:
        self.run, self.time_s = run, 0
        network = run.network
        self._api, self._unit = run.project.api, run.project.mg_per_l
        self._periods = run.periods()
        self._period: Hydraulics | None = None
        self._boosters = {node: SharedSource.at(network, node) for node in boosters.tolist()}
        self._set: dict[int, tuple[int, float]] = {}
        self._added_mg_per_l: dict[int, float] = {}
        for node in (node for node, source in self._boosters.items() if not source.is_shared):
            self.set_source(node, EN.EN_FLOWPACED, 0.0)  # one that is made after initQ has garbage as its total mass
        self._restore: list[tuple[bool, int, float]] = []

    @property
    def period(self) -> Hydraulics:
        """The hydraulic period of the next step."""
        if self._period is None or self._period.end_s <= self.time_s:
            self._period = next(self._periods, None)
            if self._period is None:
                raise WqoptError(f"{self.run.network.name}: {self.run.stopped}.")
            self._hold_patterns()
        return self._period

    def _hold_patterns(self) -> None:
        """With a PATTERN START, a multiplier may change within a period. Stepping would follow it; a run does not."""
        if self.run.pattern_start_s:
            index = self.run.pattern_period(self.time_s)
            for node, kind, strength, pattern in self.run.network.sources:
                if node not in self._boosters:
                    self.set_source(node, kind, strength * pattern[index % len(pattern)])

    def nodes(self) -> Floats:
        return self.run.project.node_values(EN.EN_QUALITY)[self.run.nodes] * self._unit

    def pipes(self, pipes: Ints) -> Floats:
        return (
            np.array([self._api.getlinkvalue(int(self.run.links[k]) + 1, EN.EN_LINKQUAL) for k in pipes]) * self._unit
        )

    def step(self, end_s: int, added_mg_per_l: Floats) -> None:
        """One quality step, which must end within the period."""
        period, topping_up = self.period, []
        for (node, source), added in zip(self._boosters.items(), added_mg_per_l.tolist(), strict=True):
            kind, own = EN.EN_FLOWPACED, float(source.own_mg_per_l(period)[0])
            if source.is_setpoint:
                topping_up.append(node)
                kind, own = (EN.EN_SETPOINT, own) if self._arriving(node) < own else (EN.EN_FLOWPACED, 0.0)
            self.set_source(node, kind, float(source.strength(own, added)))
        self._step(end_s, topping_up)

    def step_at_setpoints(self, end_s: int, setpoints_mg_per_l: Floats, most_mg_per_l: Floats) -> Floats:
        """The same, with boosters that top up their outflow, each by no more than its most. Return what they added."""
        period, given = self.period, []
        for (node, source), wanted, most in zip(self._boosters.items(), setpoints_mg_per_l, most_mg_per_l, strict=True):
            own = float(source.own_mg_per_l(period)[0])
            arriving = 0.0 if source.is_reservoir else self._arriving(node)
            level = min(wanted, arriving + own + most) if most else 0.0
            if source.is_reservoir:  # EPANET's own setpoint there does not give that level
                self.set_source(node, EN.EN_FLOWPACED, float(source.strength(own, max(level - own, 0.0))))
            elif own and level <= arriving + own:
                self.set_source(node, EN.EN_FLOWPACED, own)
            else:
                self.set_source(node, EN.EN_SETPOINT, float(level))
            given.append((node, own, level if source.is_reservoir else None))
        self._step(end_s, list(self._boosters))
        return np.array(
            [(self._added_mg_per_l[node] if level is None else level) - own for node, own, level in given]
        ).clip(0)

    def run_until(self, end_s: int, step_s: int) -> None:
        """With the file's sources alone, up to a time or the period's end.

        EPANET adds up all the network's mass after each call, which takes as long as a step. So where it can, this has
        it take all a period's steps in one.
        """
        if self.period.end_s <= end_s:
            self._api.settimeparam(EN.EN_QUALSTEP, step_s)
            self.time_s += self._api.nextQ()
        else:
            self._step(min(end_s, self.time_s + step_s), [])

    def _step(self, end_s: int, topping_up: list[int]) -> None:
        """What the sources at the nodes `topping_up` add is measured."""
        period, dt = self.period, end_s - self.time_s
        before_mg = self._source_mg(topping_up)
        self._api.settimeparam(EN.EN_QUALSTEP, dt)
        self._api.stepQ()
        if topping_up:
            litres = 1000 * dt * self.run.network.outflow(np.array(topping_up), period.flow, period.demand)[0]
            added = (self._source_mg(topping_up) - before_mg) / np.where(litres > 0, litres, np.inf)
            self._added_mg_per_l.update(zip(topping_up, added.tolist(), strict=True))
        while self._restore:
            self._set_bulk(*self._restore.pop())
        self.time_s = end_s

    def _source_mg(self, nodes: list[int]) -> Floats:
        totals = [self._api.getnodevalue(int(self.run.nodes[node]) + 1, EN.EN_SOURCEMASS) for node in nodes]
        return np.array(totals) / 60 * self._unit

    def _arriving(self, node: int) -> float:
        """What reached a node in the last step, before its source."""
        level = self._api.getnodevalue(int(self.run.nodes[node]) + 1, EN.EN_QUALITY) * self._unit
        return level if self.run.network.node_kind[node] == TANK else level - self._added_mg_per_l.get(node, 0.0)

    def set_source(self, node: int, kind: int, mg_per_l: float) -> None:
        if self._set.get(node) != (kind, mg_per_l):
            self._set[node] = kind, mg_per_l
            self.run.project.set_source(int(self.run.nodes[node]) + 1, kind, mg_per_l / self._unit)

    def drop(self, nodes: Ints, pipes: Ints, mg_per_l: float, dt: float) -> None:
        """Make the next step end with these pipes' and tanks' means at a level.

        EPANET cannot set a concentration, but one step of a large decay coefficient scales it.
        """
        network = self.run.network
        if network.kinetics[:2] != (1, 1) or network.kinetics.limit_mg_per_l:
            raise InputError('plant.drops need first-order reactions in EPANET. Set plant.simulator = "model".')
        tanks = nodes[network.node_kind[nodes] == TANK]
        for is_pipe, indices, levels in (
            (True, self.run.links[pipes], self.pipes(pipes)),
            (False, self.run.nodes[tanks], self.nodes()[tanks]),
        ):
            read, code = (
                (self._api.getlinkvalue, EN.EN_KBULK) if is_pipe else (self._api.getnodevalue, EN.EN_TANK_KBULK)
            )
            for index, level in zip((indices + 1).tolist(), levels, strict=True):
                if level > 0:
                    self._restore.append((is_pipe, index, read(index, code)))
                    self._set_bulk(is_pipe, index, (mg_per_l / level - 1) / dt * DAY_S)

    def _set_bulk(self, is_pipe: bool, index: int, per_day: float) -> None:
        if is_pipe:
            self._api.setlinkvalue(index, EN.EN_KBULK, per_day)
        else:
            self._api.setnodevalue(index, EN.EN_TANK_KBULK, per_day)


def node_series(network: Network, nodes: Ints, end_s: float, wanted_s: Floats | None = None) -> tuple[Floats, Floats]:
    """The file as it is, at a step of a minute: the times, and mg/L by time and node.

    If only some times are `wanted_s`, a short period without any inside it is read at its end alone, which is faster.
    """
    quality = QualityRun(HydraulicRun(network, quality=True), np.zeros(0, np.int64))
    time_s, levels = [0], [network.initial_mg_per_l[nodes]]
    while quality.time_s < end_s:
        start_s, period_end_s = quality.period.time_s
        is_short = period_end_s - start_s <= _SHORT_PERIOD_S and start_s % 60 == 0
        if is_short and wanted_s is not None and not ((wanted_s > start_s) & (wanted_s < period_end_s)).any():
            quality.run_until(int(period_end_s), 60)
        else:
            quality.step(int(min(period_end_s, quality.time_s // 60 * 60 + 60)), np.zeros(0))
        time_s.append(quality.time_s)
        levels.append(quality.nodes()[nodes])
    return np.array(time_s, float), np.array(levels)
