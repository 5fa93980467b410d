"""Choosing a structure by how well it predicts the sites that it was not fitted to."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wqopt.analyses.calibration.fit import Data, Fit, fitted
from wqopt.analyses.calibration.structures import Structure, refinements, with_walls
from wqopt.arrays import Floats, Mask
from wqopt.network.model import Network

_PLAINLY_BETTER = 0.95
"""Of the held-out squares."""
_SIGNIFICANT = 6.6
"""A smaller gain counts only if the weighted squares also fall by this much, which chance does once in 200."""
_FOLDS = 3

Forward = Callable[[Network], Floats]


class Candidate(NamedTuple):
    fit: Fit
    level: int
    """0 without a wall, 1 with one, and 2 for a refinement."""


def candidates(
    plain: Structure, network: Network, forward: Forward, data: Data, progress: Callable[[], None]
) -> list[Candidate]:
    """All fitted to all the samples. Only the best of the simple ones is refined."""
    used = np.ones(len(data.site), bool)

    def fit(structure: Structure, start: Floats) -> Fit:
        progress()
        return fitted(structure, forward, data, used, np.r_[start, np.zeros(len(structure.terms) - len(start))])

    found = [Candidate(fit(plain, np.zeros(0)), 0)]
    found += [Candidate(fit(each, np.zeros(0)), 1) for each in with_walls(plain, network)]
    simple = chosen(found, data, used)
    return found + [Candidate(fit(each, simple.values), 2) for each in refinements(simple.structure)]


def held_out_squares(fit: Fit, data: Data, weights: Floats) -> Floats:
    """Each site's mean squared error if it is left out, to first order; NaN for a site without weight."""
    squares = np.full(data.site.max() + 1, np.nan)
    for site in np.unique(data.site[weights > 0]):
        is_here = data.site == site
        errors, _ = fit.errors_if_fitted_with(np.where(is_here, 0.0, weights))
        squares[site] = np.average(errors[is_here] ** 2, weights=weights[is_here])
    return squares


def chosen(found: list[Candidate], data: Data, used: Mask) -> Fit:
    """From the simplest up, the best at each level takes over if it predicts held-out sites better."""
    best = found[0].fit
    for level in (1, 2):
        if not (rivals := [each.fit for each in found if each.level == level]):
            continue
        weights = used * min(rivals, key=lambda fit: fit.noise.mg_per_l).noise.weights
        held_out = {fit: np.nanmean(held_out_squares(fit, data, weights)) for fit in (best, *rivals)}
        rival = min(rivals, key=held_out.__getitem__)
        gain = _cost(best, weights) - _cost(rival, weights)
        needed = 1.0 if gain > _SIGNIFICANT else _PLAINLY_BETTER
        if gain > 0 and held_out[rival] < needed * held_out[best]:
            best = rival
    return best


def _cost(fit: Fit, weights: Floats) -> float:
    errors, values = fit.errors_if_fitted_with(weights)
    return float(weights @ errors**2 + np.sum((values / fit.structure.spreads) ** 2))


def cross_validated(
    found: list[Candidate], forward: Forward, data: Data, progress: Callable[[], None]
) -> tuple[Floats, Floats] | None:
    """Each sample's error, and that of the plain mean, when its fold of sites is left out of the choice and the fit."""
    if (sites := data.site.max() + 1) < 2:
        return None
    errors, of_the_mean = np.zeros((2, len(data.site)))
    for fold in range(min(_FOLDS, sites)):
        progress()
        used = data.site % _FOLDS != fold
        choice = chosen(found, data, used)
        errors[~used] = fitted(choice.structure, forward, data, used, choice.values, choice).errors[~used]
        of_the_mean[~used] = data.errors(np.full(len(used), data.mg_per_l[used].mean()))[~used]
    return errors, of_the_mean
