"""How sure the estimate is: the variance J P Jᵀ of θ's effect, plus the mismatch that θ cannot explain."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from wqopt.arrays import Floats, Ints
from wqopt.estimation.mismatch import SCALES, Variability, learning_rate, starting_error
from wqopt.estimation.parameters import DECAY, GAIN, START
from wqopt.estimation.sensitivities import PERTURBATION, Leg, Model
from wqopt.network.model import Hydraulics
from wqopt.transport.state import Samples, State

COVERAGE = 0.9
Z_SCORE = float(ndtri((1 + COVERAGE) / 2))


class Calibration:
    """One scale on the mismatch's variance, moved until the interval holds as often as it should.

    It is checked at the sensors, against the estimate that each would have had without its own readings.
    Sensors tend to stand where the water is easy to predict, so they can only widen the interval.
    """

    def __init__(self) -> None:
        self.scale = 1.0

    def learn(self, errors: Floats, known: Floats, mismatch: Floats, flows: Floats, elapsed_s: float) -> None:
        """By sensor. `known` is the part of the variance that has no scale."""
        if errors.size:
            missed = float(flows @ (errors**2 > Z_SCORE**2 * (known + self.scale * mismatch)) / flows.sum())
            step = (missed / (1 - COVERAGE) - 1) * learning_rate(elapsed_s) / 2
            self.scale = min(max(self.scale * math.exp(step), 1.0), SCALES[1])

    def saved(self) -> dict[str, Any]:
        return {"scale": self.scale}

    def restore(self, saved: dict[str, Any]) -> None:
        self.scale = saved["scale"]


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """A snapshot of the estimate, from which its error can be followed ahead."""

    model: Model
    state: State
    theta: Floats
    slopes: Floats
    covariance: Floats
    """Of the parameters that have slopes."""
    variability: Variability
    """By node."""
    scale: float

    def of_parameters(self, J: Floats) -> Floats:
        """The diagonal of J P Jᵀ. `J` is by parameter and row."""
        return (self.covariance @ J * J).sum(axis=0)

    def of_mismatch(self, variability: Variability, levels: Floats, J: Floats) -> Floats:
        parameters = self.model.parameters
        start = parameters[START][0]
        starting = J[start] * starting_error(self.theta[start], self.covariance[start, start])
        return variability.error_variance(levels, starting, J[parameters[DECAY][0]])

    def drawn(self, seed: Sequence[int]) -> tuple[State, float]:
        """The water, and a factor on its decay, with an error of θ that is drawn from the filter's covariance."""
        parameters, state = self.model.parameters, self.state.copy()
        variances, axes = np.linalg.eigh(self.covariance)
        # The symmetric root changes smoothly with the covariance, so a seed keeps its error from hour to hour.
        root = axes * np.sqrt(variances.clip(0)) @ axes.T
        theta = self.theta.copy()
        theta[: len(root)] += root @ np.random.default_rng(seed).standard_normal(len(root))
        theta = theta.clip(parameters.lowest, parameters.highest)
        self.model.shift(state, (theta - self.theta)[: len(root)] @ self.slopes)
        parameters.apply(theta, state)
        return state, parameters.decay(theta) / parameters.decay(self.theta)

    def now(self) -> Floats:
        """The standard deviation at each node."""
        count = len(self.variability.mean)
        J, levels = self.slopes[:, :count].astype(float), self.state.x[:count]
        return np.sqrt(self.of_parameters(J) + self.scale * self.of_mismatch(self.variability, levels, J))

    def ahead(self, leg: Leg, samples: Samples) -> tuple[Floats, Floats]:
        """The level and the standard deviation of some samples, if the leg's doses are given."""
        levels, variability = self._trajectory(leg, samples)
        runs = self.model.perturbed_runs(self.state, self.theta, leg, enumerate(self.slopes), samples)
        J = (np.array([perturbed for _, perturbed in runs]) - levels) / PERTURBATION
        return levels, np.sqrt(self.of_parameters(J) + self.scale * self.of_mismatch(variability, levels, J))

    def spread(self, hydraulics: Hydraulics, edges: Floats, doses: Floats, samples: Samples) -> Floats:
        """The standard deviation alone, for `doses` that are as delivered."""
        gains = self.theta[self.model.parameters[GAIN]]
        pumped = np.divide(doses, gains, out=np.zeros(doses.shape), where=gains > 0)
        return self.ahead(Leg(self.model.transport.passage(hydraulics, edges), pumped), samples)[1]

    def _trajectory(self, leg: Leg, samples: Samples) -> tuple[Floats, Variability]:
        """The samples, and the variability that each one's place has by then."""
        places, place = np.unique(samples.rows, return_inverse=True)
        every_step = Samples.each(places, np.ones(len(leg.passage.edges) - 1, bool))
        passed = self.model.run(self.state.copy(), self.theta, leg, every_step).reshape(-1, len(places))
        variances = self.variability_at(places).along(passed, np.diff(leg.passage.edges))
        steps = np.repeat(np.arange(len(passed)), np.diff(samples.bounds))
        return passed[steps, place], Variability(passed[steps, place], variances[steps, place])

    def variability_at(self, places: Ints) -> Variability:
        """Only the nodes' is kept, so any other place starts as steady."""
        found, is_node = Variability.steady(self.state.x[places]), places < len(self.variability.mean)
        found.mean[is_node] = self.variability.mean[places[is_node]]
        found.variance[is_node] = self.variability.variance[places[is_node]]
        return found
