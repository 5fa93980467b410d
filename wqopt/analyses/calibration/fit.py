"""Regularised least squares, with samples weighted by what they can tell.

Errors at one site are alike, so a site's many samples count for less than as many sites. The size of the errors, how
alike they are, and which samples are plainly wrong are estimated in turn with the parameters.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from wqopt.analyses.calibration.structures import Structure
from wqopt.arrays import Floats, Ints, Mask
from wqopt.network.model import Network

_NUDGE = 0.02
_SAME_SLOPES = 0.15
_ROUNDS, _EVALUATIONS = 4, 6
_LEAST_ERROR_MG_PER_L = 0.003
_FULL_WEIGHT, _NO_WEIGHT = 3.0, 6.0
"""Errors, in standard deviations."""
_SITES_SPENT = 3
"""The priors hold a fit to about this many degrees of freedom, however many parameters it has."""
_FARTHEST, _LARGEST_LOG = 6.0, 8.0
"""A parameter stays within this many of its prior's standard deviations, and within this logarithm of a factor."""


class Data(NamedTuple):
    site: Ints
    mg_per_l: Floats
    is_below: Mask

    def errors(self, modelled: Floats) -> Floats:
        """A sample below its detection limit agrees with any value under that."""
        errors = modelled - self.mg_per_l
        return np.where(self.is_below, np.maximum(errors, 0), errors)


class Noise(NamedTuple):
    mg_per_l: float
    alike: float
    """The correlation of errors at one site."""
    trust: Floats
    """By sample, from 1 down to 0 for one that is plainly wrong."""
    weights: Floats
    """1 / variance."""


def noise_of(errors: Floats, site: Ints, used: Mask, parameters: int) -> Noise:
    size = 1.48 * np.median(abs(errors[used])) or errors[used].std()
    for _ in range(10):  # the root mean square, with the largest errors cut back
        size = max(np.sqrt(np.mean(np.minimum(abs(errors[used]), _FULL_WEIGHT * size) ** 2)), _LEAST_ERROR_MG_PER_L)
    trust = np.interp(abs(errors) / size, (_FULL_WEIGHT, _NO_WEIGHT), (1, 0)) * used
    spent = min(parameters, _SITES_SPENT)
    size *= np.sqrt(used.sum() / max(used.sum() - spent, 1))
    count, sums, squares = (np.bincount(site, trust * errors**power).astype(float) for power in (0, 1, 2))
    alike = _correlation(count[count > 0], sums[count > 0], squares[count > 0], spent)
    return Noise(float(size), alike, trust, trust / size**2 / (1 + np.maximum(count - 1, 0) * alike)[site])


def _correlation(count: Floats, sums: Floats, squares: Floats, spent: int) -> float:
    """Its posterior mean, from the restricted likelihood of a random effect for each site and a uniform prior.

    A few sites often agree by chance, or because the fit has made them. A point estimate would then trust them too far.
    """
    correlations = np.linspace(0.0025, 0.9975, 200)
    inflation = 1 + np.outer(correlations / (1 - correlations), count)
    between = sums**2 / count
    scatter = (squares - between).sum() + (between / inflation).sum(axis=1) + count.sum() * _LEAST_ERROR_MG_PER_L**2
    free_sites = max(len(count) - spent, 0)
    logs = -(free_sites * np.log(inflation).mean(axis=1) + max(count.sum() - spent, 0) * np.log(scatter)) / 2
    return float(np.average(correlations, weights=np.exp(logs - logs.max())))


@dataclass(frozen=True, eq=False)
class Fit:
    structure: Structure
    values: Floats
    modelled: Floats
    """At every sample, also those that were held out."""
    errors: Floats
    slopes: Floats
    """Of the errors, by sample and parameter."""
    noise: Noise

    @property
    def network(self) -> Network:
        return self.structure.network(self.values)

    def precision(self, weights: Floats) -> Floats:
        return self.slopes.T @ (weights[:, None] * self.slopes) + np.diag(self.structure.spreads**-2.0)

    @property
    def covariance(self) -> Floats:
        return np.linalg.inv(self.precision(self.noise.weights)).astype(float)

    def errors_if_fitted_with(self, weights: Floats) -> tuple[Floats, Floats]:
        """The errors and the parameters, to first order."""
        pull = self.slopes.T @ (weights * self.errors) + self.values / self.structure.spreads**2
        step = -np.linalg.solve(self.precision(weights), pull)
        return self.errors + self.slopes @ step, self.values + step


def fitted(
    structure: Structure,
    forward: Callable[[Network], Floats],
    data: Data,
    used: Mask,
    start: Floats,
    near: Fit | None = None,
) -> Fit:
    """Slopes cost a run for each parameter, so they are kept while those move little; those of a `near` fit too."""
    spreads = structure.spreads
    known = [(near.values, near.slopes)] if near else []

    @lru_cache(maxsize=4)
    def modelled(values: tuple[float, ...]) -> Floats:
        return forward(structure.network(np.array(values)))

    def slopes(values: tuple[float, ...]) -> Floats:
        if not known or abs(known[-1][0] - values).max(initial=0) > _SAME_SLOPES:
            known.append((np.array(values), new_slopes(values)))
        return known[-1][1]

    def new_slopes(values: tuple[float, ...]) -> Floats:
        here = modelled(values)
        nudged = [forward(structure.network(values + _NUDGE * each)) for each in np.eye(len(values))]
        is_flat = data.is_below & (here < data.mg_per_l)
        return np.where(is_flat, 0.0, np.reshape(nudged, (-1, len(here))) - here).T / _NUDGE

    def noise_at(values: Floats) -> Noise:
        return noise_of(data.errors(modelled(tuple(values))), data.site, used, len(values))

    farthest = np.minimum(_FARTHEST * spreads, _LARGEST_LOG)
    values = start.clip(-0.99 * farthest, 0.99 * farthest)
    for _ in range(_ROUNDS if len(values) else 0):
        root, before = np.sqrt(noise_at(values).weights), values
        values = least_squares(
            lambda x, root=root: np.r_[root * data.errors(modelled(tuple(x))), x / spreads],
            values,
            lambda x, root=root: np.vstack([root[:, None] * slopes(tuple(x)), np.diag(1 / spreads)]),
            bounds=(-farthest, farthest),
            method="dogbox",
            max_nfev=_EVALUATIONS,
            ftol=1e-3,
            xtol=1e-3,
        ).x
        if abs(values - before).max() < _NUDGE / 4:
            break
    here = modelled(tuple(values))
    return Fit(structure, values, here, data.errors(here), slopes(tuple(values)), noise_at(values))
