"""The flows that the network might have before the next decision. The less telemetry there is, the more of them."""

from dataclasses import replace

import numpy as np

from wqopt.estimation.flows import FlowTracker
from wqopt.network.hydraulics import HydraulicRun
from wqopt.network.model import Hydraulics
from wqopt.support.durations import DAY_S, HOUR_S

_EARLY_S = HOUR_S / 2
_LEVEL_TOLERANCES = 1.5
_DEMAND_ERROR = 0.25


class Leeway:
    def __init__(self, flows: FlowTracker, typical: Hydraulics, tolerance_m: float) -> None:
        self._flows, self._typical, self._margin_m = flows, typical, _LEVEL_TOLERANCES * tolerance_m
        self._run: HydraulicRun | None = None

    def whole_day(self, now: float) -> list[Hydraulics]:
        """If pumps and tanks are not watched, they may be hours out of step, so the flows may be any of a day's."""
        return [self._typical, self._flows.forecast.window(now, now + DAY_S)]

    def nearby(self, now: float, end_s: float) -> list[Hydraulics]:
        """The forecast's, those after any switching that is due soon, and those that the meters show."""
        forecast, measured = self._flows.forecast, self._flows.measured_flow
        coming, soon = forecast.window(now, end_s), forecast.window(end_s, end_s + _EARLY_S)
        switched = np.flatnonzero((soon.is_open != coming.is_open[-1]).any(axis=1))
        early = [soon.between(soon.time_s[switched[0]], np.inf)] if switched.size else []
        present = coming.held(now, end_s)
        return [coming, *early, replace(present, flow=np.where(np.isnan(measured), present.flow, measured))]

    def off_course(self, now: float, end_s: float) -> list[Hydraulics]:
        """With fuller tanks and less demand, and the other way round. Either may set off a control."""
        forecast = self._flows.forecast
        network = forecast.run.network
        if not network.tanks.size:
            return []
        if self._run is None or self._run.network is not network:
            self._run = HydraulicRun(network)
        snapshot, found = forecast.snapshot(now), []
        levels_m = network.tank_levels_m(snapshot.tank_m3)
        for side in (1, -1):
            start = snapshot._replace(
                time_s=now - forecast.start_s,
                tank_m3=network.tank_volumes_m3(levels_m + side * self._margin_m),
                demand_factor=snapshot.demand_factor * (1 - side * _DEMAND_ERROR),
            )
            for period in self._run.periods(start):
                found.append(period)
                if period.end_s >= end_s - forecast.start_s:
                    break
            else:
                return self.whole_day(now)  # EPANET cannot say
        return found
