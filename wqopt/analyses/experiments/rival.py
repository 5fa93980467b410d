"""A rival that an experiment tunes: setpoints or a schedule, with its curve of chlorine against share in band.

Settings are optimised for a range of shares, on the model or with hindsight. Each point of the curve is then a run of
one of them on the plant, so that chlorine can be compared at whatever share another variant keeps.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from wqopt.analyses.comparison.rivals import MOST_SCALED, Rivals, is_given, tuning_parts
from wqopt.analyses.comparison.tuning import best_of, front, tuned
from wqopt.analyses.comparison.whole_run import Score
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
_SPREAD_RUNS, _SCALED_RUNS, _BLENDED_RUNS = 9, 5, 6
_FIRST_SCALING = 1.08
_EXTENSIONS = 1.3, 2.0
_FLOOR_POINTS = 0.05
"""Shortfalls are spaced on a log scale, with this added so that 100% has a place on it."""
_NEAR = 4.0
"""With a target, the curve is refined where the shortfall is within this factor of the allowed one."""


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
        self._name, self._target = study.controller.formulation.lower(), study.objective.target_in_band_percent
        self._percent = self._target or 100.0
        self._tuner = Rivals(tuning_parts(study), self._percent, whole_curves=True)
        self._scores: dict[str, Score] = {}
        self._upper_mg_per_l = study.band.upper_mg_per_l

    def tune(self) -> dict[str, Any]:
        """Measure the curve, and return the study keys of the settings that stand for the rival."""
        optimised = self._tuner.best(self._name)
        self._upper_mg_per_l = max(self._upper_mg_per_l, self._run(0 * optimised).highest_mg_per_l)
        for settings in (optimised, *_spread(front(self._tuner.curves[self._name]))):
            self._run(settings)
        self._scale_to_the_target(optimised)
        self._scale_to_the_target(self._best_on_the_plant())
        self._extend()
        self._fill_in()
        return self._changes(self._best_on_the_plant() if self._study.baselines.hindsight else optimised)

    @property
    def curve(self) -> list[Score]:
        """The runs that no cheaper one beats. Those whose doses take a tap over the upper limit do not count."""
        return front(score for score in self._scores.values() if score.highest_mg_per_l <= self._upper_mg_per_l)

    def _best_on_the_plant(self) -> Floats:
        curve = self.curve
        return curve[int(best_of(dict(enumerate(curve)), self._percent, self._upper_mg_per_l))].settings

    def _scale_to_the_target(self, settings: Floats) -> None:
        bounds = self._percent, self._upper_mg_per_l, 1.0, MOST_SCALED
        tuned(lambda factor: self._run(factor * settings), *bounds, _FIRST_SCALING, 1 + _SCALED_RUNS)

    def _extend(self) -> None:
        """Try more than the strongest settings, so that the curve ends where the rival's reach does."""
        strongest = self.curve[-1].settings
        for factor in _EXTENSIONS:
            self._run(factor * strongest)

    def _fill_in(self) -> None:
        """Halve the widest steps in chlorine, which are where interpolation is least sure."""
        for _ in range(_BLENDED_RUNS):
            steps = [(weak, strong) for weak, strong in pairwise(self.curve) if self._is_of_interest(weak, strong)]
            steps.sort(key=lambda step: step[0].kg_per_day / step[1].kg_per_day)
            blends = ((weak.settings + strong.settings) / 2 for weak, strong in steps)
            untried = next((blend for blend in blends if self._name_of(blend) not in self._scores), None)
            if untried is None:
                return
            self._run(untried)

    def _is_of_interest(self, weak: Score, strong: Score) -> bool:
        if self._target is None:
            return weak.kg_per_day > 0
        allowed = _shortfall(min(self._target, self.curve[-1].in_band_percent))
        is_too_weak = _shortfall(strong.in_band_percent) > _NEAR * allowed
        is_too_strong = _shortfall(weak.in_band_percent) < allowed / _NEAR
        return not (is_too_weak or is_too_strong)

    def _name_of(self, settings: Floats) -> str:
        return str(self._changes(settings))

    def _run(self, settings: Floats) -> Score:
        if (name := self._name_of(settings)) not in self._scores:
            loop = Unlinked(self._study.updated({"controller.formulation": self._name, **self._changes(settings)}))
            self._scores[name] = _score(loop, self._plant.restarted(loop.parts.study))._replace(settings=settings)
            self._on_run()
        return self._scores[name]

    def _changes(self, settings: Floats) -> dict[str, Any]:
        return self._tuner.changes(self._name, settings)


def _shortfall(percent: float) -> float:
    return 100 - percent + _FLOOR_POINTS


def _spread(curve: list[Score]) -> list[Floats]:
    """The settings of those points that are nearest to an even spacing along the curve."""
    dosed = [score for score in curve if score.kg_per_day > 0] or curve
    places = np.log([_shortfall(score.in_band_percent) for score in dosed])
    wanted = np.linspace(places.min(), places.max(), _SPREAD_RUNS)
    return [dosed[i].settings for i in np.unique(np.abs(places - wanted[:, None]).argmin(axis=1))]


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
