"""The controller: readings in, safe doses out."""

from collections.abc import Iterable
from pathlib import Path
from time import perf_counter
from typing import Any, NotRequired, Self

import numpy as np
import pandas as pd
from threadpoolctl import ThreadpoolController

from wqopt.arrays import Floats
from wqopt.control import checkpoint
from wqopt.control.assembly import Assembly, Cells
from wqopt.control.baselines import baseline
from wqopt.control.conflicts import Conflicts, ConflictSummary
from wqopt.control.dosing import Doser
from wqopt.control.following import Follower
from wqopt.control.guard import Guard
from wqopt.control.log import Log, LogSummary
from wqopt.control.methods import Method, loaded, name_of
from wqopt.control.policy import Policy
from wqopt.control.target import Target, TargetSummary, target_of
from wqopt.control.usage import Usage
from wqopt.errors import InputError
from wqopt.estimation import outlook
from wqopt.estimation.belief import BeliefSummary
from wqopt.estimation.signals import SignalReader, Signals, Values
from wqopt.modeling.formulation import Formulation, choose, solve
from wqopt.modeling.horizon import Horizon
from wqopt.modeling.solvers import NO_SOLVER
from wqopt.network.file import NetworkFile
from wqopt.network.forecast import Forecast
from wqopt.network.hydraulics import HydraulicRun
from wqopt.network.loading import model_file, network_of
from wqopt.network.snapshot import Snapshot
from wqopt.prediction.builder import Equipment, reference
from wqopt.prediction.plan import DosePlan
from wqopt.prediction.predictor import Predictor
from wqopt.prediction.thm import thm_room
from wqopt.study.study import Study, as_study
from wqopt.support import limits
from wqopt.support.durations import clock, moment

THM_ONLY_CHECKED = "For baselines and policies, and for formulations without bounds, the THM limit is only checked."
_NO_THM = "The controller's model has no THM, so the THM limit is only checked."
_LINEARISED = (
    "The reactions or setpoint sources are nonlinear: they are simulated exactly, and linearised about the last plan "
    "for each decision."
)


class ControllerSummary(LogSummary, BeliefSummary):
    formulation: str
    backend: str
    solver: str
    linearised: bool
    target: TargetSummary | None
    thm_conflicts: NotRequired[ConflictSummary]
    assumptions: list[str]
    warnings: list[str]


class Controller:
    """Decides doses for a study's boosters, with a formulation or a policy. It needs no simulator.

    With sensors and no boosters it only estimates the residual, and raises alarms.
    """

    def __init__(
        self, study: Study | str | Path, formulation: Method | None = None, *, _cells: Cells | None = None
    ) -> None:
        study = as_study(study)
        if formulation is not None and (name := name_of(formulation)):
            study = study.updated({"controller.formulation": name})
        self.study = study
        self.parts = parts = Assembly(study, _cells)
        if not study.sensor_names:
            parts.require_boosters()
        self._boosters, self._sensors, self._notes = parts.boosters, study.sensor_names, list(parts.notes)
        self._name = study.controller.formulation
        self._signals, self._belief = SignalReader(parts.network, parts.boosters, self._sensors), parts.belief()
        self._follower: Follower | None = None
        self._predictor: Predictor | None = None
        self._target: Target | None = None
        if study.boosters:
            self._adopt(loaded(formulation if isinstance(formulation, Formulation | Policy) else self._name))
        if study.objective.target_in_band_percent and not self._target:
            without_path = self._name.rpartition(":")[2]
            self._notes.append(f"{without_path} has no bounds to steer by, so the target is only checked.")
        self._plan, self._log = DosePlan.empty(len(parts.boosters)), Log()
        self._guard = Guard(parts.fine_transport, parts.typical, self._belief, study)
        self._doser = Doser(parts.boosters, self._guard, study.controller)
        self._usage, self._conflicts = Usage(parts.transport), Conflicts(parts.transport, study.band.lower_mg_per_l)
        keeps_thm = parts.limits_thm and self._predictor and self._formulation.uses_bounds
        if study.band.thm_ug_per_l and not keeps_thm:
            self._notes.append(THM_ONLY_CHECKED if parts.limits_thm else _NO_THM)
        self._threads = ThreadpoolController()

    def _adopt(self, method: Method) -> None:
        if isinstance(method, str):
            self._name, method = method, baseline(method, self.parts, self._belief)
        if isinstance(method, Policy):
            self._follower = Follower(method, self.parts, self._belief, self.estimate)
        else:
            self._prepare(method)

    def _prepare(self, formulation: Formulation) -> None:
        study = self.study
        self._formulation, self._choice = formulation, choose(formulation, study.solver)
        self._predictor = self.parts.predictor(formulation.uses_scenarios)
        if formulation.uses_states:
            self._predictor.builder.check_full_state()
        if formulation.uses_bounds:
            self._target = target_of(self.parts)
        if not self.parts.transport.is_linear:
            self._notes.append(_LINEARISED)
        if formulation.uses_reference and study.objective.reference_mg_per_l is None:
            assumed = f"objective.reference_mg_per_l = {reference(study.band, study.objective):g}"
            self._notes.append(f"{self._name} tracks a reference, so {assumed} was assumed.")
        if self._choice.name == NO_SOLVER and study.solver.name:
            self._notes.append(f"{self._name} needs no solver, so {study.solver.name} was not used.")

    @property
    def time_s(self) -> float:
        """The time of the last step, in seconds from the network file's start."""
        return self._belief.time_s

    @property
    def units(self) -> dict[str, str]:
        """Of each booster's doses."""
        return dict(zip(self._boosters.ids, self._boosters.units, strict=True))

    def step(
        self,
        time: Any,
        readings: Values = None,
        *,
        forecast: Any = None,
        levels_m: Values = None,
        is_open: Values = None,
        flows_l_per_s: Values = None,
        given: Values = None,
        out_of_service: Iterable[str] | None = None,
    ) -> dict[str, float]:
        """The doses to hold from `time` until the next step, by booster.

        `time` is seconds from the start, or a duration such as "6 h". `readings` are in mg/L by sensor. `levels_m` are
        by tank, above its bottom; `is_open` and `flows_l_per_s` are by link; `given` is each booster's mean dose since
        the last step, in its unit. In all of these, a value that is absent, None or NaN is a gap. A booster is out of
        service for as long as each step lists it.

        `forecast` is the same network, as an .inp file or a wntr model whose time 0 is now: its hydraulics replace the
        old ones. Asking again for the same time gives the same doses, unless that or `out_of_service` is new.
        """
        started, now, log = perf_counter(), moment(time), self._log
        signals = self._signals.read(readings, levels_m, is_open, flows_l_per_s, given, out_of_service)
        if now < self.time_s:
            raise InputError(f"time: {time!r} is not at or after the last step, at {clock(self.time_s)}.")
        waited_s, interval_s = now - self.time_s, self.study.interval_at(now)
        is_late = bool(log.decisions) and waited_s > 1.5 * self.study.interval_at(self.time_s)
        is_repeat = log.decisions > 0 and not waited_s and forecast is None
        if is_repeat and np.array_equal(signals.in_service, self._doser.in_service):
            return self._doser.settings
        with self._threads.limit(limits=1, user_api="blas"):  # on matrices this small, more only spin
            if not is_repeat:
                new = None if forecast is None else self._open(model_file(self.study, forecast), now, now)
                self._estimate(now, signals, new)
            self._doser.in_service = signals.in_service
            if self._follower:
                self._follow(self._follower, signals, now + interval_s)
            elif self._predictor:
                self._optimise(now, now + interval_s)
        log.late += is_late
        log.highest = max([log.highest, *((level, now) for level in self._belief.water.credible.values())])
        log.decisions += 1
        log.seconds.append(perf_counter() - started)
        return self._doser.settings

    def _open(self, file: NetworkFile, start_s: float, now: float, origin: Snapshot | None = None) -> Forecast:
        """The forecast of a file whose time 0 is `start_s`, for use from `now` on."""
        network = network_of(file, self.parts.network)
        if difference := self.parts.network.difference(network):
            raise InputError(f"forecast: {file.name} is not the study's network: {difference}.")
        return Forecast(HydraulicRun(network), start_s, now, origin)

    def _estimate(self, now: float, signals: Signals, new: Forecast | None) -> None:
        """Bring the belief up to now, and then the models that follow it."""
        belief, has_moved = self._belief, now - self.time_s > 1e-6
        before_s, before = self.time_s, belief.water.state.copy() if self._target else None
        interval = belief.update(now, now + self.study.interval_at(now), signals, self._doser.asked, new)
        if self.study.boosters:
            self._guard.advance(interval)
        self._usage.add(interval, before_s, now)
        if self._target and before:
            self._target.count(before, interval, now, belief.water)
        if self._predictor:
            if has_moved:
                self._predictor.advance(now, interval.doses, belief.water.decay)
            is_new = interval.new_tank_m3 is not None
            self._predictor.follow(belief.water.state, belief.flows.forecast, is_new, belief.flows.is_tracked)

    def _follow(self, follower: Follower, signals: Signals, end_s: float) -> None:
        """A policy takes its boosters on trust."""
        wanted, count = follower.wanted(signals, self._doser.settings, self._log), len(self._boosters)
        self._doser.set(wanted, np.ones(count), np.zeros(count), end_s, self._log)

    def _optimise(self, now: float, end_s: float) -> None:
        if self._target:
            water, forecast = self._belief.water, self._belief.flows.forecast
            self._target.renew(water.state, forecast, self._equipment(), water.planning_decay, water.bias)
        (wanted, room), delivery = self._decide(now, end_s), self._belief.delivery
        outflow = self.parts.transport.outflow(self._belief.flows.forecast.window(now, now + 1))[0]
        gain = self._boosters.gain(outflow) * self._doser.in_service
        tests = delivery.test_doses(now, gain, end_s - now, room)
        self._doser.set(wanted, delivery.shares, tests, end_s, self._log)

    def horizon(self) -> Horizon:
        """The data of a decision at the time of the last step."""
        self.parts.require_boosters()
        if self._predictor is None:
            raise InputError(f"{self._name} is a baseline or a policy, which predicts nothing.")
        water, forecast = self._belief.water, self._belief.flows.forecast
        equipment, bias = self._equipment(), water.bias._replace(spread=water.uncertainty.spread)
        h = self._predictor.horizon(water.state, forecast, equipment, self._plan, water.planning_decay, bias)
        return self._target.applied(h) if self._target else h

    def estimate(self, ahead: Any = 0) -> pd.DataFrame:
        """The residual at every node, with a 90% interval: the columns `mg_per_l`, `low` and `high`, by node ID.

        It is for the time of the last step, or for a duration `ahead` of that, such as "6 h". Looking ahead assumes
        the present plan. Under a baseline or a policy, it assumes that the present settings are held.
        """
        try:
            ahead_s = moment(ahead)
        except InputError:
            raise InputError(f'ahead: {ahead!r} is not a duration of 0 or more, such as "6 h", or seconds.') from None
        if ahead_s < 1e-6:
            return outlook.present(self._belief.water)
        limits.check("steps ahead", self.parts.steps_in(ahead_s), limits.HORIZON_STEPS, "Look less far ahead.")
        return outlook.after(self._belief, ahead_s, self.study.controller, self._coming_settings)

    def _coming_settings(self, time_s: Floats) -> Floats:
        """By time and booster, as the pumps will give them."""
        delivery, asked = self._belief.delivery, self._doser.asked
        is_planned = (time_s >= self.time_s + self.study.interval_at(self.time_s)) & (self._plan.block_s[-1] > 0)
        planned = self._doser.needed(self._plan.at(time_s), delivery.shares)
        return np.where(is_planned[:, None], planned, asked) * delivery.pump_gains

    def _equipment(self) -> Equipment:
        equipment = self._doser.equipment(self._belief.delivery.shares)
        usage = self._usage
        return equipment._replace(used_kg=usage.kg, used_today_kg=usage.today_kg, clock_shift_s=usage.clock_shift_s)

    def _decide(self, now: float, end_s: float) -> tuple[Floats, Floats]:
        """The doses that are wanted, and the room for test doses under the THM limit. A failure leaves none."""
        horizon, log = self.horizon(), self._log
        solution = solve(self._formulation, horizon, self._choice)
        log.variables = max(log.variables, solution.variables)
        log.constraints = max(log.constraints, solution.constraints)
        if solution.u is not None:
            self._plan = DosePlan(horizon.block_s, solution.u.reshape(horizon.shape).copy())
            self._conflicts.add(horizon, solution.u)
        planned = self._plan.mean(now, end_s)
        if solution.u is None:
            log.failed(now, solution.status, solution.message)
            log.on_last_plan += planned is not None
            log.on_safe_dose += planned is None
        room = np.zeros(len(self._boosters)) if solution.u is None else thm_room(horizon, solution.u)
        return self._boosters.safe_dose if planned is None else planned, room

    def summary(self) -> ControllerSummary:
        """What has been decided and learnt so far: counts of failures, the sensors' records, and warnings."""
        warnings = [
            *self._log.warnings(self.study.band.upper_mg_per_l),
            *(self._target.warnings() if self._target else ()),
            *self._boosters.doubts(),
            *self._belief.warnings(),
        ]
        summary: ControllerSummary = {
            "formulation": self._name,
            "backend": self._choice.backend if self._predictor else NO_SOLVER,
            "solver": self._choice.name if self._predictor else NO_SOLVER,
            **self._log.summary(),
            "linearised": _LINEARISED in self._notes,
            **self._belief.summary(),
            "target": self._target.summary() if self._target else None,
            "assumptions": [*self._notes, *self._log.assumptions(self.study.controller.guard == "worst-case")],
            "warnings": warnings,
        }
        if self.parts.limits_thm:
            state = self._belief.water.state
            summary["thm_conflicts"] = self._conflicts.summary(state, self.study.band.thm_ug_per_l or np.inf)
        return summary

    def save(self, path: str | Path) -> None:
        """Write all that `load` needs into one file. An earlier checkpoint is replaced whole, or not at all."""
        checkpoint.write(Path(path), self._saved())

    def _saved(self) -> dict[str, Any]:
        forecast = self._belief.flows.forecast
        own, followed = self.parts.network.file, forecast.run.network.file
        return {
            "name": self._name,
            "study": self.study.model_dump(exclude={"network"}, exclude_none=True),
            "network": [own.name, own.text],
            "cells": self.parts.cells,
            "forecast": {
                "file": None if followed.text == own.text else [followed.name, followed.text],
                "start_s": forecast.start_s,
                "origin": forecast.saved_origin(self.time_s),
            },
            "belief": self._belief.saved(),
            "guard": self._guard.saved(),
            "predictor": self._predictor and self._predictor.saved(),
            "plan": self._plan.saved(),
            "dosing": self._doser.saved(),
            "log": self._log.saved(),
            "usage": self._usage.saved(),
            "conflicts": self._conflicts.saved(),
            "target": self._target and self._target.saved(),
            "policy": self._follower and self._follower.saved(),
        }

    @classmethod
    def load(cls, path: str | Path, formulation: Formulation | Policy | None = None) -> Self:
        """Carry on from a checkpoint. Give `formulation` again if the saved controller was given one."""
        saved = checkpoint.read(Path(path))
        controller = cls(checkpoint.study_in(saved), formulation, _cells=checkpoint.cells_in(saved))
        controller._restore(saved, Path(path))
        return controller

    def _restore(self, saved: dict[str, Any], path: Path) -> None:
        if self._name != saved["name"]:
            raise InputError(f"{path} was saved with {saved['name']}, not {self._name}; pass it to load.")
        self._belief.restore(saved["belief"])
        followed = saved["forecast"]
        file = model_file(self.study, NetworkFile(*followed["file"] or saved["network"]))
        origin = followed["origin"] and Snapshot(**followed["origin"])
        self._belief.flows.forecast = forecast = self._open(file, followed["start_s"], self.time_s, origin)
        self._guard.restore(saved["guard"])
        self._doser.restore(saved["dosing"])
        if self._predictor:
            self._predictor.restore(saved["predictor"], forecast)
        if self._target:
            self._target.restore(saved["target"])
        if self._follower and saved.get("policy"):
            self._follower.restore(saved["policy"], path)
        for name, part in (("usage", self._usage), ("conflicts", self._conflicts)):
            if name in saved:
                part.restore(saved[name])
        self._plan, self._log = DosePlan(**saved["plan"]), Log.restored(saved["log"])
