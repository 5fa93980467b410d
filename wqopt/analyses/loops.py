"""What sets a plant's boosters through a run: a controller, or settings that need no live link."""

import math
from typing import Any, Protocol, cast

import numpy as np

from wqopt.control.assembly import Assembly
from wqopt.control.controller import Controller
from wqopt.control.decisions import Decided
from wqopt.control.log import Log
from wqopt.control.loop import NO_OPTIONS, THM_ONLY_CHECKED, ControllerSummary
from wqopt.control.policies.methods import Method
from wqopt.errors import InputError, nearest
from wqopt.modeling.solvers import NO_SOLVER
from wqopt.network.merging import SharedSource
from wqopt.plant.plant import Plant
from wqopt.plant.simulators import Observation
from wqopt.study.analyses import SCHEDULE, SETPOINTS
from wqopt.study.study import Study
from wqopt.support.durations import DAY_S, HOUR_S

_RECORDED_S = 900


class Loop(Protocol):
    parts: Assembly

    @property
    def last_decision(self) -> Decided | None: ...

    def interval_at(self, time_s: float) -> float: ...

    def advance(self, plant: Plant, start_s: float, end_s: float) -> tuple[dict[str, float], Observation]:
        """Return the boosters' settings, and what happened."""

    def summary(self) -> ControllerSummary: ...


def loop_for(study: Study, formulation: Method | None) -> Loop:
    name = formulation or study.controller.formulation
    if isinstance(name, str) and name.lower() in (SETPOINTS, SCHEDULE):
        return Unlinked(study.updated({"controller.formulation": name.lower()}))
    return Closed(Controller(study, formulation))


class Closed:
    def __init__(self, controller: Controller) -> None:
        self._controller, self.parts = controller, controller.parts
        self.parts.require_boosters()
        tanks, links = {*self.parts.network.tank_ids}, {*self.parts.network.link_ids}
        self._modelled = {"levels_m": tanks, "is_open": links, "flows_l_per_s": links}

    @property
    def last_decision(self) -> Decided | None:
        return self._controller.last_decision

    def interval_at(self, time_s: float) -> float:
        return self.parts.study.interval_at(time_s)

    def advance(self, plant: Plant, start_s: float, end_s: float) -> tuple[dict[str, float], Observation]:
        doses = self._controller.step(start_s, plant.read(), **self._of_the_model(plant.telemetry()))
        return doses, plant.advance(doses, end_s)

    def _of_the_model(self, telemetry: dict[str, dict[str, float]]) -> dict[str, Any]:
        """A plant with a file of its own may have tanks and links that the model lacks."""
        return {
            signal: {name: value for name, value in values.items() if name in self._modelled.get(signal, values)}
            for signal, values in telemetry.items()
        }

    def summary(self) -> ControllerSummary:
        return self._controller.summary()


def own_setpoint_sources(parts: Assembly) -> list[str]:
    """The boosters whose node the file already holds at a setpoint. A node cannot hold two."""
    nodes = zip(parts.boosters.ids, parts.boosters.nodes.tolist(), strict=True)
    return [name for name, node in nodes if SharedSource.at(parts.network, node).is_setpoint]


def refuse_unfit_setpoints(parts: Assembly) -> None:
    for name in own_setpoint_sources(parts):
        raise InputError(f'"{SETPOINTS}" cannot be used at node {name!r}, which has a SETPOINT source of its own.')


class Unlinked:
    """A setpoint for each booster, or a daily schedule. Nothing is estimated, and no guard stands behind them."""

    last_decision = None

    def __init__(self, study: Study) -> None:
        self.parts = parts = Assembly(study)
        parts.require_boosters()
        self._name, boosters = study.controller.formulation, parts.boosters
        key = "setpoints_mg_per_l" if self._name == SETPOINTS else "schedule"
        given = getattr(study.baselines, key)
        for name in given.keys() - set(boosters.ids):
            raise InputError(f"baselines.{key}: {name!r} is not a booster. {nearest(name, boosters.ids)}")
        for name in (name for name in boosters.ids if name not in given):
            raise InputError(f"baselines.{key} has nothing for booster {name!r}. `wqopt compare` finds the best.")
        if self._name == SETPOINTS:
            refuse_unfit_setpoints(parts)
        self._given = np.array([given[name] for name in boosters.ids])
        self._last = np.zeros(len(boosters))
        self._log = Log()

    def interval_at(self, time_s: float) -> float:
        return math.gcd(_RECORDED_S, round(self.parts.network.start_clock_s))

    def advance(self, plant: Plant, start_s: float, end_s: float) -> tuple[dict[str, float], Observation]:
        boosters = self.parts.boosters
        most, change = boosters.max_dose * boosters.per_dose, boosters.max_change * boosters.per_dose
        if self._name == SETPOINTS:
            return dict(zip(boosters.ids, self._given.tolist(), strict=True)), plant.hold(self._given, most, end_s)
        wanted = self._given[:, int((start_s + self.parts.network.start_clock_s) % DAY_S // HOUR_S)]
        limited = np.minimum(wanted.clip(self._last - change, self._last + change), most)
        self._last = boosters.raised(limited / boosters.per_dose) * boosters.per_dose
        self._log.clipped += not np.allclose(self._last, wanted, atol=1e-3)
        doses = dict(zip(boosters.ids, self._last.tolist(), strict=True))
        return doses, plant.advance(doses, end_s)

    def summary(self) -> ControllerSummary:
        """Without the keys about what a controller learns."""
        notes = list(self.parts.notes)
        if self.parts.study.objective.target_in_band_percent:
            notes.append(f'"{self._name}" runs as it is given, so the target is only checked.')
        study = self.parts.study
        if self._name == SCHEDULE and "setpoint" in (study.dosing.kind, *(booster.kind for booster in study.boosters)):
            notes.append("A schedule is one of doses, so the setpoint stations were run as flow-paced boosters.")
        if self._name == SETPOINTS and self.parts.boosters.min_dose.any():
            notes.append("A booster that holds a setpoint sets its own dose, so min_dose was not applied.")
        if study.controller.options:
            notes.append(NO_OPTIONS)
        if self.parts.study.band.thm_ug_per_l:
            notes.append(THM_ONLY_CHECKED)
        names = {"formulation": self._name, "backend": NO_SOLVER, "solver": NO_SOLVER}
        said = {"sensors": {}, "assumptions": notes, "warnings": self.parts.boosters.doubts()}
        return cast(ControllerSummary, {**names, **self._log.summary(), **said})
