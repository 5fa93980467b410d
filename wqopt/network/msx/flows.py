"""EPANET's file of hydraulics, written as the periods are solved. MSX reads it no further than it has got."""

from pathlib import Path

import numpy as np

from wqopt.network.hydraulics import HydraulicRun
from wqopt.network.model import Hydraulics
from wqopt.network.project import CUBIC_FOOT_M3

_MAGIC, _VERSION = 516114521, 201
_FOREVER_S = 2**31 - 1
_CLOSED, _OPEN = 2, 3


class FlowFile:
    def __init__(self, path: Path, run: HydraulicRun) -> None:
        self._path, self._network = path, run.network
        self._nodes, self._links = np.argsort(run.nodes), np.argsort(run.links)
        self._end_s = 0.0
        path.write_bytes(np.array([_MAGIC, _VERSION, len(run.nodes), len(run.links), 0, 0, 0, _FOREVER_S], "i4").data)

    def extend(self, hydraulics: Hydraulics) -> None:
        """By the periods that it lacks."""
        network = self._network
        with self._path.open("ab") as file:
            for period in np.flatnonzero(hydraulics.time_s[:-1] >= self._end_s):
                start_s, self._end_s = hydraulics.time_s[period : period + 2]
                flow, demand = hydraulics.flow[period], hydraulics.demand[period].copy()
                demand[network.tanks] = network.tank_inflow(flow)
                by_node = demand[self._nodes] / CUBIC_FOOT_M3, 0 * demand  # MSX has no use for the heads
                status = np.where(hydraulics.is_open[period], _OPEN, _CLOSED)
                by_link = flow[self._links] / CUBIC_FOOT_M3, status[self._links], 0 * flow  # nor for the settings
                file.write(np.int32(start_s).tobytes())
                file.write(np.concatenate([*by_node, *by_link]).astype("f4").tobytes())
                file.write(np.int32(self._end_s - start_s).tobytes())
