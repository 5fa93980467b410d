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
from wqopt.prediction.scenarios import Case, Perturb
from wqopt.support.durations import HOUR_S
from wqopt.transport.state import State

_REFRESH_S = HOUR_S
"""While the present is known, the scenarios start from it again this often."""


@dataclass(eq=False)
class Scenario:
    """The model under other demands and decay, given the same doses."""

    case: Case
    decay_factor: float
    state: State
    forecast: Forecast
    builder: HorizonBuilder


class Predictor:
    def __init__(self, new_builder: Callable[[], HorizonBuilder], cases: Sequence[Case] = ()) -> None:
        self.builder = new_builder()
        self._transport = transport = self.builder.transport
        self._scenarios, self._started_s = [], 0.0
        self._are_drawn = any(case.seed for case in cases)
        if self._are_drawn:
            self._started_s = -_REFRESH_S
        for case in cases:
            run = HydraulicRun(transport.network)
            run.scale_demand(case.demand_factor)
            forecast = Forecast(run)
            self._scenarios.append(
                Scenario(case, case.decay_factor, transport.initial_state(), forecast, new_builder())
            )

    def advance(self, now: float, applied: Floats, decay: float) -> None:
        """Bring the scenarios' water up to now."""
        for scenario in self._scenarios:
            state = scenario.state
            scenario.forecast.bridge(now + 1)
            hydraulics = scenario.forecast.passed(state.time_s, now, goes_on=False)
            edges = self._transport.edges(hydraulics, state.time_s, now)
            self._transport.advance(state, hydraulics, edges, applied, decay=decay * scenario.decay_factor)

    def follow(self, state: State, forecast: Forecast, is_new: bool, is_tracked: bool, perturb: Perturb) -> None:
        """Keep up with the estimate and its forecast. If the flows are tracked, only the future is uncertain.

        Scenarios that are drawn start from the estimate in any case, each with its own error.
        """
        now, follows_the_estimate = state.time_s, is_tracked or self._are_drawn
        if is_new:
            self.builder.responses.forget()
        if not self._scenarios or not (is_new or (follows_the_estimate and now - self._started_s >= _REFRESH_S)):
            return
        present, self._started_s = forecast.snapshot(now), now
        for scenario in self._scenarios:
            origin = present._replace(demand_factor=present.demand_factor * scenario.case.demand_factor)
            self._restart(scenario, forecast, origin, now)
            if seed := scenario.case.seed:
                scenario.state, scenario.decay_factor = perturb(seed)
            elif is_tracked:
                scenario.state = state.copy()
            self._transport.set_tank_volumes(scenario.state, present.tank_m3)

    @staticmethod
    def _restart(scenario: Scenario, forecast: Forecast, origin: Snapshot | None, now: float) -> None:
        """On the same file as the `forecast`."""
        run, network = scenario.forecast.run, forecast.run.network
        run = run if run.network is network else HydraulicRun(network)
        run.scale_demand(scenario.case.demand_factor)
        scenario.forecast = Forecast(run, forecast.start_s, now, origin)
        scenario.builder.responses.forget()

    def horizon(
        self, state: State, forecast: Forecast, equipment: Equipment, plan: DosePlan, decay: float, bias: Bias | None
    ) -> Horizon:
        now = state.time_s
        hydraulics = forecast.window(now, now + self.builder.control.horizon + self.builder.responses.reads_ahead_s)
        predicted = self.builder.predict(state, hydraulics, decay, plan)
        horizon = self.builder.assemble(predicted, equipment, plan, decay, bias)
        others, end_s = [], horizon.block_s[-1]
        # The filter's parameters are drawn, and the back-off still stands for the errors that those cannot explain.
        their_bias = bias._replace(spread=None) if bias and self._are_drawn else None
        for scenario in self._scenarios:
            scenario.forecast.bridge(end_s)
            hydraulics, its_decay = scenario.forecast.window(now, end_s).until(end_s), decay * scenario.decay_factor
            own = scenario.builder.predict(scenario.state, hydraulics, its_decay, plan).at_rows_of(predicted)
            other = scenario.builder.assemble(own, equipment, plan, its_decay, their_bias, horizon.headroom_of)
            other.Z.resize(other.Z.shape[0], horizon.Z.shape[1])  # its hydraulics may stop sooner
            others.append(other)
        return replace(horizon, make_scenarios=lambda: tuple(others)) if others else horizon

    def saved(self) -> dict[str, Any]:
        scenarios = [
            {
                "state": each.state.saved(),
                "origin": each.forecast.saved_origin(each.state.time_s),
                "decay": each.decay_factor,
            }
            for each in self._scenarios
        ]
        return {"scenarios": scenarios, "started_s": self._started_s}

    def restore(self, saved: dict[str, Any], forecast: Forecast) -> None:
        self._started_s = saved["started_s"]
        for scenario, each in zip(self._scenarios, saved["scenarios"], strict=True):
            scenario.state.restore(each["state"])
            scenario.decay_factor = each.get("decay", scenario.decay_factor)
            self._restart(scenario, forecast, each["origin"] and Snapshot(**each["origin"]), scenario.state.time_s)
