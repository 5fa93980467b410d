"""The flows that a network is expected to have."""

from dataclasses import replace
from typing import Any

import numpy as np

from wqopt.errors import InputError, WqoptError
from wqopt.network.hydraulics import HydraulicRun
from wqopt.network.model import Hydraulics
from wqopt.network.snapshot import Snapshot
from wqopt.support.durations import DAY_S, HOUR_S

_READ_AHEAD_S = 3 * HOUR_S
_REPLAYED_S = DAY_S
"""The most hydraulics that a restored forecast solves again."""


class Forecast:
    """A moving window on a HydraulicRun, so that memory does not grow with the length of a study."""

    def __init__(
        self, run: HydraulicRun, start_s: float = 0.0, needed_from_s: float = 0.0, origin: Snapshot | None = None
    ) -> None:
        """The file's time 0 is `start_s` on the study's clock. It starts there, unless there is an `origin`."""
        self.run, self.start_s = run, start_s
        self._needed_from_s = max(start_s, needed_from_s)
        if not self._start(origin):
            raise InputError(f"{run.network.name}: {run.stopped}.")

    def _start(self, origin: Snapshot | None) -> bool:
        on_file_clock = origin and origin._replace(time_s=origin.time_s - self.start_s)
        self._periods = self.run.periods(on_file_clock)
        first = self._pull(-np.inf, self._needed_from_s + 1)
        if first:
            self._origin, self._known = origin, Hydraulics.joined(first)
        return bool(first)

    @property
    def demand_factor(self) -> float:
        return 1.0 if self._origin is None else self._origin.demand_factor

    def snapshot(self, time_s: float) -> Snapshot:
        return Snapshot.of(self.run.network, self.window(time_s, time_s + 1), time_s, self.demand_factor)

    def restart(self, origin: Snapshot) -> bool:
        """Go on from another state, and forget all before it. If EPANET cannot solve that one, nothing changes."""
        self._needed_from_s, fallback = origin.time_s, self._period_start(origin.time_s)
        if self._start(origin):
            return True
        if not self._start(fallback):
            raise WqoptError(f"{self.run.network.name}: {self.run.stopped}, so there is no forecast.")
        return False

    def _period_start(self, time_s: float) -> Snapshot:
        """The state when the period under way at a time began."""
        period = self.window(time_s, time_s + 1)
        return Snapshot.of(self.run.network, period, float(period.time_s[0]), self.demand_factor)

    def saved_origin(self, now: float) -> dict[str, Any] | None:
        """Where to start again from. Its own origin gives the same flows exactly, and a later one nearly so."""
        began_s = self.start_s if self._origin is None else self._origin.time_s
        origin = self._origin if now - began_s <= _REPLAYED_S else self._period_start(now)
        return origin and origin._asdict()

    def window(self, start_s: float, end_s: float) -> Hydraulics:
        """The periods over an interval. They end early if the hydraulics do."""
        if self._known.end_s < end_s and (more := self._pull(self._known.end_s, end_s + self._ahead_s(end_s))):
            self._known = Hydraulics.joined([self._known, *more])
            self._known = self._known.between(min(self._needed_from_s, start_s), np.inf)
        return self._known.between(start_s, end_s)

    def _ahead_s(self, end_s: float) -> float:
        """Reading ahead spares copying a long window for each period. A short one may soon be restarted."""
        return min(_READ_AHEAD_S, (end_s - self._needed_from_s) / 8)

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
