"""The controller's view of the water: where it is now, and where the forecast takes it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wqopt.arrays import Floats
from wqopt.control.estimator import Estimator
from wqopt.control.lookahead import Lookahead
from wqopt.control.plan import Plan
from wqopt.errors import InputError, WqoptError
from wqopt.modeling.horizon import Horizon
from wqopt.modeling.planner import Planner
from wqopt.network.file import NetworkFile
from wqopt.network.hydraulics import Forecast, HydraulicRun
from wqopt.network.reader import read_network
from wqopt.settings import Robustness
from wqopt.transport.layout import set_volumes
from wqopt.transport.model import State, Transport


@dataclass(eq=False)
class Scenario:
    """The model under other demands and decay, given the same doses."""

    demand_factor: float
    decay_factor: float
    state: State


def scenario_factors(settings: Robustness) -> list[tuple[float, float]]:
    """Fast decay with low and with high demand threaten the lower bound; slow decay threatens the upper."""
    demand, decay = settings.demand_error, settings.decay_error
    corners = [(1 - demand, 1 + decay), (1 + demand, 1 + decay), (1.0, 1 - decay)]
    return [corner for corner in dict.fromkeys(corners) if corner != (1, 1)]


class Outlook:
    """`forecasts` and `planners` hold the model's own first, and then each scenario's."""

    def __init__(
        self,
        transport: Transport,
        estimator: Estimator,
        guard: Transport,
        forecast: Forecast,
        new_planner: Callable[[], Planner],
        factors: Sequence[tuple[float, float]] = (),
    ) -> None:
        self.transport, self.estimator, self._new_planner = transport, estimator, new_planner
        self.guard, self._guard_state = guard, guard.initial_state()
        self.scenarios = [Scenario(demand, decay, transport.initial_state()) for demand, decay in factors]
        file, network = forecast.run.file, transport.network
        self.forecasts = [forecast, *(Forecast(HydraulicRun(file.varied(demand), network)) for demand, _ in factors)]

    @cached_property
    def planners(self) -> list[Planner]:
        return [self._new_planner() for _ in self.forecasts]

    @property
    def time_s(self) -> float:
        return self.estimator.state.time_s

    @property
    def states(self) -> list[State]:
        """Three that follow the model's own forecast, and then each scenario's."""
        own = [self.estimator.state, self.estimator.twin or self.estimator.state, self._guard_state]
        return [*own, *(scenario.state for scenario in self.scenarios)]

    def open_forecasts(self, file: NetworkFile, start_s: float, now: float) -> list[Forecast]:
        """Of a file whose time 0 is `start_s`, for use from `now` on."""
        network = read_network(file)
        if difference := self.transport.network.difference(network):
            raise InputError(f"forecast: {file.name} is not the study's network: {difference}.")
        factors = [1.0, *(scenario.demand_factor for scenario in self.scenarios)]
        return [Forecast(HydraulicRun(file.varied(factor), network), start_s, now) for factor in factors]

    def advance(self, now: float, applied: Floats, new_file: NetworkFile | None = None) -> None:
        """Bring the estimate and the scenarios to now, and then change to a new forecast if there is one."""
        transport, before = self.transport, self.time_s
        new = self.open_forecasts(new_file, now, now) if new_file else None
        windows = [forecast.window(before, now + 1) for forecast in self.forecasts]
        for forecast, window in zip(self.forecasts, windows, strict=True):
            if window.end_s < now or (window.end_s == now and not new):
                raise WqoptError(f"{forecast.run.network.name}: {forecast.run.stopped}, so there is no forecast.")
            forecast.forget_before(before)
        if now - before > 1e-6:
            self.estimator.advance(windows[0], transport.edges(windows[0], before, now), applied)
            edges = self.guard.edges(windows[0], before, now)
            self.guard.advance(self._guard_state, windows[0], edges, applied, decay=self.estimator.decay)
            for scenario, window in zip(self.scenarios, windows[1:], strict=True):
                decay = self.estimator.decay * scenario.decay_factor
                transport.advance(scenario.state, window, transport.edges(window, before, now), applied, decay=decay)
        if new:
            self.forecasts = new
            vars(self).pop("planners", None)  # their responses were to the old flows
            for state, forecast in zip(self.states, [new[0], new[0], *new], strict=True):
                set_volumes(state.tanks, forecast.window(now, now + 1).tank_m3[0], mixed_only=True)

    def lookahead(self, end_s: float, fine: bool) -> Lookahead:
        """By the estimate, or by the guard's `fine` model, which believes any higher reading at a booster at once."""
        estimator, hydraulics = self.estimator, self.forecasts[0].window(self.time_s, end_s)
        model, state = (self.guard, self._guard_state) if fine else (self.transport, estimator.state)
        offsets = estimator.bias.mg_per_l[self.transport.outlets]
        if fine:
            above = [estimator.credible.get(node, 0.0) - state.x[node] for node in model.boosters.nodes.tolist()]
            offsets = np.maximum(offsets, above).clip(0)
        return Lookahead(
            model, state, hydraulics, model.edges(hydraulics, self.time_s, end_s), estimator.decay, offsets
        )

    def horizon(self, applied: Floats, plan: Plan) -> Horizon:
        estimator, now, decay = self.estimator, self.time_s, self.estimator.planning_decay
        hydraulics = self.forecasts[0].window(now, now + self.planners[0].control.horizon)
        horizon = self.planners[0].horizon(estimator.state, hydraulics, applied, plan, decay, estimator.bias)
        others, end_s = [], horizon.block_s[-1]
        for scenario, forecast, planner in zip(self.scenarios, self.forecasts[1:], self.planners[1:], strict=True):
            hydraulics = forecast.window(now, end_s).until(end_s)
            other = planner.horizon(scenario.state, hydraulics, applied, plan, decay * scenario.decay_factor)
            other.Z.resize(other.Z.shape[0], horizon.Z.shape[1])  # its hydraulics may stop sooner
            others.append(other)
        return replace(horizon, _scenarios=lambda: tuple(others)) if others else horizon

    def undosed_horizon(self, now: float) -> Horizon:
        nothing = np.zeros(len(self.transport.boosters))
        self.advance(now, nothing)
        return self.horizon(nothing, Plan.empty(len(nothing)))
