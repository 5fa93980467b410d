"""Each rival's one setting that trades chlorine for water in band, and where the model says to start it."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from wqopt.analyses.comparison.setpoints import best_setpoints
from wqopt.analyses.comparison.tuning import best_of, tuned
from wqopt.analyses.comparison.whole_run import Score, WholeRun
from wqopt.arrays import Floats
from wqopt.control.assembly import Assembly
from wqopt.control.policies.baselines import constant_doses
from wqopt.plant.truth import plant_file
from wqopt.prediction.builder import reference
from wqopt.study.analyses import SCHEDULE, SETPOINTS, Baselines
from wqopt.study.study import Study

PLAN = "whole-run plan"
_CURVE_POINTS = 14
_NOTHING = 1e-5
MOST_SCALED = 8.0
_FIRST_SCALING = {SETPOINTS: 1.03, SCHEDULE: 1.05}


class Knob(NamedTuple):
    changes: Callable[[float], dict[str, Any]]
    """To the study, for a level."""
    start: float
    top: float
    first_step: float


def is_given(name: str, settings: Baselines) -> bool:
    """Whether the study itself sets a baseline's level."""
    levels = {
        "constant": settings.has_constant_dose,
        "setpoint": settings.setpoint_mg_per_l is not None,
        SETPOINTS: bool(settings.setpoints_mg_per_l),
        SCHEDULE: bool(settings.schedule),
    }
    return levels.get(name, True)


def tuning_parts(study: Study) -> Assembly:
    """What the rivals are optimised on."""
    return plant_parts(study) if study.baselines.hindsight else Assembly(study)


def plant_parts(study: Study) -> Assembly:
    """A model of the plant's own network and water. It lacks the plant's sudden faults and its `demand_error`."""
    file = plant_file(study)
    network = {"network": file, "chlorine": file.chlorine, "operation": file.operation}
    water = {"chemistry": study.plant_chemistry, "band.thm_ug_per_l": None}
    return Assembly(study.updated(network | water | {"plant": {"simulator": study.plant.simulator}}))


class Rivals:
    def __init__(self, parts: Assembly, percent: float, whole_curves: bool = False) -> None:
        """Without `whole_curves`, a search stops a little way below the share."""
        self._parts, self._percent, self._whole_curves = parts, percent, whole_curves
        self._study = study = parts.study
        self._top, self._upper = study.band.ceiling_mg_per_l, study.band.limit_mg_per_l
        self.curves: dict[str, list[Score]] = {}
        """By the model, for those whose knob has been asked for."""
        self.last_reference: float | None = None

    @cached_property
    def _run(self) -> WholeRun:
        return WholeRun(self._parts)

    @property
    def notes(self) -> tuple[str, ...]:
        return self._run.optimiser.notes

    def add_plan(self) -> None:
        self.curves[PLAN] = list(self._run.plans(self._percent))

    def of_baseline(self, name: str) -> Knob:
        if name in _FIRST_SCALING:
            return self._scaled(name, _FIRST_SCALING[name])
        return self._constant() if name == "constant" else self._setpoint()

    def of_reference(self) -> Knob:
        """For formulations without bounds. Those that solve one problem need the same level."""
        start = self.last_reference or reference(self._study.band, self._study.objective)
        return Knob(lambda level: {"objective.reference_mg_per_l": level}, start, self._top, 1.4)

    def _on_the_model(self, trial: Callable[[float], Score], least: float) -> tuple[float, list[Score]]:
        scores = {level: trial(level) for level in (_NOTHING, *np.geomspace(least, self._top, _CURVE_POINTS).tolist())}
        start = best_of(scores, self._percent, self._upper)
        scores |= tuned(trial, self._percent, self._upper, start, self._top, 1.2, 10)
        return best_of(scores, self._percent, self._upper), list(scores.values())

    def _constant(self) -> Knob:
        run = self._run
        start, self.curves["constant"] = self._on_the_model(
            lambda level: run.at_doses(np.minimum(constant_doses(run.boosters, level), run.boosters.max_dose)),
            self._top / 400,
        )
        return Knob(lambda level: {"baselines.constant_dose_mg_per_l": level}, start, self._top, 1.1)

    @cached_property
    def _common(self) -> tuple[float, list[Score]]:
        run, least = self._run, self._study.band.lower_mg_per_l or self._top / 100
        return self._on_the_model(lambda level: run.at_setpoints(np.full(len(run.boosters), level)), least)

    def _setpoint(self) -> Knob:
        start, self.curves["setpoint"] = self._common
        return Knob(lambda level: {"baselines.setpoint_mg_per_l": level}, start, self._top, 1.05)

    def best(self, name: str) -> Floats:
        """The setpoints by booster, or the schedule's doses by hour and booster, that keep the share most cheaply."""
        if name == SETPOINTS:
            settings, self.curves[name] = best_setpoints(self._run, self._percent, self._common[0], self._whole_curves)
        else:
            settings, self.curves[name] = self._run.schedules(self._percent)
        return settings

    def changes(self, name: str, settings: Floats) -> dict[str, Any]:
        """The study keys for settings like those that `best` returns, cut to their limits."""
        if name == SETPOINTS:
            return {"baselines.setpoints_mg_per_l": self._by_booster(np.minimum(settings, self._top))}
        boosters = self._run.boosters
        return {"baselines.schedule": self._by_booster((settings.clip(0, boosters.max_dose) * boosters.per_dose).T)}

    def score(self, changes: dict[str, Any]) -> Score:
        """On this model, of the study keys that `changes` gives."""
        ((key, by_booster),) = changes.items()
        run, settings = self._run, np.transpose([by_booster[name] for name in self._run.boosters.ids])
        if key == "baselines.schedule":
            return run.at_schedule(np.ascontiguousarray(settings / run.boosters.per_dose))
        return run.at_setpoints(settings)

    def _scaled(self, name: str, first_step: float) -> Knob:
        settings = self.best(name)
        return Knob(lambda factor: self.changes(name, factor * settings), 1.0, MOST_SCALED, first_step)

    def _by_booster(self, values: Floats) -> dict[str, Any]:
        return dict(zip(self._run.boosters.ids, values.round(3).tolist(), strict=True))
