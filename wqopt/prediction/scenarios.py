"""The ways in which scenarios differ from the forecast: three fixed corners, or any number of seeded draws."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.stats import norm, qmc

from wqopt.study.control import Robustness
from wqopt.transport.state import State

Perturb = Callable[[Sequence[int]], tuple[State, float]]
"""Given a seed: the estimate's water with an error that is drawn from its uncertainty, and a factor on its decay."""


class Case(NamedTuple):
    demand_factor: float
    decay_factor: float
    """That of a drawn case holds only where there is no estimator."""
    seed: tuple[int, ...] = ()
    """A drawn case has one, for the estimate's error."""


def cases_of(settings: Robustness) -> list[Case]:
    return _drawn(settings, settings.scenarios) if settings.scenarios else _corners(settings)


def _corners(settings: Robustness) -> list[Case]:
    """Fast decay with low and with high demand threaten the lower bound; slow decay threatens the upper."""
    demand, decay = settings.demand_error, settings.decay_error
    corners = [(1 - demand, 1 + decay), (1 + demand, 1 + decay), (1.0, 1 - decay)]
    return [Case(*corner) for corner in dict.fromkeys(corners) if corner != (1, 1)]


def _drawn(settings: Robustness, count: int) -> list[Case]:
    """Log-normal factors. A Latin hypercube spreads even a few of them over the whole range."""
    quantiles = qmc.LatinHypercube(2, scramble=False, rng=settings.seed).random(count)
    factors = np.exp(norm.ppf(quantiles) * [settings.demand_error, settings.decay_error])
    return [Case(demand, decay, (settings.seed, k)) for k, (demand, decay) in enumerate(factors.tolist())]
