"""The flows that a network is expected to have."""

from dataclasses import replace
from typing import Any

import numpy as np

from wqopt.errors import InputError, WqoptError
from wqopt.network.hydraulics import HydraulicRun
from wqopt.network.model import PIPE, Hydraulics
from wqopt.network.snapshot import Snapshot
from wqopt.support.durations import DAY_S, HOUR_S

_READ_AHEAD_S = 3 * HOUR_S
_REPLAYED_S = 8 * DAY_S
"""The most hydraulics that a restored forecast solves again."""


class Forecast:
    """A moving window on a HydraulicRun, so that memory does not grow with the length of a study."""

    def __init__(
        self, run: HydraulicRun, start_s: float = 0.0, needed_from_s: float = 0.0, origin: Snapshot | None = None
    ) -> None:
        """The file's time 0 is `start_s` on the study's clock. It starts there, unless there is an `origin`."""
        self.run, self.start_s = run, start_s
        self._needed_from_s = max(start_s, needed_from_s)
        self.is_bridged = False
        """Whether its last period stands in for ones that EPANET could not solve."""
        if not self._start(origin) or (origin is None and self._known.end_s <= self._needed_from_s):
            raise InputError(f"{run.network.name}: {run.stopped}.")
        self.bridge(self._needed_from_s + 1)

    def _start(self, origin: Snapshot | None) -> bool:
        """Whether EPANET solved anything. Periods before those needed are dropped, unless nothing follows them."""
        self._periods = self.run.periods(origin and origin._replace(time_s=origin.time_s - self.start_s))
        last = None
        for last in self._periods:
            if last.end_s + self.start_s > self._needed_from_s:
                break
        if last:
            self._origin, self._known, self.is_bridged = origin, self._on_our_clock(last), False
        return bool(last)

    def _on_our_clock(self, period: Hydraulics) -> Hydraulics:
        return replace(period, time_s=period.time_s + self.start_s)

    def bridge(self, end_s: float) -> bool:
        """If EPANET stops before a time, hold the last flows until then. Return whether they are being held.

        This is only for a forecast from a measured state: the real network goes on, and the next one may be solved.
        """
        if self._origin is not None and self.window(self._needed_from_s, end_s).end_s < end_s:
            self._known, self.is_bridged = replace(self._known, time_s=np.r_[self._known.time_s[:-1], end_s]), True
        return self.is_bridged

    def warnings(self, now: float) -> list[str]:
        outcome = "its last flows are held" if self.is_bridged else "the horizon shrinks as that time nears"
        stopped = [f"{self.run.stopped}; {outcome}."] if self.run.stopped else []
        return stopped + self.run.warnings(now - self.start_s + 1)

    @property
    def demand_factor(self) -> float:
        return 1.0 if self._origin is None else self._origin.demand_factor

    def snapshot(self, time_s: float) -> Snapshot:
        return Snapshot.of(self.run.network, self.window(time_s, time_s + 1), time_s, self.demand_factor)

    def restart(self, origin: Snapshot) -> bool:
        """Go on from another state, and forget all before it. If EPANET cannot solve that one, nothing changes."""
        self._needed_from_s, fallback = origin.time_s, self._recent_origin(origin.time_s)
        if self._start(origin):
            return True
        self._start(fallback)
        self.bridge(origin.time_s + 1)
        return False

    def move_start(self, start_s: float, now: float) -> None:
        """Go on from the present state, with the file's time 0 at another time. This is how the clocks change."""
        self.bridge(now + 1)
        origin = self._after_skipping(now, self.start_s - start_s)
        self.start_s = start_s
        self.restart(origin)

    def _after_skipping(self, now: float, skipped_s: float) -> Snapshot:
        """The present state, once the controls that are timed for a stretch which the clock skips have acted."""
        present, file_s = self.snapshot(now), now - self.start_s
        is_timed = self.run.timed_between(file_s, file_s + skipped_s)
        if not is_timed.any():
            return present
        self.bridge(now + skipped_s + 1)
        known_s = self.window(now, now + skipped_s + 1).end_s
        later = self.snapshot(min(now + skipped_s, known_s - 1))
        return present._replace(
            is_shut=np.where(is_timed, later.is_shut, present.is_shut),
            setting=np.where(is_timed[self.run.network.link_kind != PIPE], later.setting, present.setting),
        )

    def _recent_origin(self, now: float) -> Snapshot | None:
        """Where to start again from. Its own origin gives the same flows exactly, and a later one nearly so."""
        began_s = self.start_s if self._origin is None else self._origin.time_s
        if now - began_s <= _REPLAYED_S or self.is_bridged:
            return self._origin
        period = self.window(now, now + 1)
        return Snapshot.of(self.run.network, period, float(period.time_s[0]), self.demand_factor)

    def saved_origin(self, now: float) -> dict[str, Any] | None:
        origin = self._recent_origin(now)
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
                parts.append(self._on_our_clock(period))
        return parts
