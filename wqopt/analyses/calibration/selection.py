"""Choosing a structure: the one whose predictions are nearest to the average of all, each weighted by its evidence.

A network file can hold only one structure. With few sites, the one with the most evidence changes with every site
that is added, whereas that average is steady. With many, one has all the evidence, and is chosen.
"""

from collections.abc import Callable, Iterator

import numpy as np

from wqopt.analyses.calibration.fit import Data, Fit, fitted
from wqopt.analyses.calibration.structures import Structure, refinements, with_walls
from wqopt.arrays import Floats, Mask
from wqopt.network.model import Network

_CONVINCING_ODDS = 10

Forward = Callable[[Network], Floats]


def candidates(plain: Structure, network: Network, forward: Forward, data: Data) -> Iterator[Fit]:
    """Fitted to all the samples. Plausible walls are refined, and so is none: zones of bulk can pass for a wall."""
    used, simple = np.ones(len(data.site), bool), list[Fit]()
    for structure in (plain, *with_walls(plain, network)):
        simple.append(fitted(structure, forward, data, used, np.zeros(len(structure.terms))))
        yield simple[-1]
    without, *walls = simple
    plausible = [fit for fit, odds in zip(walls, support(walls, used), strict=True) if odds * _CONVINCING_ODDS >= 1]
    for fit in (without, *plausible):
        for structure in refinements(fit.structure):
            start = np.r_[fit.values, np.zeros(len(structure.terms) - len(fit.values))]
            yield fitted(structure, forward, data, used, start)


def _weights(found: list[Fit], used: Mask) -> Floats:
    """All are judged by the same noise: that of the closest fit."""
    return used * min(found, key=lambda fit: fit.noise.mg_per_l).noise.weights


def _log_evidence(fit: Fit, weights: Floats) -> float:
    """The logarithm of the marginal likelihood, by Laplace's approximation."""
    errors, values = fit.errors_if_fitted_with(weights)
    spreads = fit.structure.spreads
    misfit = weights @ errors**2 + np.sum((values / spreads) ** 2)
    _, learnt = np.linalg.slogdet(fit.precision(weights) * np.outer(spreads, spreads))
    return float(-(misfit + learnt) / 2)


def support(found: list[Fit], used: Mask) -> Floats:
    """Each one's evidence over the best's."""
    logs = np.array([_log_evidence(fit, _weights(found, used)) for fit in found])
    return np.exp(logs - logs.max())


def chosen(found: list[Fit], used: Mask) -> Fit:
    weights = _weights(found, used)
    errors = np.array([fit.errors_if_fitted_with(weights)[0] for fit in found])
    average = np.average(errors, axis=0, weights=support(found, used))
    return found[int(np.argmin((errors - average) ** 2 @ weights))]


def is_wall_settled(found: list[Fit], used: Mask) -> bool:
    """Whether the samples plainly favour a wall, or plainly favour none."""
    has_wall = np.array([any(term.target == "wall" for term in fit.structure.terms) for fit in found])
    odds = support(found, used)
    return bool(min(odds[has_wall].max(initial=0), odds[~has_wall].max(initial=0)) * _CONVINCING_ODDS < 1)
