"""The control loop: estimate, plan or follow a policy, and dose. `Controller` is its public face."""

from collections.abc import Iterable
from pathlib import Path
from time import perf_counter
from typing import Any, NotRequired

import numpy as np
import pandas as pd
from threadpoolctl import ThreadpoolController

from wqopt.arrays import Floats
from wqopt.control.assembly import Assembly, Cells
from wqopt.control.decisions import Decided
from wqopt.control.dosing import Doser, Wanted
from wqopt.control.guard.guard import Guard
from wqopt.control.log import Log, LogSummary
from wqopt.control.planning.planner import LINEARISED, Planner
from wqopt.control.planning.target import TargetSummary
from wqopt.control.planning.thm_conflicts import Conflicts, ConflictSummary
from wqopt.control.policies.baselines import baseline
from wqopt.control.policies.methods import Method, adopted, is_baseline
from wqopt.control.policies.policy import Policy
from wqopt.control.policies.runner import PolicyRunner
from wqopt.control.usage import Usage
from wqopt.errors import InputError
from wqopt.estimation import outlook
from wqopt.estimation.belief import BeliefSummary
from wqopt.estimation.signals import SignalReader, Signals, Values
from wqopt.modeling.horizon import Horizon
from wqopt.modeling.solution import Solution
from wqopt.modeling.solvers import NO_SOLVER
from wqopt.network.file import NetworkFile
from wqopt.network.forecast import Forecast
from wqopt.network.hydraulics import HydraulicRun
from wqopt.network.loading import model_file, network_of
from wqopt.network.snapshot import Snapshot
from wqopt.prediction.builder import Equipment
from wqopt.prediction.plan import DosePlan
from wqopt.study.study import Study
from wqopt.support import limits
from wqopt.support.durations import clock, moment

THM_ONLY_CHECKED = "For baselines and policies, and for formulations without bounds, the THM limit is only checked."
NO_OPTIONS = "A baseline has no options, so controller.options was not used."
_NO_THM = "The controller's model has no THM, so the THM limit is only checked."


class ControllerSummary(LogSummary, BeliefSummary):
    formulation: str
    backend: str
    solver: str
    linearised: bool
    target: TargetSummary | None
    thm_conflicts: NotRequired[ConflictSummary]
    assumptions: list[str]
    warnings: list[str]


class ControlLoop:
    """It has a `planner` for a formulation, a `runner` for a policy, and neither if there are no boosters."""

    def __init__(self, study: Study, method: Method | None = None, cells: Cells | None = None) -> None:
        if study.boosters or method is not None:
            study, method = adopted(study, method)
        self.study, self.name = study, study.controller.formulation
        self.parts = parts = Assembly(study, cells)
        if not study.sensor_names:
            parts.require_boosters()
        self.reader, self.belief = SignalReader(parts.network, parts.boosters, study.sensor_names), parts.belief()
        self.log, self.usage = Log(), Usage(parts.transport)
        self._conflicts = Conflicts(parts.transport, study.band.lower_mg_per_l)
        self.runner: PolicyRunner | None = None
        self.planner: Planner | None = None
        if study.boosters and method is not None:
            self._adopt(method)
        self.last: Decided | None = None
        """The last decision of this process."""
        self._guard = Guard(parts.fine_transport, parts.typical, self.belief, study)
        self.doser = Doser(parts.boosters, self._guard, self.belief, study)
        self._threads = ThreadpoolController()

    def _adopt(self, method: Method) -> None:
        if isinstance(method, str):
            self.name, method = method, baseline(method, self.parts, self.belief)
        if isinstance(method, Policy):
            self.runner = PolicyRunner(method, self.parts, self.belief, self.estimate)
        else:
            self.planner = Planner(method, self.parts, self.belief, self._conflicts)

    @property
    def time_s(self) -> float:
        return self.belief.time_s

    @property
    def units(self) -> dict[str, str]:
        return dict(zip(self.parts.boosters.ids, self.parts.boosters.units, strict=True))

    @property
    def plan(self) -> DosePlan:
        return self.planner.plan if self.planner else DosePlan.empty(len(self.parts.boosters))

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
        """See `Controller.step`."""
        started, now, log = perf_counter(), moment(time), self.log
        signals = self.reader.read(readings, levels_m, is_open, flows_l_per_s, given, out_of_service)
        if now < self.time_s:
            raise InputError(f"time: {time!r} is not at or after the last step, at {clock(self.time_s)}.")
        waited_s, end_s = now - self.time_s, now + self.study.interval_at(now)
        is_late = bool(log.decisions) and waited_s > 1.5 * self.study.interval_at(self.time_s)
        is_repeat = log.decisions > 0 and not waited_s and forecast is None
        if is_repeat and np.array_equal(signals.in_service, self.doser.in_service):
            return self.doser.settings
        with self._threads.limit(limits=1, user_api="blas"):  # on matrices this small, more only spin
            if not is_repeat:
                new = None if forecast is None else self._open(model_file(self.study, forecast), now, now)
                self.update_estimate(now, signals, new)
            self.doser.in_service = signals.in_service
            self.last = None  # which frees its horizon before the next is made
            if self.runner:
                self.follow_policy(self.runner, signals, end_s)
            elif self.planner:
                self._optimise(self.planner, end_s)
        log.late += is_late
        log.highest = max([log.highest, *((level, now) for level in self.belief.water.credible.values())])
        log.decisions += 1
        log.seconds.append(perf_counter() - started)
        return self.doser.settings

    def _open(self, file: NetworkFile, start_s: float, now: float, origin: Snapshot | None = None) -> Forecast:
        """The forecast of a file whose time 0 is `start_s`, for use from `now` on."""
        network = network_of(file, self.parts.network)
        if difference := self.parts.network.difference(network):
            raise InputError(f"forecast: {file.name} is not the study's network: {difference}.")
        return Forecast(HydraulicRun(network), start_s, now, origin)

    def update_estimate(self, now: float, signals: Signals, new: Forecast | None = None) -> None:
        """Bring the belief up to now, and then the models that follow it."""
        before_s, end_s, doser = self.time_s, now + self.study.interval_at(now), self.doser
        interval = self.belief.update(now, end_s, signals, doser.asked, doser.setpoints, new)
        if self.study.boosters:
            self._guard.advance(interval, doser.setpoints)
        self.usage.add(interval, before_s, now)
        if self.planner:
            self.planner.advance(before_s, interval)

    def follow_policy(self, runner: PolicyRunner, signals: Signals, end_s: float) -> None:
        """A policy takes its boosters on trust."""
        failures, count = sum(self.log.failures.values()), len(self.parts.boosters)
        wanted = runner.wanted(signals, self.doser.settings, self.log)
        self.dose(wanted, np.ones(count), np.zeros(count), end_s)
        has_failed = sum(self.log.failures.values()) > failures
        self._note(wanted, None, "safe dose" if has_failed else "")

    def _optimise(self, planner: Planner, end_s: float) -> None:
        now, boosters, delivery = self.time_s, self.parts.boosters, self.belief.delivery
        planned, room, solution = planner.decide(self._equipment(), end_s, self.log)
        outflow = self.parts.transport.outflow(self.belief.flows.forecast.window(now, now + 1))[0]
        tests = delivery.test_doses(now, boosters.gain(outflow) * self.doser.in_service, end_s - now, room)
        self.dose(wanted := Wanted.planned(planned, boosters), delivery.shares, tests, end_s)
        fallback = "" if solution.u is not None else "safe dose" if planned is None else "last plan"
        self._note(wanted, solution, fallback)

    def dose(self, wanted: Wanted, shares: Floats, tests: Floats, end_s: float) -> None:
        before = self.doser.asked
        self.doser.set(wanted, shares, tests, end_s, self.log)
        self.usage.count_starts(before, self.doser.asked)

    def _note(self, wanted: Wanted, solution: Solution | None, fallback: str) -> None:
        planned = self.parts.boosters.settings(self.doser.as_planned(wanted))
        self.last = Decided(self.time_s, solution, fallback, planned, self.doser.settings, self.doser.reasons)

    def _equipment(self) -> Equipment:
        equipment, usage = self.doser.equipment(self.belief.delivery.shares), self.usage
        equipment = equipment._replace(used_today_kg=usage.today_kg, starts_today=usage.starts_today)
        return equipment._replace(used_kg=usage.kg, clock_shift_s=usage.clock_shift_s)

    def horizon(self) -> Horizon:
        self.parts.require_boosters()
        if self.planner is None:
            raise InputError(f"{self.name} is a baseline or a policy, which predicts nothing.")
        return self.planner.horizon(self._equipment())

    def estimate(self, ahead: Any = 0) -> pd.DataFrame:
        try:
            ahead_s = moment(ahead)
        except InputError:
            raise InputError(f'ahead: {ahead!r} is not a duration of 0 or more, such as "6 h", or seconds.') from None
        if ahead_s < 1e-6:
            return outlook.present(self.belief.water)
        limits.check("steps ahead", self.parts.steps_in(ahead_s), limits.HORIZON_STEPS, "Look less far ahead.")
        return outlook.after(self.belief, ahead_s, self.study.controller, self._coming_doses)

    def _coming_doses(self, time_s: Floats) -> Floats:
        """By time and booster, as the pumps will give them."""
        delivery = self.belief.delivery
        is_planned = (time_s >= self.time_s + self.study.interval_at(self.time_s)) & (self.plan.block_s[-1] > 0)
        planned = self.parts.boosters.raised(self.doser.needed(self.plan.at(time_s), delivery.shares))
        return np.where(is_planned[:, None], planned, self.doser.asked) * delivery.pump_gains

    def summary(self) -> ControllerSummary:
        planner, band, assumptions = self.planner, self.study.band, self._assumptions()
        target = planner.target if planner else None
        summary: ControllerSummary = {
            "formulation": self.name,
            "backend": planner.choice.backend if planner else NO_SOLVER,
            "solver": planner.choice.name if planner else NO_SOLVER,
            **self.log.summary(),
            "linearised": LINEARISED in assumptions,
            **self.belief.summary(),
            "target": target.summary() if target else None,
            "assumptions": assumptions,
            "warnings": [
                *self.log.warnings(band),
                *(target.warnings() if target else ()),
                *self.parts.boosters.doubts(),
                *self.belief.warnings(),
            ],
        }
        if self.parts.limits_thm:
            summary["thm_conflicts"] = self._conflicts.summary(self.belief.water.state, band.thm_ug_per_l or np.inf)
        return summary

    def _assumptions(self) -> list[str]:
        study, planner = self.study, self.planner
        notes = [*self.parts.notes, *(planner.assumptions(self.name) if planner else ())]
        if study.controller.options and is_baseline(self.name):
            notes.append(NO_OPTIONS)
        has_bounds = planner is not None and planner.formulation.uses_bounds
        if study.objective.target_in_band_percent and not has_bounds:
            without_path = self.name.rpartition(":")[2]
            notes.append(f"{without_path} has no bounds to steer by, so the target is only checked.")
        if study.band.thm_ug_per_l and not (has_bounds and self.parts.limits_thm):
            notes.append(THM_ONLY_CHECKED if self.parts.limits_thm else _NO_THM)
        return notes + self.log.assumptions(study.controller.guard == "worst-case")

    def saved(self) -> dict[str, Any]:
        forecast = self.belief.flows.forecast
        own, followed = self.parts.network.file, forecast.run.network.file
        unplanned = {"predictor": None, "plan": self.plan.saved(), "target": None, "back_off": None}
        return {
            "name": self.name,
            "study": self.study.model_dump(exclude={"network"}, exclude_none=True),
            "network": [own.name, own.text],
            "cells": self.parts.cells,
            "forecast": {
                "file": None if followed.text == own.text else [followed.name, followed.text],
                "start_s": forecast.start_s,
                "origin": forecast.saved_origin(self.time_s),
            },
            "belief": self.belief.saved(),
            "guard": self._guard.saved(),
            **(self.planner.saved() if self.planner else unplanned),
            "dosing": self.doser.saved(),
            "log": self.log.saved(),
            "usage": self.usage.saved(),
            "conflicts": self._conflicts.saved(),
            "policy": self.runner and self.runner.saved(),
        }

    def restore(self, saved: dict[str, Any], path: Path) -> None:
        if self.name != saved["name"]:
            raise InputError(f"{path} was saved with {saved['name']}, not {self.name}; pass it to load.")
        self.belief.restore(saved["belief"])
        followed = saved["forecast"]
        file = model_file(self.study, NetworkFile(*followed["file"] or saved["network"]))
        origin = followed["origin"] and Snapshot(**followed["origin"])
        self.belief.flows.forecast = self._open(file, followed["start_s"], self.time_s, origin)
        self._guard.restore(saved["guard"])
        self.doser.restore(saved["dosing"])
        if self.planner:
            self.planner.restore(saved)
        if self.runner and saved.get("policy"):
            self.runner.restore(saved["policy"], path)
        for name, part in (("usage", self.usage), ("conflicts", self._conflicts)):
            if name in saved:
                part.restore(saved[name])
        self.log = Log.restored(saved["log"])
