"""Choosing a structure by how well it predicts the sites that it was not fitted to."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from wqopt.analyses.calibration.fit import Data, Fit, fitted
from wqopt.analyses.calibration.structures import Structure, refinements, with_walls
from wqopt.arrays import Floats, Mask
from wqopt.network.model import Network

_FOLDS = 3
_TIE = 0.01
_CONVINCING_ODDS = 10

Forward = Callable[[Network], Floats]


class Candidate(NamedTuple):
    fit: Fit
    level: int
    """0 without a wall, 1 with one, and 2 for a refinement."""


def candidates(
    plain: Structure, network: Network, forward: Forward, data: Data, progress: Callable[[], None]
) -> list[Candidate]:
    """Fitted to all the samples. Both the best wall and none are refined, as zones of bulk can pass for a wall."""
    used = np.ones(len(data.site), bool)

    def fit(structure: Structure, start: Floats) -> Fit:
        progress()
        return fitted(structure, forward, data, used, np.r_[start, np.zeros(len(structure.terms) - len(start))])

    found = [Candidate(fit(plain, np.zeros(0)), 0)]
    found += [Candidate(fit(each, np.zeros(0)), 1) for each in with_walls(plain, network)]
    for simple in (found[0].fit, chosen(found[1:], used)):
        found += [Candidate(fit(each, simple.values), 2) for each in refinements(simple.structure)]
    return found


def surprise(fit: Fit, weights: Floats) -> float:
    """How badly each site is predicted from those before it, summed: -2 log of the marginal likelihood, to first order.

    The sum is the same in every order of the sites, so it varies less than the error of leaving out one at a time.
    """
    errors, values = fit.errors_if_fitted_with(weights)
    spreads = fit.structure.spreads
    misfit = weights @ errors**2 + np.sum((values / spreads) ** 2)
    _, learnt = np.linalg.slogdet(fit.precision(weights) * np.outer(spreads, spreads))
    return float(misfit + learnt)


def chosen(found: list[Candidate], used: Mask) -> Fit:
    """From the simplest up, the best at each level takes over if it predicts unseen sites better."""
    best = found[0].fit
    for level in (1, 2):
        if rivals := [each.fit for each in found if each.level == level]:
            weights = used * min(rivals, key=lambda fit: fit.noise.mg_per_l).noise.weights
            rival = min(rivals, key=partial(surprise, weights=weights))
            if surprise(rival, weights) < surprise(best, weights) - _TIE:
                best = rival
    return best


def is_wall_settled(found: list[Candidate], weights: Floats) -> bool:
    """Whether the samples plainly favour a wall, or plainly favour none."""
    least = {True: np.inf, False: np.inf}
    for fit, _ in found:
        has_wall = any(term.target == "wall" for term in fit.structure.terms)
        least[has_wall] = min(least[has_wall], surprise(fit, weights))
    return bool(abs(least[True] - least[False]) > 2 * np.log(_CONVINCING_ODDS))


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
        choice = chosen(found, used)
        errors[~used] = fitted(choice.structure, forward, data, used, choice.values, choice).errors[~used]
        of_the_mean[~used] = data.errors(np.full(len(used), data.mg_per_l[used].mean()))[~used]
    return errors, of_the_mean
