"""What a run needs beside its loop: the undosed plant, the days that settle, and the check of the schedule.

None of it feeds back into the doses. So for a large network another process does it, while the run goes on.
"""

import warnings
from collections.abc import Iterator
from concurrent.futures import Future
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from wqopt.arrays import Floats, Mask
from wqopt.plant.plant import Plant
from wqopt.results.schedule import Checked, ScheduleCheck
from wqopt.results.starting_values import Day, unsettled_days
from wqopt.results.tally import Tally
from wqopt.results.undosed import Undosed
from wqopt.study.study import Study
from wqopt.support.durations import DAY_S
from wqopt.support.helper import Helper


class Plan(NamedTuple):
    """Of a run whose schedule is to be checked. The fields are ScheduleCheck's."""

    units: dict[str, str]
    time_s: Floats
    from_s: float


class Interval(NamedTuple):
    end_s: float
    doses: Floats
    recorded_s: Floats
    recorded: Floats
    taps: Mask
    """The nodes that have drawn water so far."""


class Sidework:
    """Done here, when it is asked for. The schedule is left to whoever writes it."""

    def __init__(self, plant: Plant, study: Study) -> None:
        self._plant, self._study = plant, study

    @cached_property
    def _undosed(self) -> Undosed:
        return Undosed(self._plant, self._study)

    def follow(self, interval: Interval) -> None:
        self._undosed.advance(interval.end_s)

    def undosed(self, end_s: float) -> Tally:
        return self._undosed.tally(end_s)

    def unsettled(self, end_s: float) -> list[Day]:
        return list(self._unsettled(end_s))

    def _unsettled(self, end_s: float) -> Iterator[Day]:
        return unsettled_days(self._plant.network, self._study.band, int(end_s // DAY_S))

    def schedule(self) -> Checked | None:
        return None


class _Beside(Sidework):
    """In the helper. It works ahead, so that little is left when the run ends."""

    def __init__(self, study: Study, end_s: float, plan: Plan | None) -> None:
        super().__init__(plant := Plant(study), study)
        self._check = plan and ScheduleCheck(study, plant.network, *plan)
        self._days: list[Day] = []
        self._more_days, self._taps = self._unsettled(end_s), np.zeros(0, bool)

    def follow(self, interval: Interval) -> None:
        super().follow(interval)
        self._taps = interval.taps
        if self._check:
            self._check.add(interval.doses[None], interval.recorded_s, interval.recorded)

    def work_ahead(self) -> None:
        """A little at a time, since a run that is stopped has to wait for it."""
        self._days += islice(self._more_days, 1)
        if self._check:
            self._check.work_ahead(self._taps)

    def unsettled(self, end_s: float) -> list[Day]:
        return [*self._days, *self._more_days]

    def schedule(self) -> Checked | None:
        return self._check.finish(self._taps) if self._check else None


class HelpedSidework(Sidework):
    """If the helper fails, its work is done here after all."""

    def __init__(self, helper: Helper, plant: Plant, study: Study, end_s: float, plan: Plan | None) -> None:
        super().__init__(plant, study)
        self._helper, self._has_failed = helper, False
        self._ends_s: list[float] = []
        self._ahead: Future[None] = Future()
        self._schedule: Future[Checked | None] | None = None
        helper.make(_Beside, study, end_s, plan)

    def follow(self, interval: Interval) -> None:
        self._ends_s.append(interval.end_s)
        self._ahead.cancel()  # a helper that lags takes the undosed plant first, which even a stopped run waits for
        self._helper.call("follow", interval)
        self._ahead = self._helper.call("work_ahead")

    def undosed(self, end_s: float) -> Tally:
        self._ahead.cancel()
        if tally := self._answer(self._helper.call("undosed", end_s)):
            return tally
        for time_s in self._ends_s:
            self._undosed.advance(time_s)
        return super().undosed(end_s)

    def unsettled(self, end_s: float) -> list[Day]:
        """This is asked when a run has finished, so the helper goes straight on to the rest of the schedule."""
        days = self._answer(self._helper.call("unsettled", end_s))
        self._schedule = self._helper.call("schedule")
        return super().unsettled(end_s) if days is None else days

    def schedule(self) -> Checked | None:
        return self._answer(self._schedule or self._helper.call("schedule"))

    def _answer(self, call: Future[Any]) -> Any:
        try:
            return call.result()
        except ChildProcessError as error:
            if not self._has_failed:
                warnings.warn(f"wqopt's second process failed, so this one does its work: {error}", stacklevel=1)
            self._has_failed = True
            return None
