"""A setpoint for each booster, chosen on the model.

A booster gives nothing until its setpoint passes the arriving water, and a share rises in jumps, so there is no
gradient to follow. At each of several prices of short water, one setpoint at a time is moved while that pays.
"""

import numpy as np

from wqopt.analyses.comparison.tuning import best_of, tuned
from wqopt.analyses.comparison.whole_run import Score, WholeRun
from wqopt.analyses.reweighting import LOWEST_PRICE
from wqopt.arrays import Floats

_NOTCHES = 48
_MOVES = (1, -1, 3, -3, 8, -8, 20, -_NOTCHES)
_PRICE_STEP = 3.0
_SWEEPS = 4
_FINALISTS = 3
_BEYOND = 3.0
"""The search goes on until this many times the allowed water falls short, so that there is a curve to show."""

Notches = tuple[int, ...]


def best_setpoints(
    run: WholeRun, percent: float, common_mg_per_l: float, whole_curve: bool = False
) -> tuple[Floats, list[Score]]:
    """Those that keep the share on the least chlorine, and the scores of all that were tried on the way.

    For the `whole_curve`, the search goes on down to the lowest price.
    """
    top = run.band.ceiling_mg_per_l
    levels = np.r_[0, np.geomspace(1.02 * run.band.lower_mg_per_l or top / 100, top, _NOTCHES)]
    scores: dict[Notches, Score] = {}

    def cost(notches: Notches, price: float) -> float:
        if notches not in scores:
            scores[notches] = run.at_setpoints(levels[list(notches)])
        score = scores[notches]
        return score.kg_per_day / run.kg_per_mg_per_l + price * (1 - score.in_band_percent / 100)

    common = best = (min(int(np.searchsorted(levels, common_mg_per_l)), _NOTCHES),) * len(run.boosters)
    price = run.highest_price
    while price >= LOWEST_PRICE:
        for _ in range(_SWEEPS):
            before = best
            for booster in range(len(best)):
                best = min([best, *_moved(best, booster)], key=lambda notches: cost(notches, price))
            if best == before:
                break
        if not whole_curve and 100 - scores[best].in_band_percent > _BEYOND * (100 - percent):
            break
        price /= _PRICE_STEP
    fitted = [_scaled_to(run, levels[list(notches)], percent) for notches in {common, *_finalists(scores, percent)}]
    chosen = best_of({i: score for i, (_, score) in enumerate(fitted)}, percent, run.band.limit_mg_per_l)
    return fitted[int(chosen)][0], [*scores.values(), *(score for _, score in fitted)]


def _moved(notches: Notches, booster: int) -> list[Notches]:
    places = sorted({int(np.clip(notches[booster] + move, 0, _NOTCHES)) for move in _MOVES})
    return [(*notches[:booster], place, *notches[booster + 1 :]) for place in places]


def _finalists(scores: dict[Notches, Score], percent: float) -> list[Notches]:
    """Of those that no cheaper one beats, the nearest on each side of the share."""
    front: list[Notches] = []
    for notches in sorted(scores, key=lambda notches: (scores[notches].kg_per_day, sum(notches))):
        if not front or scores[notches].in_band_percent > scores[front[-1]].in_band_percent:
            front.append(notches)
    first = sum(scores[notches].in_band_percent < percent for notches in front)
    return front[max(first - _FINALISTS, 0) : first + _FINALISTS]


def _scaled_to(run: WholeRun, setpoints: Floats, percent: float) -> tuple[Floats, Score]:
    top, upper = run.band.ceiling_mg_per_l, run.band.limit_mg_per_l

    def scaled(factor: float) -> Floats:
        return np.minimum(factor * setpoints, top)

    scores = tuned(lambda factor: run.at_setpoints(scaled(factor)), percent, upper, 1.0, 4.0, 1.05, 12)
    factor = best_of(scores, percent, upper)
    return scaled(factor), scores[factor]
