"""The parts that a study describes, put together."""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from wqopt.arrays import Ints
from wqopt.control.guard.guard import guard_model
from wqopt.errors import InputError
from wqopt.estimation.belief import Belief
from wqopt.estimation.estimator import Estimator
from wqopt.network.forecast import Forecast
from wqopt.network.hydraulics import HydraulicRun
from wqopt.network.loading import model_network
from wqopt.network.model import RESERVOIR
from wqopt.network.water import Water, water_of
from wqopt.prediction.builder import HorizonBuilder
from wqopt.prediction.outputs import Outputs
from wqopt.prediction.predictor import Predictor
from wqopt.prediction.responses import check_size
from wqopt.prediction.scenarios import cases_of
from wqopt.study.study import Study, counted_from_s
from wqopt.support import limits
from wqopt.support.durations import DAY_S
from wqopt.transport.boosters import Boosters
from wqopt.transport.model import Transport
from wqopt.transport.state import State


class Cells(NamedTuple):
    """How a saved controller's two models were divided, so that its states fit whatever the rule is by then."""

    model: Ints | None = None
    guard: Ints | None = None


class Assembly:
    """The controller's picture of the network. The first day's flows size the model and the boosters."""

    def __init__(self, study: Study, cells: Cells | None = None) -> None:
        self.study = study
        self.network = model_network(study)
        self.network.nodes([booster.node for booster in study.boosters], "boosters")
        self.sensors = self.network.nodes(study.sensor_ids, "sensors")
        self.pipe_sensors = self.network.pipes(study.estimator.pipe_sensors, "estimator.pipe_sensors")
        self._watched = self.network.pipes(study.watched_pipes, "controller.pipes")
        self.forecast = Forecast(HydraulicRun(self.network))
        self.typical = self.forecast.window(0, DAY_S)
        self.boosters = Boosters.place(study.stations, self.network, self.typical, study.band.limit_mg_per_l)
        self.duration_s = study.duration or self.network.duration_s or DAY_S
        self.counted_from_s = counted_from_s(study.warm_up, self.duration_s)
        self.water = water_of(study.chemistry, self.network)
        self.notes = [*self.network.notes, *(self.water.notes if self.water else ())]
        if self.water and not self.water.uses_bulk and study.chlorine.bulk_per_day is not None:
            self.notes.append(f'chlorine.bulk_per_day was not used: the "{study.chemistry.model}" model replaces it.')
        if not (study.duration or self.network.duration_s):
            self.notes.append(f"{self.network.name} has no duration, so 24 h was assumed.")
        if study.warm_up:
            self.notes.append(
                f"To let the starting values fade, the first {self.counted_from_s / DAY_S:g} days are not counted."
            )
        if self.network.has_timers and self.duration_s > (self.network.duration_s or DAY_S):
            self.notes.append(
                f"{self.network.name} switches links by the time since its start. Such controls do not repeat, and "
                "this goes on past the file's own duration. Write them AT CLOCKTIME if they are meant for every day."
            )
        self.control = study.controller
        if self.control.nodes is None and not self.typical.delivered.any():
            kinds = zip(self.network.node_ids, self.network.node_kind, strict=True)
            self.control = self.control.model_copy(
                update={"nodes": tuple(name for name, kind in kinds if kind != RESERVOIR)}
            )
            self.notes.append("No water is drawn on the first day, so all junctions and tanks count equally.")
        self._cells = cells or Cells()

    @property
    def reactants(self) -> Water | None:
        """The water, for work that needs only the chlorine right. THM alone changes none."""
        return None if self.water is None or self.water.uses_bulk else self.water

    @property
    def limits_thm(self) -> bool:
        """Whether the study has a limit on THM that the model can keep."""
        return bool(self.study.band.thm_ug_per_l and self.study.chemistry.has_thm)

    @cached_property
    def transport(self) -> Transport:
        settings, cells = self.study.model, self._cells.model
        return Transport(self.network, self.typical, settings, self.boosters, self._watched, cells, water=self.water)

    @cached_property
    def outputs(self) -> Outputs:
        return Outputs(self.transport, self.typical, self.control, self.limits_thm)

    @cached_property
    def fine_transport(self) -> Transport:
        return guard_model(
            self.network, self.typical, self.study.model, self.boosters, self._cells.guard, self.reactants
        )

    @property
    def cells(self) -> Cells:
        return Cells(self.transport.layout.links["cells"], self.fine_transport.layout.links["cells"])

    def steps_in(self, seconds: float) -> float:
        return seconds / (self.transport.step_s or self.transport.stable_steps(self.typical).mean())

    def check_length(self, other_step_s: float = np.inf) -> None:
        """Refuse a duration that would take days to simulate. Something else may have a shorter step than the model."""
        remedy = "Use a shorter duration, a longer step, or fewer model.segments."
        model_steps = self.steps_in(self.duration_s)
        limits.check("steps", max(model_steps, self.duration_s / other_step_s), limits.STEPS, remedy)
        limits.check("updates of states", model_steps * self.transport.size, limits.STATE_UPDATES, remedy)

    def require_boosters(self) -> None:
        if not self.study.boosters:
            raise InputError(
                "There are no boosters. Name their nodes with --booster, or in the study's `boosters`. Without any, "
                "`wqopt diagnose` says why the residual is low, and `wqopt live` monitors it from `sensors`."
            )

    def undosed(self, transport: Transport, time_s: float) -> State:
        """The water at a time, to which this takes the forecast too."""
        state = transport.initial_state()
        while state.time_s < time_s - 1e-6:
            end_s = min(state.time_s + DAY_S, time_s)
            passed = self.forecast.passed(state.time_s, end_s)
            transport.advance(state, passed, transport.edges(passed, state.time_s, end_s))
        return state

    def belief(self) -> Belief:
        rows = np.r_[self.sensors, self.transport.mean_rows(self.pipe_sensors)]
        estimator = Estimator(self.transport, self.typical, self.study.sensor_names, rows, self.study.estimator)
        return Belief(self.forecast, self.typical, estimator, self.study)

    def predictor(self, with_scenarios: bool = False, for_target: bool = False) -> Predictor:
        study, control, outputs = self.study, self.control, self.outputs
        # At a target's low prices, water is lost unless it is dosed in good time, which may be days ahead.
        longer = control.model_copy(update={"horizon": 2 * control.horizon})
        if for_target and (longer.horizon / longer.block + 1) * len(self.boosters) <= limits.DENSE_VARIABLES:
            control, outputs = longer, Outputs(self.transport, self.typical, longer, self.limits_thm)
        new_builder = partial(HorizonBuilder, self.transport, outputs, control, study.band, study.objective)
        if control.prediction != "frozen":
            check_size(self.transport, self.typical, control)
        return Predictor(new_builder, cases_of(study.robust) if with_scenarios else [])
