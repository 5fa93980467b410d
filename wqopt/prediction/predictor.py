"""The Horizon of each decision: under the forecast, and under each scenario if the formulation asks for them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from wqopt.arrays import Floats
from wqopt.modeling.horizon import Horizon
from wqopt.network.forecast import Forecast
from wqopt.network.hydraulics import HydraulicRun
from wqopt.network.snapshot import Snapshot
from wqopt.prediction.builder import Bias, Equipment, HorizonBuilder
from wqopt.prediction.plan import DosePlan
from wqopt.study.control import Robustness
from wqopt.support.durations import HOUR_S
from wqopt.transport.model import State

_REFRESH_S = HOUR_S
"""While the present is known, the scenarios start from it again this often."""


@dataclass(eq=False)
class Scenario:
    """The model under other demands and decay, given the same doses."""

    demand_factor: float
    decay_factor: float
    state: State
    forecast: Forecast
    builder: HorizonBuilder


def scenario_factors(settings: Robustness) -> list[tuple[float, float]]:
    """Fast decay with low and with high demand threaten the lower bound; slow decay threatens the upper."""
    demand, decay = settings.demand_error, settings.decay_error
    corners = [(1 - demand, 1 + decay), (1 + demand, 1 + decay), (1.0, 1 - decay)]
    return [corner for corner in dict.fromkeys(corners) if corner != (1, 1)]


class Predictor:
    def __init__(self, new_builder: Callable[[], HorizonBuilder], factors: Sequence[tuple[float, float]] = ()) -> None:
        """`factors` are each scenario's, on demand and on decay."""
        self.builder = new_builder()
        self._transport = transport = self.builder.transport
        self._scenarios, self._started_s = [], 0.0
        for demand, decay in factors:
            run = HydraulicRun(transport.network)
            run.scale_demand(demand)
            forecast = Forecast(run)
            self._scenarios.append(Scenario(demand, decay, transport.initial_state(), forecast, new_builder()))

    def advance(self, now: float, applied: Floats, decay: float) -> None:
        """Bring the scenarios' water up to now."""
        for scenario in self._scenarios:
            state = scenario.state
            scenario.forecast.bridge(now + 1)
            hydraulics = scenario.forecast.passed(state.time_s, now, goes_on=False)
            edges = self._transport.edges(hydraulics, state.time_s, now)
            self._transport.advance(state, hydraulics, edges, applied, decay=decay * scenario.decay_factor)

    def follow(self, state: State, forecast: Forecast, is_new: bool, is_tracked: bool) -> None:
        """Keep up with the estimate and its forecast. If the flows are tracked, only the future is uncertain."""
        now = state.time_s
        if is_new:
            self.builder.responses.forget()
        if not self._scenarios or not (is_new or (is_tracked and now - self._started_s >= _REFRESH_S)):
            return
        present, self._started_s = forecast.snapshot(now), now
        for scenario in self._scenarios:
            origin = present._replace(demand_factor=present.demand_factor * scenario.demand_factor)
            self._restart(scenario, forecast, origin, now)
            if is_tracked:
                scenario.state = state.copy()
            self._transport.set_tank_volumes(scenario.state, present.tank_m3)

    @staticmethod
    def _restart(scenario: Scenario, forecast: Forecast, origin: Snapshot | None, now: float) -> None:
        """On the same file as the `forecast`."""
        run, network = scenario.forecast.run, forecast.run.network
        run = run if run.network is network else HydraulicRun(network)
        run.scale_demand(scenario.demand_factor)
        scenario.forecast = Forecast(run, forecast.start_s, now, origin)
        scenario.builder.responses.forget()

    def horizon(
        self, state: State, forecast: Forecast, equipment: Equipment, plan: DosePlan, decay: float, bias: Bias | None
    ) -> Horizon:
        now = state.time_s
        hydraulics = forecast.window(now, now + self.builder.control.horizon)
        horizon = self.builder.build(state, hydraulics, equipment, plan, decay, bias)
        others, end_s = [], horizon.block_s[-1]
        for scenario in self._scenarios:
            hydraulics = scenario.forecast.window(now, end_s).until(end_s)
            other = scenario.builder.build(scenario.state, hydraulics, equipment, plan, decay * scenario.decay_factor)
            other.Z.resize(other.Z.shape[0], horizon.Z.shape[1])  # its hydraulics may stop sooner
            others.append(other)
        return replace(horizon, make_scenarios=lambda: tuple(others)) if others else horizon

    def saved(self) -> dict[str, Any]:
        scenarios = [
            {"state": each.state.saved(), "origin": each.forecast.saved_origin(each.state.time_s)}
            for each in self._scenarios
        ]
        return {"scenarios": scenarios, "started_s": self._started_s}

    def restore(self, saved: dict[str, Any], forecast: Forecast) -> None:
        self._started_s = saved["started_s"]
        for scenario, each in zip(self._scenarios, saved["scenarios"], strict=True):
            scenario.state.restore(each["state"])
            self._restart(scenario, forecast, each["origin"] and Snapshot(**each["origin"]), scenario.state.time_s)
