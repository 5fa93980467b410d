"""Running each entry of a comparison, at the share in band that they all have to keep."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple

from wqopt.analyses.comparison.rivals import Knob, Rivals, is_given, tuning_parts
from wqopt.analyses.comparison.tuning import best_of, tuned
from wqopt.analyses.comparison.whole_run import Score
from wqopt.analyses.loops import Loop, loop_for, own_setpoint_sources, refuse_unfit_setpoints
from wqopt.analyses.result import Result
from wqopt.analyses.run import run_loop
from wqopt.control.assembly import Assembly
from wqopt.control.policies.methods import Method, loaded, name_of, options_for
from wqopt.control.policies.policy import Policy
from wqopt.errors import InputError
from wqopt.modeling.formulation import Formulation
from wqopt.plant.plant import Plant
from wqopt.reports.wording import daily_kg
from wqopt.results.sidework import Sidework
from wqopt.study.analyses import SCHEDULE, SETPOINTS
from wqopt.study.study import Study
from wqopt.support.progress import Progress

USUAL = ("condensed-qp", "unconstrained-qp", "analytical-law", "setpoint", "constant", "none")
_TARGET = "objective.target_in_band_percent"
_TRIALS = 7


class Entry(NamedTuple):
    given: Method
    method: Method
    """The instance, or a baseline's name."""
    options: dict[str, Any]

    def loop(self, study: Study) -> Loop:
        return loop_for(study.updated({"controller.options": self.options}), self.given)

    @property
    def baseline(self) -> str:
        return self.method if isinstance(self.method, str) else ""

    @property
    def is_bounded(self) -> bool:
        return isinstance(self.method, Formulation) and self.method.uses_bounds


class Contest:
    """The share is what the first bounded formulation keeps, or without one the study's target."""

    def __init__(self, study: Study, chosen: Iterable[Method] | None) -> None:
        self._study, self.percent = study, study.objective.target_in_band_percent
        parts = Assembly(study)
        parts.require_boosters()
        has_share = study.objective.reference_mg_per_l is None and bool(parts.typical.delivered.any())
        self._is_fair, self._parts = study.baselines.same_share and has_share, parts
        self.notes: list[str] = []
        listed = list(chosen or study.baselines.compare or self._usual())
        described = zip(_labels(listed), listed, options_for(listed, study.controller.options), strict=True)
        self.entries = {name: Entry(given, loaded(given, options), options) for name, given, options in described}
        bounded = [name for name, entry in self.entries.items() if entry.is_bounded]
        self.leader = bounded[0] if bounded else None
        self._is_fair &= bool(self.percent or bounded)
        for entry in self.entries.values():  # any that does not fit is refused before one runs
            self._check(entry)
        if self._is_fair and study.band.thm_ug_per_l:
            self.notes.append("The rivals and the whole-run plan were tuned for the share in band, whatever their THM.")
        self._plant = Plant(study)
        self._sidework = Sidework(self._plant, study)
        self.tuned: list[str] = []

    def _usual(self) -> list[str]:
        study, names = self._study, [self._study.controller.formulation, *USUAL]
        if study.baselines.rules:
            names.append("rules")
        names += [name for name in (SETPOINTS, SCHEDULE) if self._is_fair or is_given(name, study.baselines)]
        if SETPOINTS in names and (held := own_setpoint_sources(self._parts)):
            names.remove(SETPOINTS)
            self.notes.append(f'"{SETPOINTS}" was left out, since node {held[0]} has a SETPOINT source of its own.')
        return list(dict.fromkeys(names))

    def _check(self, entry: Entry) -> None:
        if entry.baseline in (SETPOINTS, SCHEDULE) and not is_given(entry.baseline, self._study.baselines):
            if not self._is_fair:
                raise InputError(
                    f'"{entry.baseline}" needs a share to be optimised for: give --target, and no reference to track.'
                )
            if entry.baseline == SETPOINTS:
                refuse_unfit_setpoints(self._parts)
        else:
            entry.loop(self._study)

    @property
    def order(self) -> list[str]:
        return sorted(self.entries, key=lambda name: self._is_fair and name != self.leader)

    @property
    def is_fair(self) -> bool:
        return self._is_fair and self.percent is not None

    @cached_property
    def rivals(self) -> Rivals:
        return Rivals(tuning_parts(self._study), self.percent or 0.0)

    def run(self, name: str, progress: Progress) -> Result:
        """Bounded formulations all follow the study's own objective or target."""
        entry, study = self.entries[name], self._study
        if entry.is_bounded or not self._is_fair:
            result = self._run(study, entry, progress)
            if name == self.leader:
                self.percent = result.summary["in_band_percent"]
            if name == self.leader or study.objective.target_in_band_percent:
                self.tuned.append(name)
            return result
        study = study.updated({_TARGET: None})
        if isinstance(entry.method, Policy) or (entry.baseline and is_given(entry.baseline, study.baselines)):
            return self._run(study, entry, progress)
        self.tuned.append(name)
        knob = self.rivals.of_baseline(entry.baseline) if entry.baseline else self.rivals.of_reference()
        level, result = self._tune(study, entry, knob, progress)
        if not entry.baseline:
            self.rivals.last_reference = level
        return result

    def _tune(self, study: Study, entry: Entry, knob: Knob, progress: Progress) -> tuple[float, Result]:
        percent, upper = self.percent or 0.0, study.band.limit_mg_per_l
        scores: dict[float, Score] = {}
        results: dict[float, Result] = {}

        def trial(level: float) -> Score:
            done = 1 - 0.5 ** len(scores)  # each trial takes half of what is left of the bar
            changed = study.updated(knob.changes(level))
            results[level] = result = self._run(changed, entry, lambda share: progress(done + (1 - done) * share / 2))
            summary = result.summary
            scores[level] = Score(summary["in_band_percent"] or 0.0, daily_kg(result), summary["highest_mg_per_l"])
            return scores[level]

        tuned(trial, percent, upper, knob.start, knob.top, knob.first_step, _TRIALS)
        level = best_of(scores, percent, upper)
        return level, results[level]

    def _run(self, study: Study, entry: Entry, progress: Progress) -> Result:
        loop = entry.loop(study)
        return run_loop(loop, self._plant.restarted(loop.parts.study), self._sidework, None, progress)


def _labels(listed: list[Method]) -> list[str]:
    """Instances of one class are told apart by a `repr` that differs, as a dataclass's does, or else by number."""
    names = [name_of(given) for given in listed]
    labels = list(names)
    for name in {name for name in names if names.count(name) > 1}:
        places = [place for place, each in enumerate(names) if each == name]
        namesakes = [listed[place] for place in places]
        if len({each if isinstance(each, str) else id(each) for each in namesakes}) < len(places):
            raise InputError(f"{name} is listed twice.")
        described = [name if isinstance(each, str) else repr(each).rpartition("<locals>.")[2] for each in namesakes]
        is_telling = len(set(described)) == len(places) and not any(" at 0x" in text for text in described)
        for number, place in enumerate(places):
            labels[place] = described[number] if is_telling else f"{name} {number + 1}"
    return labels
