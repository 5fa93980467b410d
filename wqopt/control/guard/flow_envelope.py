"""The flows that the network might have before the next decision. The less telemetry there is, the more of them."""

from dataclasses import replace

import numpy as np

from wqopt.estimation.flows import FlowTracker
from wqopt.network.model import Hydraulics
from wqopt.support.durations import DAY_S, HOUR_S

_EARLY_S = HOUR_S / 2


class FlowEnvelope:
    def __init__(self, flows: FlowTracker) -> None:
        self._flows = flows

    def coming_day(self, now: float) -> Hydraulics:
        """If pumps and tanks are not watched, they may be hours out of step, so the flows may be any of a day's."""
        return self._flows.forecast.window(now, now + DAY_S)

    def nearby(self, now: float, end_s: float) -> list[Hydraulics]:
        """The forecast's, those after any switching that is due soon, and those that the meters show."""
        forecast, measured = self._flows.forecast, self._flows.measured_flow
        coming, soon = forecast.window(now, end_s), forecast.window(end_s, end_s + _EARLY_S)
        switched = np.flatnonzero((soon.is_open != coming.is_open[-1]).any(axis=1))
        early = [soon.between(soon.time_s[switched[0]], np.inf)] if switched.size else []
        present = coming.held(now, end_s)
        return [coming, *early, replace(present, flow=np.where(np.isnan(measured), present.flow, measured))]

    def off_course(self, now: float, end_s: float) -> list[Hydraulics] | None:
        """With fuller tanks and less demand, and the other way round. None if EPANET cannot solve those."""
        forecast = self._flows.forecast
        if not forecast.run.network.tanks.size:
            return []
        courses = self._flows.envelope.courses(forecast, now, end_s)
        return None if courses is None else [period for course in courses for period in course]
