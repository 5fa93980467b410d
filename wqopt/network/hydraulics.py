"""EPANET's hydraulics, solved period by period as they are asked for."""

from collections.abc import Iterator

import numpy as np

from wqopt.arrays import Floats, Mask
from wqopt.network import report
from wqopt.network.controls import Controls
from wqopt.network.islands import Islands
from wqopt.network.model import CONCEN, JUNCTION, L_PER_MIN, MASS, RESERVOIR, SETPOINT, Hydraulics, Network
from wqopt.network.project import EN
from wqopt.network.reader import link_order, node_order
from wqopt.network.snapshot import Snapshot, Switchboard
from wqopt.support.durations import clock

_FOREVER_S = 2**31 - 2**24  # EPANET's clock is a 32-bit number on Windows
_NAMED = 10
_WELL_SUFFICES = 0.99
_OVERRIDE_S = 300
"""A link that is measured to be in a state which its controls would end is kept in it at least this long."""
_TOLERANCE_MG_PER_L = 1e-3  # EPANET's default of 0.01 blurs fronts, and much less is very slow


class HydraulicRun:
    """A network's hydraulics in one open project. With `quality`, the caller steps that through each period."""

    def __init__(
        self,
        network: Network,
        *,
        demand_error: float = 0.0,
        seed: int = 0,
        quality: bool = False,
        log_switching: bool = False,
    ) -> None:
        self.network = network
        self.project = network.file.open()
        self.nodes, self.links = node_order(self.project)[0], link_order(self.project)[0]
        self.stopped: str | None = None
        """Why the hydraulics ended, once they have."""
        self.switching: list[tuple[int, str, str]] = []
        """With `log_switching`: each time, link ID and new status or setting, of the links that controls act on."""
        self._controlled = {
            k: ""
            for k in self.project.links
            if log_switching and self.project.api.getlinkvalue(k, EN.EN_LINK_INCONTROL)
        }
        self._quality = quality
        self._demand_error, self._seed = demand_error, seed
        self._warnings = report.Warnings()
        self._islands = Islands(network)
        self._source_nodes = np.array([source.node for source in network.sources], dtype=int)
        self._held = network.initial_mg_per_l[self._source_nodes]
        self._controls = Controls(self.project)
        self._switchboard = Switchboard(self.project, network, self.nodes, self.links)
        api = self.project.api
        self._step_s, self._report_s = api.gettimeparam(EN.EN_HYDSTEP), api.gettimeparam(EN.EN_REPORTSTEP)
        self._pattern_s, self.pattern_start_s = map(api.gettimeparam, (EN.EN_PATTERNSTEP, EN.EN_PATTERNSTART))
        api.settimeparam(EN.EN_DURATION, _FOREVER_S)
        api.openH()

    def scale_demand(self, factor: float) -> None:
        self._switchboard.scale_demand(factor)

    def timed_between(self, start_s: float, end_s: float) -> Mask:
        """The links whose controls or rules name a time in an interval of the file's clock."""
        return np.isin(self.links + 1, list(self._controls.timed_between(start_s, end_s)))

    def warnings(self, until_s: float) -> list[str]:
        return [*self.network.warnings, *self._warnings.lines(until_s)]

    def periods(self, start: Snapshot | None = None) -> Iterator[Hydraulics]:
        """From the file's own start, or from a snapshot on its clock. A new call ends the earlier one's iterator."""
        project, api = self.project, self.project.api
        demands = [entry for entry in self._switchboard.base_demands() if entry[2] > 0] if self._demand_error else []
        now, self.stopped = 0 if start is None else int(start.time_s), None
        self._begin(start, now)
        while True:
            self._disturb(demands, self.pattern_period(now))
            code = project.solve_period()
            if start is not None and start.is_measured.any() and self._overrides(start, now):
                code = project.solve_period()
            if code > 100:
                cause = api.geterror(code) + report.failure_in(project.new_messages())
                self.stopped = f"EPANET's hydraulics stop at {clock(now)} ({cause})"
                return
            if self._quality:
                api.runQ()
            self._log_switching(now)
            flow = project.link_values(EN.EN_FLOW)[None, self.links] * project.flow_m3_per_s
            demand = project.node_values(EN.EN_DEMAND)[None, self.nodes] * project.flow_m3_per_s
            demand[:, self.network.node_kind != JUNCTION] = 0
            tank_m3 = np.array([[api.getnodevalue(i, EN.EN_TANKVOLUME) for i in project.tanks]]) * project.volume_m3
            is_open, is_shut, setting = self._switchboard.read()
            is_cut_off = self._cut_off(now, demand[0])
            drawn = np.where(is_cut_off, 0.0, self._drawn(demand))
            if code:
                self._note_warnings(now, (demand[0] > 0) & ~is_cut_off)
            states = is_open[None], is_shut[None], setting[None]
            end, start = now + self._step(now), None
            self._controls.release(end)
            if end == now or not np.isfinite(flow).all():
                self.stopped = f"EPANET's hydraulics stop at {clock(now)} (the flows do not converge)"
                return
            sources = self._sources(self.pattern_period(now), flow, demand)
            yield Hydraulics(np.array([now, end], float), flow, demand, drawn, tank_m3, sources, *states)
            now = end

    def pattern_period(self, time_s: int) -> int:
        """As in an ordinary run, the one at a hydraulic period's start holds for all of it."""
        return (time_s + self.pattern_start_s) // self._pattern_s

    def _cut_off(self, now: int, demand: Floats) -> Mask:
        """The nodes whose water can come from nowhere. EPANET overlooks those by a small well, or under PDA."""
        network, is_open = self.network, self.project.link_values(EN.EN_STATUS)[self.links] > 0
        island = self._islands.of(is_open)
        if not island.any():
            return island > 0
        drawn, given = (np.bincount(island, np.maximum(sign * demand, 0)) for sign in (1, -1))
        is_cut_off = (island > 0) & (given < _WELL_SUFFICES * drawn)[island]
        if is_cut_off.any():
            links = np.flatnonzero(is_cut_off[network.start] != is_cut_off[network.end])[:_NAMED]
            taps = np.flatnonzero(is_cut_off & (demand > 0))[:_NAMED]
            places = [f"link {network.link_ids[k]}" for k in links] + [f"node {network.node_ids[i]}" for i in taps]
            self._warnings.add(report.CUT_OFF, now, places)
        return is_cut_off

    def _note_warnings(self, now: int, is_served: Mask) -> None:
        """Read those of the last solve."""
        project, network = self.project, self.network
        found = report.warnings_in(project.new_messages())
        if "pressure" in found:  # EPANET names none of these
            is_dry = (project.node_values(EN.EN_PRESSURE)[self.nodes] < 0) & is_served
            found["pressure"] = [f"node {network.node_ids[node]}" for node in np.flatnonzero(is_dry)[:_NAMED]]
            if not is_dry.any():
                del found["pressure"]
        for kind, places in found.items():
            self._warnings.add(kind, now, places)

    def _drawn(self, demand: Floats) -> Floats:
        if self.network.has_losses:
            customers = self.project.node_values(EN.EN_DEMANDFLOW)[None, self.nodes] * self.project.flow_m3_per_s
            demand = np.where(self.network.node_kind == JUNCTION, customers, 0.0)
        return np.maximum(demand, 0)

    def _step(self, now: int) -> int:
        """Report times cut EPANET's steps. It loses count of them after a snapshot, so they are given as a limit."""
        api = self.project.api
        longest_s = min(self._step_s, self._report_s - now % self._report_s, self._controls.next_release_s - now)
        api.settimeparam(EN.EN_HYDSTEP, int(longest_s))
        step_s = api.nextH()
        api.settimeparam(EN.EN_HYDSTEP, self._step_s)
        return step_s

    def _begin(self, start: Snapshot | None, now: int) -> None:
        api = self.project.api
        self._controls.release()
        self._warnings.forget_from(now)
        if start is None:
            self._switchboard.start_as_the_file_does()
            self._held = self.network.initial_mg_per_l[self._source_nodes]
        else:
            self._switchboard.start_from(start, now)
            self._held = start.source_mg_per_l.copy()
            self._hold(start.held_s, now)
        if self._quality:
            api.setoption(EN.EN_TOLERANCE, _TOLERANCE_MG_PER_L / self.project.mg_per_l)
            api.settimeparam(EN.EN_REPORTSTART, 0)  # an ordinary run's hydraulics take no notice of it
            api.openQ(), api.initQ(0)

    def _overrides(self, start: Snapshot, now: int) -> bool:
        """If the controls have just undone a measured state, hold the link against them and set it again."""
        _, is_shut, _ = self._switchboard.read()
        is_undone = start.is_measured & (is_shut != start.is_shut)
        if is_undone.any():
            self._hold(is_undone * _OVERRIDE_S, now)
            self._switchboard.start_from(start, now)
        return bool(is_undone.any())

    def _hold(self, held_s: Floats | None, now: int) -> None:
        if held_s is not None:
            for link in np.flatnonzero(held_s):
                self._controls.hold(int(self.links[link]) + 1, now + int(held_s[link]))

    def _log_switching(self, now: int) -> None:
        api = self.project.api
        for link, before in self._controlled.items():
            kind, setting = api.getlinktype(link), api.getlinkvalue(link, EN.EN_SETTING)
            status = api.getlinkvalue(link, EN.EN_STATUS)  # above 1 for a valve that regulates, even to 0
            state = "OPEN" if status else "CLOSED"
            if kind == EN.EN_PUMP:
                state = "CLOSED" if api.getlinkvalue(link, EN.EN_PUMP_STATE) == EN.EN_PUMP_CLOSED else f"{setting:.8g}"
            elif kind > EN.EN_PUMP and kind != EN.EN_GPV and (setting or status > 1):
                state = f"{setting:.8g}"
            if state != before:
                self._controlled[link] = state
                self.switching.append((now, self.project.link_id(link), state))

    def _disturb(self, demands: list[tuple[int, int, float]], pattern_period: int) -> None:
        if demands:
            draws = np.random.default_rng([self._seed, pattern_period]).uniform(-1, 1, len(self.nodes) + 1)
            for node, category, base in demands:
                self.project.api.setbasedemand(node, category, base * (1 + self._demand_error * draws[node]))

    def _sources(self, pattern_period: int, flow: Floats, demand: Floats) -> Floats:
        network = self.network
        levels = np.zeros((1, len(network.sources)))
        if not network.sources:
            return levels
        outflows = network.outflow(self._source_nodes, flow, demand)[0]
        for i, (source, outflow) in enumerate(zip(network.sources, outflows, strict=True)):
            level = source.strength * source.pattern[pattern_period % len(source.pattern)] if outflow else 0.0
            if level and source.kind == MASS:
                level /= outflow * L_PER_MIN
            elif level and source.kind == CONCEN and network.node_kind[source.node] == JUNCTION:
                level *= max(-demand[0, source.node], 0) / outflow
            if network.node_kind[source.node] == RESERVOIR:
                level = self._reservoir_level(i, source.kind, level)
            levels[0, i] = level
        return levels

    def _reservoir_level(self, i: int, kind: int, level: float) -> float:
        """EPANET replaces a reservoir's concentration by what the source adds, and keeps it while that is zero."""
        if kind == SETPOINT and self._held[i]:
            return level / 2 if level > self._held[i] else self._held[i]
        self._held[i] = level or self._held[i]
        return self._held[i]
