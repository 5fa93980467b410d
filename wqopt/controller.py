"""The controller: readings in, safe doses out."""

from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from time import perf_counter
from typing import Any, Self

import numpy as np
from threadpoolctl import ThreadpoolController

from wqopt import checkpoint
from wqopt.arrays import Floats
from wqopt.assembly import Assembly, Cells, as_study, model_file, sensor_names
from wqopt.control import baselines
from wqopt.control.log import Log
from wqopt.control.lookahead import Lookahead
from wqopt.control.plan import Plan
from wqopt.durations import clock, moment
from wqopt.errors import InputError, nearest
from wqopt.modeling import registry
from wqopt.modeling.formulation import Formulation, choose, solve
from wqopt.modeling.planner import reference
from wqopt.modeling.solvers import NO_SOLVER
from wqopt.study import Study

_LINEARISED = (
    "The reactions or setpoint sources are nonlinear: they are simulated exactly, and linearised about the last plan "
    "for each decision."
)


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
        self._parts = parts = Assembly(study, _cells)
        self._boosters, self._sensors, self._notes = parts.boosters, sensor_names(study), list(parts.notes)
        self._name = study.controller.formulation
        self._baseline: baselines.Baseline | None = None
        if isinstance(formulation, Formulation):
            self._prepare(formulation)
        elif self._name.lower() in baselines.DESCRIPTIONS:
            self._name, wanted = self._name.lower(), study.objective.reference_mg_per_l
            self._outlook = parts.outlook()
            self._baseline = baselines.baseline(self._name, study.baselines, parts.boosters, wanted)
        else:
            self._prepare(registry.load(self._name, baselines.DESCRIPTIONS))
        self._applied, self._plan, self._log = np.zeros(len(parts.boosters)), Plan.empty(len(parts.boosters)), Log()
        self._threads = ThreadpoolController()

    def _prepare(self, formulation: Formulation) -> None:
        study = self.study
        self._formulation, self._choice = formulation, choose(formulation, study.solver)
        self._outlook = self._parts.outlook(formulation.uses_scenarios)
        planner = self._outlook.planners[0]  # making it checks the horizon's size
        if formulation.uses_states:
            planner.check_full_state()
        if not planner.transport.is_linear:
            self._notes.append(_LINEARISED)
        if formulation.uses_reference and study.objective.reference_mg_per_l is None:
            assumed = f"objective.reference_mg_per_l = {reference(study.band, study.objective):g}"
            self._notes.append(f"{self._name} tracks a reference, so {assumed} was assumed.")
        if self._choice.name == NO_SOLVER and study.solver.name:
            self._notes.append(f"{self._name} needs no solver, so {study.solver.name} was not used.")

    @property
    def time_s(self) -> float:
        """The time of the last step, in seconds from the network file's start."""
        return self._outlook.time_s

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
        outlook, estimator, log, waited_s = self._outlook, self._outlook.estimator, self._log, now - self.time_s
        if log.decisions and not waited_s and forecast is None:
            return self._settings()
        with self._threads.limit(limits=1, user_api="blas"):  # on matrices this small, more only spin
            outlook.advance(now, self._applied, None if forecast is None else model_file(self.study, forecast))
            estimator.correct(values)
            end_s = now + self.study.controller.interval
            if self._baseline:
                proposed = self._baseline(outlook.lookahead(end_s, fine=False), estimator.expected + estimator.offsets)
            else:
                proposed = self._decide(now, end_s)
            self._applied = self._made_safe(proposed, outlook.lookahead(end_s, fine=True))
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

    def _decide(self, now: float, end_s: float) -> Floats:
        horizon, log = self._outlook.horizon(self._applied, self._plan), self._log
        solution = solve(self._formulation, horizon, self._choice)
        log.variables = max(log.variables, solution.variables)
        log.constraints = max(log.constraints, solution.constraints)
        if solution.u is not None:
            self._plan = Plan(horizon.block_s, solution.u.reshape(horizon.shape).copy())
        planned = self._plan.mean(now, end_s)
        if solution.u is None:
            log.failed(now, solution.status, solution.message)
            log.on_last_plan += planned is not None
            log.on_safe_dose += planned is None
        return self._boosters.safe_dose if planned is None else planned

    def _made_safe(self, proposed: Floats, ahead: Lookahead) -> Floats:
        """Whatever was proposed, the result is finite, within the equipment's limits, and under the upper bound."""
        boosters, control = self._boosters, self.study.controller
        change = boosters.max_change * max(control.interval / control.block, 1)
        doses = np.where(np.isfinite(proposed), proposed, boosters.safe_dose)
        doses = doses.clip(self._applied - change, self._applied + change).clip(0, boosters.max_dose)
        doses[doses < 1e-7] = 0  # a solver's zero
        capped = ahead.capped(doses, self.study.band.aim[1])
        self._log.clipped += not np.allclose(doses, proposed, rtol=1e-4, atol=1e-4)
        self._log.capped += not np.array_equal(capped, doses)
        return capped

    def summary(self) -> dict[str, Any]:
        """What has been decided so far: counts of failures, the sensors' records, the decay learnt, and warnings."""
        estimator, forecast = self._outlook.estimator, self._outlook.forecasts[0]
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
        memory = checkpoint.Memory(self._name, self._outlook, self._log, self._plan, self._applied)
        checkpoint.write(Path(path), self._parts, memory)

    @classmethod
    def load(cls, path: str | Path, formulation: Formulation | None = None) -> Self:
        """Carry on from a checkpoint. Give `formulation` again if the saved controller was given one."""
        saved = checkpoint.read(Path(path))
        controller = cls(saved.study, formulation, _cells=saved.cells)
        if controller._name != saved.values["name"]:
            raise InputError(f"{path} was saved with {saved.values['name']}, not {controller._name}; pass it to load.")
        checkpoint.restore(saved, controller._outlook, controller._log)
        controller._plan, controller._applied = saved.plan, saved.applied
        return controller
