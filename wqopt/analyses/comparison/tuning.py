"""Finding the level at which a way of dosing keeps a given share in band."""

from collections.abc import Callable, Iterable

import numpy as np

from wqopt.analyses.comparison.whole_run import Score

_CLOSE = 0.04
"""Two shares are the same if they differ by this part of the water that falls short, within the next two."""
_CLOSEST_POINTS, _FARTHEST_POINTS = 0.02, 0.1
_NARROWEST = 1.003


def tolerance_points(percent: float) -> float:
    return float(np.clip(_CLOSE * (100 - percent), _CLOSEST_POINTS, _FARTHEST_POINTS))


def front(scores: Iterable[Score]) -> list[Score]:
    """Those that no cheaper one beats, from the cheapest."""
    unbeaten: list[Score] = []
    for score in sorted(scores, key=lambda score: (score.kg_per_day, -score.in_band_percent)):
        if not unbeaten or score.in_band_percent > unbeaten[-1].in_band_percent:
            unbeaten.append(score)
    return unbeaten


def best_of(scores: dict[float, Score], percent: float, upper_mg_per_l: float) -> float:
    """The cheapest level that keeps the share, or about as much as any does. One that is unsafe is a last resort."""
    safe = {level: score for level, score in scores.items() if score.highest_mg_per_l <= upper_mg_per_l} or scores
    wanted = min(percent, max(score.in_band_percent for score in safe.values())) - tolerance_points(percent)
    return min((level for level in safe if safe[level].in_band_percent >= wanted), key=lambda x: safe[x].kg_per_day)


def tuned(
    trial: Callable[[float], Score],
    percent: float,
    upper_mg_per_l: float,
    start: float,
    top: float,
    first_step: float,
    trials: int,
) -> dict[float, Score]:
    """The scores of the levels tried. Steps from `start` grow until the share is bracketed, and then close in."""
    scores: dict[float, Score] = {}
    level, step = min(start, top), first_step
    weak = strong = None
    for _ in range(trials):
        score = scores[level] = trial(level)
        is_unsafe = score.highest_mg_per_l > upper_mg_per_l
        if abs(score.in_band_percent - percent) <= tolerance_points(percent) and not is_unsafe:
            break
        if is_unsafe or score.in_band_percent > percent:
            strong = level
        else:
            weak = level
        if weak is not None and strong is not None:
            if strong < _NARROWEST * weak:
                break
            level = _between(weak, strong, scores, percent)
        elif (strong is None and level >= top) or (weak is None and not score.kg_per_day):
            break
        else:
            level, step = min(level * step, top) if strong is None else level / step, step**2
    return scores


def _between(weak: float, strong: float, scores: dict[float, Score], percent: float) -> float:
    """A share rises in jumps, so interpolation is kept away from the ends."""
    low, high = scores[weak].in_band_percent, scores[strong].in_band_percent
    part = np.clip((percent - low) / (high - low), 0.2, 0.8) if high > percent else 0.5
    return float(weak * (strong / weak) ** part)
