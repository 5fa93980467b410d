"""The Horizon of each decision: under the forecast, and under each scenario if the formulation asks for them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from wqopt.arrays import Floats
from wqopt.modeling.horizon import Horizon
from wqopt.network.forecast import Forecast
from wqopt.network.hydraulics import HydraulicRun
from wqopt.prediction.builder import Bias, HorizonBuilder
from wqopt.prediction.plan import DosePlan
from wqopt.study.control import Robustness
from wqopt.transport.model import State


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
        self._scenarios = []
        for demand, decay in factors:
            forecast = Forecast(HydraulicRun(transport.network, demand_factor=demand))
            self._scenarios.append(Scenario(demand, decay, transport.initial_state(), forecast, new_builder()))

    def advance(self, now: float, applied: Floats, decay: float) -> None:
        """Bring the scenarios' water up to now."""
        for scenario in self._scenarios:
            state = scenario.state
            hydraulics = scenario.forecast.passed(state.time_s, now, goes_on=False)
            edges = self._transport.edges(hydraulics, state.time_s, now)
            self._transport.advance(state, hydraulics, edges, applied, decay=decay * scenario.decay_factor)

    def follow(self, forecast: Forecast, now: float) -> None:
        """Change to a new forecast, with scenarios around it."""
        self.builder.responses.forget()
        for scenario in self._scenarios:
            run = HydraulicRun(forecast.run.network, demand_factor=scenario.demand_factor)
            scenario.forecast = Forecast(run, forecast.start_s, now)
            scenario.builder.responses.forget()
            self._transport.set_tank_volumes(scenario.state, scenario.forecast.window(now, now + 1).tank_m3[0])

    def horizon(
        self, state: State, forecast: Forecast, applied: Floats, plan: DosePlan, decay: float, bias: Bias | None
    ) -> Horizon:
        now = state.time_s
        hydraulics = forecast.window(now, now + self.builder.control.horizon)
        horizon = self.builder.build(state, hydraulics, applied, plan, decay, bias)
        others, end_s = [], horizon.block_s[-1]
        for scenario in self._scenarios:
            hydraulics = scenario.forecast.window(now, end_s).until(end_s)
            other = scenario.builder.build(scenario.state, hydraulics, applied, plan, decay * scenario.decay_factor)
            other.Z.resize(other.Z.shape[0], horizon.Z.shape[1])  # its hydraulics may stop sooner
            others.append(other)
        return replace(horizon, make_scenarios=lambda: tuple(others)) if others else horizon

    def saved(self) -> dict[str, Any]:
        return {"scenarios": [scenario.state.saved() for scenario in self._scenarios]}

    def restore(self, saved: dict[str, Any]) -> None:
        for scenario, state in zip(self._scenarios, saved["scenarios"], strict=True):
            scenario.state.restore(state)
