"""Choosing the few settings of a rival that are worth a run of the plant.

wqopt's own model of the plant scores a setting about a hundred times faster than EPANET does. So a Pareto local search
on that model finds a dense front, which is then thinned to the points that matter for interpolation.
"""

from collections.abc import Callable, Iterable, Iterator
from itertools import product

import numpy as np
from scipy.ndimage import maximum_filter1d

from wqopt.analyses.comparison.tuning import front
from wqopt.analyses.comparison.whole_run import Score
from wqopt.arrays import Floats

# These set the search's resolution, and its time.
_OVERALL_FACTORS = 0.8, 0.92, 0.97, 1.03, 1.08, 1.17, 1.35, 1.7, 2.5
_BOOSTER_FACTORS = 0.7, 0.92, 1.08, 1.4
_ROUNDS, _POINTS_EXPLORED = 2, 24


def searched(score: Callable[[Floats], Score], starts: Iterable[Floats], by_booster: bool, upper: float) -> list[Score]:
    """The front of the starts with various margins. With `by_booster`, each booster's share of the work may change too.

    Settings that take the water above `upper`, in mg/L, are left out.
    """
    scores: dict[bytes, Score] = {}

    def explore(settings: Floats) -> None:
        for each in (settings, *_neighbours(settings, by_booster)):
            if each.tobytes() not in scores:
                scores[each.tobytes()] = score(each)

    def safe_front() -> list[Score]:
        return front(each for each in scores.values() if each.highest_mg_per_l <= upper or not each.kg_per_day)

    for settings in starts:
        explore(settings)
    for _ in range(_ROUNDS - 1):
        for settings in explorable(safe_front()):
            explore(settings)
    return safe_front()


def explorable(curve: list[Score]) -> list[Floats]:
    return [point.settings for point in thinned(curve, _POINTS_EXPLORED)]


def _neighbours(settings: Floats, by_booster: bool) -> Iterator[Floats]:
    """Boosters are on the last axis."""
    yield from (factor * settings for factor in _OVERALL_FACTORS)
    yield (settings + with_time_margin(settings)) / 2
    boosters = np.arange(settings.shape[-1])
    for booster, factor in product(boosters, _BOOSTER_FACTORS) if by_booster else ():
        yield settings * np.where(boosters == booster, factor, 1.0)


def with_time_margin(settings: Floats) -> Floats:
    """A schedule whose doses start an hour earlier and end an hour later. Setpoints stay as they are."""
    return settings if settings.ndim == 1 else maximum_filter1d(settings, size=3, axis=0, mode="wrap")


def thinned(curve: list[Score], count: int) -> list[Score]:
    """A front's ends, and then one by one the point that interpolation between those chosen overprices most."""
    shares, kg_per_day = coordinates(curve)
    scale_kg = chlorine_scale(curve)
    chosen = {0, len(curve) - 1}
    while len(chosen) < min(count, len(curve)):
        places = sorted(chosen)
        errors = np.abs(np.interp(shares, shares[places], kg_per_day[places]) - kg_per_day) / scale_kg
        errors[places] = -1
        chosen.add(int(errors.argmax()))
    return [curve[place] for place in sorted(chosen)]


def coordinates(curve: list[Score]) -> tuple[Floats, Floats]:
    """The points' shares in band, and their kg a day."""
    return np.array([point.in_band_percent for point in curve]), np.array([point.kg_per_day for point in curve])


def chlorine_scale(curve: list[Score]) -> Floats:
    """By point, what an error in its chlorine is measured against: its own, or that of halfway up the front if more.

    The first few points of a share cost next to nothing, and would otherwise take all the attention.
    """
    shares, kg_per_day = coordinates(curve)
    halfway_kg = np.interp((shares[0] + shares[-1]) / 2, shares, kg_per_day)
    return np.maximum(kg_per_day, halfway_kg or 1.0)
