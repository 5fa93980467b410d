"""The controller: readings in, safe doses out."""

from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from time import perf_counter
from typing import Any, Self

import numpy as np
from threadpoolctl import ThreadpoolController

from wqopt.arrays import Floats
from wqopt.control import baselines, checkpoint
from wqopt.control.assembly import Assembly, Cells
from wqopt.control.guard import Guard
from wqopt.control.log import Log, LogSummary
from wqopt.control.outflows import Outflows
from wqopt.errors import InputError, nearest
from wqopt.estimation.screening import SensorSummary
from wqopt.modeling import registry
from wqopt.modeling.formulation import Formulation, choose, solve
from wqopt.modeling.horizon import Horizon
from wqopt.modeling.solvers import NO_SOLVER
from wqopt.network.file import NetworkFile
from wqopt.network.forecast import Forecast
from wqopt.network.hydraulics import HydraulicRun
from wqopt.network.loading import model_file
from wqopt.network.reader import read_network
from wqopt.prediction.builder import reference
from wqopt.prediction.plan import DosePlan
from wqopt.prediction.predictor import Predictor
from wqopt.study.study import Study, as_study
from wqopt.support.durations import clock, moment

_LINEARISED = (
    "The reactions or setpoint sources are nonlinear: they are simulated exactly, and linearised about the last plan "
    "for each decision."
)


class ControllerSummary(LogSummary):
    formulation: str
    backend: str
    solver: str
    linearised: bool
    decay_factor: float
    sensors: dict[str, SensorSummary]
    assumptions: list[str]
    warnings: list[str]


class Controller:
    """Decides doses for a study's boosters, with a formulation or a baseline. It needs no simulator."""

    def __init__(
        self, study: Study | str | Path, formulation: Formulation | str | None = None, *, _cells: Cells | None = None
    ) -> None:
        study = as_study(study)
        if not (formulation is None or isinstance(formulation, Formulation | str)):
            raise InputError(
                f"formulation: expected a name, or an instance such as CondensedQP(); got {formulation!r}."
            )
        if formulation:
            name = formulation if isinstance(formulation, str) else registry.name_of(formulation)
            study = study.updated({"controller.formulation": name})
        self.study = study
        self.parts = parts = Assembly(study, _cells)
        parts.require_boosters()
        self._boosters, self._sensors, self._notes = parts.boosters, study.sensor_names, list(parts.notes)
        self._name = study.controller.formulation
        self._baseline: baselines.Baseline | None = None
        self._predictor: Predictor | None = None
        if isinstance(formulation, Formulation):
            self._prepare(formulation)
        elif self._name.lower() in baselines.DESCRIPTIONS:
            self._name, wanted = self._name.lower(), study.objective.reference_mg_per_l
            self._baseline = baselines.baseline(self._name, study.baselines, parts.boosters, wanted)
        else:
            self._prepare(registry.load(self._name, baselines.DESCRIPTIONS))
        self._applied, self._plan, self._log = np.zeros(len(parts.boosters)), DosePlan.empty(len(parts.boosters)), Log()
        self._forecast, self._estimator = parts.forecast, parts.estimator()
        self._guard = Guard(parts.fine_transport, study.band.aim[1])
        self._threads = ThreadpoolController()

    def _prepare(self, formulation: Formulation) -> None:
        study = self.study
        self._formulation, self._choice = formulation, choose(formulation, study.solver)
        self._predictor = self.parts.predictor(formulation.uses_scenarios)
        if formulation.uses_states:
            self._predictor.builder.check_full_state()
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
        return self._estimator.state.time_s

    @property
    def units(self) -> dict[str, str]:
        """Of each booster's doses."""
        return dict(zip(self._boosters.ids, self._boosters.units, strict=True))

    def step(
        self, time: Any, readings: Mapping[str, float | None] | None = None, *, forecast: Any = None
    ) -> dict[str, float]:
        """The doses to hold from `time` until the next step, by booster.

        `time` is seconds from the start, or a duration such as "6 h". `readings` are in mg/L by sensor; one that is
        absent, None or NaN is a gap. `forecast` is the same network, as an .inp file or a wntr model whose time 0 is
        now: its hydraulics replace the old ones. Without one, asking again for the same time gives the same doses.
        """
        started, now, values = perf_counter(), moment(time), self._readings(readings)
        if now < self.time_s:
            raise InputError(f"time: {time!r} is not at or after the last step, at {clock(self.time_s)}.")
        estimator, log, waited_s = self._estimator, self._log, now - self.time_s
        if log.decisions and not waited_s and forecast is None:
            return self._settings()
        with self._threads.limit(limits=1, user_api="blas"):  # on matrices this small, more only spin
            self._advance(now, None if forecast is None else self._open(model_file(self.study, forecast), now, now))
            estimator.correct(values)
            end_s = now + self.study.controller.interval
            proposed = self._follow(self._baseline, end_s) if self._baseline else self._decide(now, end_s)
            self._applied = self._made_safe(proposed, end_s)
        log.late += bool(log.decisions) and waited_s > 1.5 * self.study.controller.interval
        log.highest = max([log.highest, *((level, now) for level in estimator.credible.values())])
        log.decisions += 1
        log.seconds.append(perf_counter() - started)
        return self._settings()

    def _settings(self) -> dict[str, float]:
        return dict(zip(self._boosters.ids, (self._applied * self._boosters.per_dose).tolist(), strict=True))

    def _readings(self, readings: Mapping[str, float | None] | None) -> Floats:
        values = dict.fromkeys(self._sensors, np.nan)
        if not (readings is None or hasattr(readings, "items")):
            raise InputError(f"readings: expected mg/L by sensor, as in {dict.fromkeys(self._sensors[:1], 0.4)}.")
        for name, reading in () if readings is None else readings.items():
            if str(name) not in values:
                raise InputError(f"readings: {name!r} is not one of the study's sensors. {nearest(str(name), values)}")
            if not (reading is None or isinstance(reading, Real)):
                raise InputError(f"readings: sensor {name!r} gave {reading!r}, which is not a number.")
            values[str(name)] = np.nan if reading is None else float(reading)
        return np.array(list(values.values()))

    def _open(self, file: NetworkFile, start_s: float, now: float) -> Forecast:
        """The forecast of a file whose time 0 is `start_s`, for use from `now` on."""
        network = read_network(file)
        if difference := self.parts.network.difference(network):
            raise InputError(f"forecast: {file.name} is not the study's network: {difference}.")
        return Forecast(HydraulicRun(network), start_s, now)

    def _advance(self, now: float, new: Forecast | None) -> None:
        """Bring the models' water up to now, and then change to the new forecast if there is one."""
        passed = self._forecast.passed(self.time_s, now, goes_on=new is None)
        if now - self.time_s > 1e-6:
            self._estimator.advance(passed, now, self._applied)
            self._guard.advance(passed, now, self._applied, self._estimator.decay)
            if self._predictor:
                self._predictor.advance(now, self._applied, self._estimator.decay)
        if new:
            self._forecast = new
            tank_m3 = new.window(now, now + 1).tank_m3[0]
            self._estimator.set_tank_volumes(tank_m3)
            self._guard.set_tank_volumes(tank_m3)
            if self._predictor:
                self._predictor.follow(new, now)

    def _follow(self, baseline: baselines.Baseline, end_s: float) -> Floats:
        estimator, hydraulics = self._estimator, self._forecast.window(self.time_s, end_s)
        offsets = estimator.booster_offsets
        outflows = Outflows(self.parts.transport, estimator.state, hydraulics, end_s, estimator.decay, offsets)
        return baseline(outflows, estimator.expected + estimator.offsets)

    def horizon(self) -> Horizon:
        """The data of a decision at the time of the last step."""
        if self._predictor is None:
            raise InputError(f"{self._name} is a baseline, which predicts nothing.")
        estimator = self._estimator
        return self._predictor.horizon(
            estimator.state, self._forecast, self._applied, self._plan, estimator.planning_decay, estimator.bias
        )

    def _decide(self, now: float, end_s: float) -> Floats:
        horizon, log = self.horizon(), self._log
        solution = solve(self._formulation, horizon, self._choice)
        log.variables = max(log.variables, solution.variables)
        log.constraints = max(log.constraints, solution.constraints)
        if solution.u is not None:
            self._plan = DosePlan(horizon.block_s, solution.u.reshape(horizon.shape).copy())
        planned = self._plan.mean(now, end_s)
        if solution.u is None:
            log.failed(now, solution.status, solution.message)
            log.on_last_plan += planned is not None
            log.on_safe_dose += planned is None
        return self._boosters.safe_dose if planned is None else planned

    def _made_safe(self, proposed: Floats, end_s: float) -> Floats:
        """Whatever was proposed, the result is finite, within the equipment's limits, and under the upper bound."""
        boosters, control = self._boosters, self.study.controller
        change = boosters.max_change * max(control.interval / control.block, 1)
        doses = np.where(np.isfinite(proposed), proposed, boosters.safe_dose)
        doses = doses.clip(self._applied - change, self._applied + change).clip(0, boosters.max_dose)
        doses[doses < 1e-7] = 0  # a solver's zero
        capped = self._guard.capped(doses, self._forecast.window(self.time_s, end_s), end_s, self._estimator)
        self._log.clipped += not np.allclose(doses, proposed, rtol=1e-4, atol=1e-4)
        self._log.capped += not np.array_equal(capped, doses)
        return capped

    def summary(self) -> ControllerSummary:
        """What has been decided so far: counts of failures, the sensors' records, the decay learnt, and warnings."""
        estimator, forecast = self._estimator, self._forecast
        screens, run = dict(zip(self._sensors, estimator.screens, strict=True)), forecast.run
        faults = [screen.complaint(name) for name, screen in screens.items() if screen.fault]
        stopped = [f"{run.stopped}; the horizon shrinks as that time nears."] if run.stopped else []
        return {
            "formulation": self._name,
            "backend": NO_SOLVER if self._baseline else self._choice.backend,
            "solver": NO_SOLVER if self._baseline else self._choice.name,
            **self._log.summary(),
            "linearised": _LINEARISED in self._notes,
            "decay_factor": estimator.decay,
            "sensors": {name: screen.summary() for name, screen in screens.items()},
            "assumptions": list(self._notes),
            "warnings": self._log.warnings(self.study.band.upper_mg_per_l)
            + faults
            + stopped
            + run.warnings(self.time_s - forecast.start_s + 1),
        }

    def save(self, path: str | Path) -> None:
        """Write all that `load` needs into one file. An earlier checkpoint is replaced whole, or not at all."""
        own, forecast = self.parts.network.file, self._forecast.run.network.file
        tree = {
            "name": self._name,
            "study": self.study.model_dump(exclude={"network"}, exclude_none=True),
            "network": [own.name, own.text],
            "cells": self.parts.cells,
            "forecast": {
                "file": None if forecast.text == own.text else [forecast.name, forecast.text],
                "start_s": self._forecast.start_s,
            },
            "estimator": self._estimator.saved(),
            "guard": self._guard.saved(),
            "predictor": self._predictor and self._predictor.saved(),
            "plan": self._plan.saved(),
            "applied": self._applied,
            "log": self._log.saved(),
        }
        checkpoint.write(Path(path), tree)

    @classmethod
    def load(cls, path: str | Path, formulation: Formulation | None = None) -> Self:
        """Carry on from a checkpoint. Give `formulation` again if the saved controller was given one."""
        saved = checkpoint.read(Path(path))
        study = Study(network=NetworkFile(*saved["network"]), **saved["study"])
        controller = cls(study, formulation, _cells=Cells(*(cells.astype(np.int64) for cells in saved["cells"])))
        controller._restore(saved, Path(path))
        return controller

    def _restore(self, saved: dict[str, Any], path: Path) -> None:
        if self._name != saved["name"]:
            raise InputError(f"{path} was saved with {saved['name']}, not {self._name}; pass it to load.")
        self._estimator.restore(saved["estimator"])
        self._guard.restore(saved["guard"])
        file = model_file(self.study, NetworkFile(*saved["forecast"]["file"] or saved["network"]))
        self._forecast = self._open(file, saved["forecast"]["start_s"], self.time_s)
        if self._predictor:
            self._predictor.follow(self._forecast, self.time_s)
            self._predictor.restore(saved["predictor"])
        self._plan, self._applied = DosePlan(**saved["plan"]), saved["applied"]
        self._log = Log.restored(saved["log"])
