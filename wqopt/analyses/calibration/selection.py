"""Choosing a structure by how well it predicts the sites that it was not fitted to."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from wqopt.analyses.calibration.fit import Data, Fit, fitted
from wqopt.analyses.calibration.structures import Structure, refinements, with_walls
from wqopt.arrays import Floats, Mask
from wqopt.network.model import Network

_TIE = 0.01
_CONVINCING_ODDS = 10

Forward = Callable[[Network], Floats]


class Candidate(NamedTuple):
    fit: Fit
    level: int
    """0 without a wall, 1 with one, and 2 for a refinement."""


def candidates(plain: Structure, network: Network, forward: Forward, data: Data) -> Iterator[Candidate]:
    """Fitted to all the samples. Both the best wall and none are refined, as zones of bulk can pass for a wall."""
    used, found = np.ones(len(data.site), bool), list[Candidate]()

    def fit(structure: Structure, start: Floats, level: int) -> Candidate:
        start = np.r_[start, np.zeros(len(structure.terms) - len(start))]
        found.append(Candidate(fitted(structure, forward, data, used, start), level))
        return found[-1]

    yield fit(plain, np.zeros(0), 0)
    yield from (fit(each, np.zeros(0), 1) for each in with_walls(plain, network))
    for simple in (found[0].fit, chosen(found[1:], used)):
        yield from (fit(each, simple.values, 2) for each in refinements(simple.structure))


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
