"""The flows that a network is expected to have."""

from dataclasses import replace

import numpy as np

from wqopt.errors import InputError, WqoptError
from wqopt.network.hydraulics import HydraulicRun
from wqopt.network.model import Hydraulics
from wqopt.support.durations import HOUR_S

_READ_AHEAD_S = 3 * HOUR_S


class Forecast:
    """A moving window on a HydraulicRun, so that memory does not grow with the length of a study."""

    def __init__(self, run: HydraulicRun, start_s: float = 0.0, needed_from_s: float = 0.0) -> None:
        """The run's time 0 is `start_s` on the study's clock."""
        self.run, self.start_s = run, start_s
        self._periods = run.periods()
        self._needed_from_s = max(start_s, needed_from_s)
        first = self._pull(start_s, self._needed_from_s + 1)
        if not first:
            raise InputError(f"{run.network.name}: {run.stopped}.")
        self._known = Hydraulics.joined(first)

    def window(self, start_s: float, end_s: float) -> Hydraulics:
        """The periods over an interval. They end early if the hydraulics do."""
        if self._known.end_s < end_s and (more := self._pull(self._known.end_s, end_s + _READ_AHEAD_S)):
            self._known = Hydraulics.joined([self._known, *more])
            self._known = self._known.between(min(self._needed_from_s, start_s), np.inf)
        return self._known.between(start_s, end_s)

    def passed(self, start_s: float, end_s: float, goes_on: bool = True) -> Hydraulics:
        """The periods over an interval that has just passed. With `goes_on`, there must be flows after it too."""
        window = self.window(start_s, end_s + 1)
        if window.end_s < end_s or (goes_on and window.end_s == end_s):
            raise WqoptError(f"{self.run.network.name}: {self.run.stopped}, so there is no forecast.")
        self.forget_before(start_s)
        return window

    def forget_before(self, time_s: float) -> None:
        self._needed_from_s = time_s

    def _pull(self, known_s: float, end_s: float) -> list[Hydraulics]:
        parts = []
        while known_s < end_s and (period := next(self._periods, None)):
            known_s = period.end_s + self.start_s
            if known_s > self._needed_from_s:
                parts.append(replace(period, time_s=period.time_s + self.start_s))
        return parts
