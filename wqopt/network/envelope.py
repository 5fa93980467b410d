"""The flows that a network could have if its tanks and its demand were a little off the forecast."""

from wqopt.arrays import Floats
from wqopt.network.forecast import Forecast
from wqopt.network.hydraulics import HydraulicRun
from wqopt.network.model import Hydraulics

_LEVEL_TOLERANCES = 1.5
_DEMAND_ERROR = 0.25


class Envelope:
    def __init__(self, tolerance_m: float) -> None:
        """The forecast keeps each tank within `tolerance_m` of its gauge."""
        self._margin_m = _LEVEL_TOLERANCES * tolerance_m
        self._run: HydraulicRun | None = None

    def courses(
        self, forecast: Forecast, start_s: float, end_s: float, errors_m: Floats | float = 0.0
    ) -> list[list[Hydraulics]] | None:
        """The periods with fuller tanks and less demand, and the other way round. None if EPANET cannot solve them.

        `errors_m` are how far the forecast's tanks are known to be off.
        """
        network = forecast.run.network
        if self._run is None or self._run.network is not network:
            self._run = HydraulicRun(network)
        snapshot, courses = forecast.snapshot(start_s), []
        levels_m = network.tank_levels_m(snapshot.tank_m3)
        for side in (1, -1):
            start = snapshot._replace(
                time_s=start_s - forecast.start_s,
                tank_m3=network.tank_volumes_m3(levels_m + side * (self._margin_m + errors_m)),
                demand_factor=snapshot.demand_factor * (1 - side * _DEMAND_ERROR),
            )
            course = []
            for period in self._run.periods(start):
                course.append(period)
                if period.end_s >= end_s - forecast.start_s:
                    break
            else:
                return None
            courses.append(course)
        return courses
