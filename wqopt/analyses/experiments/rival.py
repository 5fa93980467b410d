"""A rival that an experiment tunes: setpoints or a schedule, with its curve of chlorine against share in band.

Settings are optimised for a range of shares, on the model or with hindsight, and screened. Each point of the curve is a
run of one of them on the plant, so that chlorine can be compared at whatever share another variant keeps.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from wqopt.analyses.comparison.rivals import MOST_SCALED, Rivals, is_given, plant_parts, tuning_parts
from wqopt.analyses.comparison.tuning import best_of, front, tuned
from wqopt.analyses.comparison.whole_run import Score
from wqopt.analyses.experiments.screening import (
    chlorine_scale,
    coordinates,
    explorable,
    searched,
    thinned,
    with_time_margin,
)
from wqopt.analyses.loops import Unlinked
from wqopt.analyses.run import interval_ends
from wqopt.arrays import Floats
from wqopt.control.assembly import Assembly
from wqopt.plant.plant import Plant
from wqopt.results.tally import Tally
from wqopt.study.analyses import SCHEDULE, SETPOINTS
from wqopt.study.study import Study
from wqopt.support.durations import DAY_S

# Runs of the plant that each stage may spend. They set the curve's resolution, and most of a rival's time.
_SCREENED_RUNS, _SCALED_RUNS, _MENDING_RUNS = 16, 4, 6
_MARGIN = 0.03
"""The share by which settings are first raised. It is well above the model's error against EPANET."""


def is_rival(study: Study) -> bool:
    name = study.controller.formulation.lower()
    return name in (SETPOINTS, SCHEDULE) and not is_given(name, study.baselines)


def counted_kg_per_day(parts: Assembly, start_s: Floats, mass_mg: Floats) -> float:
    """Of intervals with these starts and masses. After a warm-up it covers the days that the share in band does."""
    from_s = parts.counted_from_s if parts.study.warm_up is not None else 0.0
    return float(mass_mg[start_s >= from_s].sum()) / 1e6 / ((parts.duration_s - from_s) / DAY_S)


class Rival:
    def __init__(self, study: Study, plant: Plant, on_run: Callable[[], None]) -> None:
        """`on_run` is called after each run of the plant."""
        self._study, self._plant, self._on_run = study, plant, on_run
        self._name = study.controller.formulation.lower()
        self._percent = study.objective.target_in_band_percent or 100.0
        self._tuner = Rivals(tuning_parts(study), self._percent, whole_curves=True)
        self._scores: dict[str, Score] = {}
        self._upper_mg_per_l = study.band.limit_mg_per_l

    def tune(self) -> dict[str, Any]:
        """Measure the curve, and return the study keys of the settings that stand for the rival."""
        optimised = self._tuner.best(self._name)
        undosed = self._run(0 * optimised)
        self._upper_mg_per_l = max(self._upper_mg_per_l, undosed.highest_mg_per_l)
        tried = self._tuner.curves[self._name]
        strongest = max(tried, key=lambda score: (score.in_band_percent, score.kg_per_day))
        screened = self._screened([undosed.settings, optimised, *explorable(front(tried))])
        self._run(optimised)
        self._run(with_time_margin(strongest.settings))
        for point in thinned(screened, _SCREENED_RUNS):
            self._run(point.settings)
        self._mend(screened)
        self._scale_to_the_target()
        return self._changes(self._best_on_the_plant() if self._study.baselines.hindsight else optimised)

    @property
    def curve(self) -> list[Score]:
        """The runs that no cheaper one beats. Those whose doses take a tap over the upper limit do not count."""
        return front(score for score in self._scores.values() if score.highest_mg_per_l <= self._upper_mg_per_l)

    def _screened(self, starts: list[Floats]) -> list[Score]:
        """Without hindsight the model's settings may only be given a margin, in size or in time."""
        hindsight = self._study.baselines.hindsight
        screen = self._tuner if hindsight else Rivals(plant_parts(self._study), self._percent)

        def score(settings: Floats) -> Score:
            return screen.score(self._changes(settings))._replace(settings=settings)

        return searched(score, starts, hindsight, self._upper_mg_per_l)

    def _mend(self, screened: list[Score]) -> None:
        """A share rises in jumps, so a setting that just clears one on the model may just miss it on the plant.

        Where the measured curve overprices the screened one most, that screened setting is tried with a margin.
        """
        shares, kg_per_day = coordinates(screened)
        is_tried = np.zeros(len(screened), bool)
        for _ in range(_MENDING_RUNS):
            measured_kg = np.interp(shares, *coordinates(self.curve), right=np.nan)
            excess = np.nan_to_num((measured_kg - kg_per_day) / chlorine_scale(screened), nan=0.0)
            place = int(np.where(is_tried, -np.inf, excess).argmax())
            is_tried |= np.abs(kg_per_day - kg_per_day[place]) <= _MARGIN * kg_per_day[place]
            self._run((1 + _MARGIN) * screened[place].settings)

    def _best_on_the_plant(self) -> Floats:
        curve = self.curve
        return curve[int(best_of(dict(enumerate(curve)), self._percent, self._upper_mg_per_l))].settings

    def _scale_to_the_target(self) -> None:
        settings = self._best_on_the_plant()
        bounds = self._percent, self._upper_mg_per_l, 1.0, MOST_SCALED
        tuned(lambda factor: self._run(factor * settings), *bounds, 1 + _MARGIN, 1 + _SCALED_RUNS)

    def _run(self, settings: Floats) -> Score:
        changes = self._changes(settings)
        if str(changes) not in self._scores:
            loop = Unlinked(self._study.updated({"controller.formulation": self._name, **changes}))
            score = _score(loop, self._plant.restarted(loop.parts.study))
            self._scores[str(changes)] = score._replace(settings=settings)
            self._on_run()
        return self._scores[str(changes)]

    def _changes(self, settings: Floats) -> dict[str, Any]:
        return self._tuner.changes(self._name, settings)


def _score(loop: Unlinked, plant: Plant) -> Score:
    """A run's share, chlorine and peak, without the record that a `Result` needs."""
    parts, study = loop.parts, loop.parts.study
    tally = Tally(plant.network, study.band, DAY_S, study.warm_up)
    edges_s, masses_mg = [0.0, *interval_ends(parts.duration_s, loop.interval_at)], []
    for start_s, end_s in pairwise(edges_s):
        _, seen = loop.advance(plant, start_s, end_s)
        tally.add(seen)
        masses_mg.append(seen.mass_mg)
    kg_per_day = counted_kg_per_day(parts, np.array(edges_s[:-1]), np.array(masses_mg))
    return Score(tally.in_band_percent or 0.0, kg_per_day, tally.highest_mg_per_l)
