"""A network's hydraulic state at one time, and starting EPANET from it.

EPANET's own clock is set to that time, so patterns, timer controls and rules need no shifting.
"""

from contextlib import suppress
from typing import NamedTuple, Self

import numpy as np

from wqopt.arrays import Floats, Ints, Mask
from wqopt.network.chlorine import ChlorineProject
from wqopt.network.model import JUNCTION, PIPE, Hydraulics, Network
from wqopt.network.project import EN

_CLOSED, _REGULATING = 2, 4  # EPANET's states of a link. Those below closed are closures of the link's own accord
_ALL_BUT_ZERO = 1e-12  # tells a valve that regulates to zero from one that is simply open
_AT_LIMIT_M = 1e-3
_ROUNDINGS = 0.0, 2e-16, 5e-16, 1e-15, 1e-3


class Snapshot(NamedTuple):
    """The fields are those of Hydraulics, for one time."""

    time_s: float
    tank_m3: Floats
    is_shut: Mask
    setting: Floats
    source_mg_per_l: Floats
    demand_factor: float
    """On all that taps draw."""
    is_measured: Mask
    """By link: whether `is_shut` is known for a fact, whatever the controls would have."""
    held_s: Floats | None = None
    """By link: for how long it stays as it is, against its controls."""

    @classmethod
    def of(cls, network: Network, hydraulics: Hydraulics, time_s: float, demand_factor: float) -> Self:
        period = int(hydraulics.period_at(time_s))
        return cls(
            time_s=time_s,
            tank_m3=network.tanks_at(hydraulics, time_s),
            is_shut=hydraulics.is_shut[period].copy(),
            setting=hydraulics.setting[period].copy(),
            source_mg_per_l=hydraulics.source_mg_per_l[period].copy(),
            demand_factor=demand_factor,
            is_measured=np.zeros(len(network.link_ids), bool),
        )


class Switchboard:
    """Reads and sets the states of an open project's links, and its tanks' levels and its demand."""

    def __init__(self, project: ChlorineProject, network: Network, nodes: Ints, links: Ints) -> None:
        """`nodes` and `links` are EPANET's indices, from 0, of the network's."""
        self._project, self._network, self._api = project, network, project.api
        self._index = links + 1
        self._devices = np.flatnonzero(network.link_kind != PIPE)
        kinds = [self._api.getlinktype(index) for index in self._index[self._devices].tolist()]
        self._can_regulate = ~np.isin(kinds, [EN.EN_PUMP, EN.EN_GPV])  # a GPV's setting is only its curve
        self._watched = np.union1d(self._devices, network.switched)
        self._starts_shut = project.link_values(EN.EN_INITSTATUS)[links] == 0
        self._starting_setting = self._values(self._devices, EN.EN_INITSETTING)
        self._is_shut, self._setting = self._starts_shut, self._starting_setting
        self._multiplier = self._api.getoption(EN.EN_DEMANDMULT)
        self._junctions = (nodes[network.node_kind == JUNCTION] + 1).tolist()
        self._inflows: list[tuple[int, int, float]] | None = None
        self._starting_levels = [self._api.getnodevalue(tank, EN.EN_TANKLEVEL) for tank in project.tanks]
        self._has_left_the_start = False

    def _values(self, links: Ints, code: int) -> Floats:
        return np.array([self._api.getlinkvalue(index, code) for index in self._index[links].tolist()])

    def read(self) -> tuple[Mask, Mask, Floats]:
        """`is_open`, `is_shut` and `setting`, as just solved."""
        state = np.where(self._is_shut, _CLOSED, _CLOSED + 1)
        state[self._watched] = self._values(self._watched, EN.EN_PUMP_STATE)
        setting = self._values(self._devices, EN.EN_SETTING)
        regulates = self._can_regulate & ((setting != 0) | (state[self._devices] >= _REGULATING))
        setting[regulates & (setting == 0)] = _ALL_BUT_ZERO
        self._is_shut = state == _CLOSED
        self._is_shut[self._devices[regulates]] = False
        self._setting = np.where(self._is_shut[self._devices], self._setting, setting)
        return state > _CLOSED, self._is_shut, self._setting

    def base_demands(self) -> list[tuple[int, int, float]]:
        """Each junction, category and base demand."""
        api = self._api
        return [(i, k + 1, api.getbasedemand(i, k + 1)) for i in self._junctions for k in range(api.getnumdemands(i))]

    def scale_demand(self, factor: float) -> None:
        """Water that enters as a negative demand is a supply, and stays as it is."""
        if self._inflows is None and factor == 1:
            return
        if self._inflows is None:
            self._inflows = [entry for entry in self.base_demands() if entry[2] < 0]
        self._api.setoption(EN.EN_DEMANDMULT, self._multiplier * factor)
        for node, category, base in self._inflows:
            self._api.setbasedemand(node, category, base / factor)

    def start_as_the_file_does(self) -> None:
        """Make the next solve that of time 0, whatever snapshots have been tried since."""
        if self._has_left_the_start:
            self.scale_demand(1.0)
            for tank, level in zip(self._project.tanks, self._starting_levels, strict=True):
                self._set_level(tank, level)
        self._api.initH(EN.EN_INITFLOW)
        self._is_shut, self._setting, self._has_left_the_start = self._starts_shut, self._starting_setting, False

    def start_from(self, snapshot: Snapshot, clock_s: int) -> None:
        """Make the next solve one of the snapshot, at a time on the file's clock."""
        api, project = self._api, self._project
        self.scale_demand(snapshot.demand_factor)
        levels = self._network.tank_levels_m(snapshot.tank_m3) / project.length_m
        for tank, level in zip(project.tanks, levels.tolist(), strict=True):
            self._set_level(tank, level)
        api.initH(EN.EN_INITFLOW)  # without the last solve's flows, so that equal snapshots give equal results
        api.settimeparam(EN.EN_HTIME, clock_s)
        settings = dict(zip(self._devices.tolist(), snapshot.setting.tolist(), strict=True))
        for link in sorted({*settings, *(snapshot.is_shut != self._starts_shut).nonzero()[0].tolist()}):
            self._set(int(self._index[link]), bool(snapshot.is_shut[link]), settings.get(link, 0.0))
        self._is_shut, self._setting, self._has_left_the_start = snapshot.is_shut, snapshot.setting, True

    def _set_level(self, tank: int, level: float) -> None:
        """EPANET takes a tank for full or empty only at its very limit, and overlooks one that is a second from it."""
        lowest, highest = (self._api.getnodevalue(tank, code) for code in (EN.EN_MINLEVEL, EN.EN_MAXLEVEL))
        near, middle = _AT_LIMIT_M / self._project.length_m, (lowest + highest) / 2
        level = lowest if level < lowest + near else highest if level > highest - near else level
        for inwards in _ROUNDINGS:
            with suppress(RuntimeError):  # rounding has put it beyond the limit
                self._api.setnodevalue(tank, EN.EN_TANKLEVEL, level + inwards * (middle - level))
                return

    def _set(self, index: int, is_shut: bool, setting: float) -> None:
        if is_shut:
            self._api.setlinkvalue(index, EN.EN_STATUS, 0)
        elif setting and self._api.getlinktype(index) != EN.EN_GPV:
            self._api.setlinkvalue(index, EN.EN_SETTING, setting)
        else:
            self._api.setlinkvalue(index, EN.EN_STATUS, 1)
