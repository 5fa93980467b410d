"""schedule.inp in EPANET, against what a run recorded. It can follow a run that is still going."""

import numpy as np

from wqopt.arrays import Floats, Mask
from wqopt.errors import WqoptError
from wqopt.network.export import Schedule
from wqopt.network.file import NetworkFile
from wqopt.network.hydraulics import HydraulicRun
from wqopt.network.quality import QualityRun
from wqopt.network.reader import read_network

_STEP_S = 60


class Replay:
    def __init__(self, schedule: Schedule, settings: Floats) -> None:
        self.schedule, self._settings = schedule, settings.copy()
        network = read_network(NetworkFile("schedule.inp", schedule.text(settings)))
        self._quality = QualityRun(HydraulicRun(network, quality=True), np.zeros(0, int))
        self._gaps = np.zeros(len(network.node_ids))
        self._has_failed = False
        self.compared = 0
        """How many of the recorded times."""

    def set_doses(self, settings: Floats) -> None:
        """Give EPANET the patterns that the file has for these settings. Those already run must be the same."""
        passed = self.schedule.time_s[:-1] < self._quality.time_s
        if not np.array_equal(settings[passed], self._settings[passed]):
            raise ValueError("doses that were replayed have changed")
        if not np.array_equal(settings, self._settings):
            project, self._settings = self._quality.run.project, settings.copy()
            for name, values in self.schedule.dose_patterns(settings).items():
                project.set_pattern(project.api.getpatternindex(name), values)

    def compare(self, time_s: float, recorded: Floats | None) -> None:
        """Go on to the next recorded time. Without `recorded`, it does not count."""
        self.compared += 1
        try:
            while self._quality.time_s < time_s and not self._has_failed:
                self._quality.run_until(int(time_s), _STEP_S)
        except WqoptError:  # the finer steps can keep the hydraulics from converging
            self._has_failed = True
        if recorded is not None:
            self._gaps += abs(self._quality.nodes() - recorded)

    def gap(self, taps: Mask) -> float:
        """Σ |replayed - recorded| so far. It can only grow."""
        return np.inf if self._has_failed else float(self._gaps[taps].sum())
