"""The generalised likelihood ratio test of Willsky and Jones (1976), on a Kalman filter's innovations.

A hypothesis says that since some onset the readings have had ν m(k) added to them, where m is the fault's signature and
ν its unknown size. The filter has by now taken up ν μ of that, so the fault leaves ν g in the innovations:

    g = m - H μ,   μ ← a (μ + K g)

Each hypothesis estimates its own ν from a prior. Its evidence is the log of the ratio of the innovations' likelihood
with the fault to that without it, in nats. A fault that could have had many sizes pays for that in its likelihood.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from wqopt.arrays import Floats, Ints, Mask
from wqopt.estimation.kalman import Correction, inflated, log_density

CONVINCING = 14.0
"""Nats. A device that fails once a year has odds of 1 to 35,000 at each reading, and this makes them 35 to 1."""
CLEARLY = 3.0
"""Nats: odds of 20 to 1. A cause must beat every other by this much to be named alone."""
ONSETS = 4
"""How many are kept for each cause. A new one replaces that with the least evidence."""
MOST_PER_READING = CONVINCING / 2
"""Nats. No single reading settles anything, as in Huber's censored likelihood ratio."""


class Prior(NamedTuple):
    """Of ν, by cause."""

    mean: Floats
    deviation: Floats


class Predictions(NamedTuple):
    """What the hypotheses say of one step's readings. Arrays are by onset, cause and signal."""

    signatures: Floats
    extra_variances: Floats
    """By how much a hypothesis would have the innovation's variance differ from the filter's."""
    own_densities: Floats
    """By cause and signal. A log density that the cause gives the reading whatever the model says, or NaN.

    The better of that and the signature's counts.
    """
    is_silent: Mask
    """Where a hypothesis cannot say what the reading should be. It then neither gains nor loses by it."""
    penalties: Floats
    """Added to the log densities, for a reading that would need impossible water."""
    healthy_penalties: Floats
    """The same without any fault, by signal."""


class LikelihoodTest:
    """Arrays are by onset and cause. A signal is a sensor, or anything else that gives the filter readings."""

    def __init__(self, causes: int, states: int, signals: int) -> None:
        shape = ONSETS, causes
        self.is_live: Mask = np.zeros(shape, bool)
        self.onset_s, self.size, self.size_variance = np.zeros((3, *shape))
        self.taken_up = np.zeros((*shape, states))
        """μ."""
        self.by_signal = np.zeros((*shape, signals))
        """The evidence."""
        self.unexplained = np.zeros((*shape, signals))
        """What each hypothesis left of the last innovations."""
        self._innovations = np.zeros(signals)

    @property
    def evidence(self) -> Floats:
        return np.where(self.is_live, self.by_signal.sum(axis=2), -np.inf)

    def start(self, causes: Ints, onset_s: float, prior: Prior) -> tuple[Ints, Ints]:
        """Begin a hypothesis for each of some causes. Return where they are."""
        places = self.evidence[:, causes].argmin(axis=0), causes
        self.is_live[places], self.onset_s[places] = True, onset_s
        self.size[places], self.size_variance[places] = prior.mean[causes], prior.deviation[causes] ** 2
        self.taken_up[places] = self.by_signal[places] = 0
        self.unexplained[places] = self._innovations
        return places

    def predict(self, kept: Floats, remembered: float) -> None:
        """`kept` is the filter's a. A share of the evidence is `remembered`."""
        self.taken_up *= kept
        self.by_signal *= remembered

    def weigh(self, done: Correction, signals: Ints, predictions: Predictions) -> None:
        """Add the evidence of the readings of some signals, which the filter has just taken."""
        self._innovations[:] = self.unexplained[:] = 0
        if not signals.size:
            return
        left = self._left_in_innovations(done, predictions.signatures[:, :, signals])
        for i, signal in enumerate(signals.tolist()):
            g, innovation, variance = left[:, :, i], done.innovations[i], done.variances[i]
            unexplained = innovation - g * self.size
            noise = np.maximum(variance + predictions.extra_variances[:, :, signal], done.R[i])
            healthy = log_density(innovation, variance)
            faulty = log_density(unexplained, noise + g**2 * self.size_variance)
            self._add_evidence(signal, float(healthy), faulty, predictions)
            taken = self._estimate_sizes(g * ~predictions.is_silent[:, :, signal], unexplained, noise)
            self._innovations[signal], self.unexplained[:, :, signal] = innovation, unexplained - taken

    def _add_evidence(self, signal: int, healthy: float, faulty: Floats, predictions: Predictions) -> None:
        """From a reading's log densities. None counts as far below that of its best explanation."""
        healthy += predictions.healthy_penalties[signal]
        faulty = np.fmax(faulty, predictions.own_densities[:, signal]) + predictions.penalties[:, :, signal]
        faulty[predictions.is_silent[:, :, signal]] = healthy
        least = faulty.max(initial=healthy, where=self.is_live) - MOST_PER_READING
        self.by_signal[:, :, signal] += np.maximum(faulty, least) - max(healthy, least)

    def _estimate_sizes(self, g: Floats, unexplained: Floats, noise: Floats) -> Floats:
        """A scalar Kalman update of each ν. Return how much of the innovation that has explained."""
        of_size = g**2 * self.size_variance
        inflation = inflated(unexplained, noise + of_size) / (noise + of_size)
        gain = self.size_variance * g / (of_size + inflation * noise)
        self.size += gain * unexplained
        self.size_variance *= 1 - gain * g
        return gain * g * unexplained

    def _left_in_innovations(self, done: Correction, signatures: Floats) -> Floats:
        """g, for all the readings at once. Each sees what the filter took up of those before it."""
        unseen = (signatures - self.taken_up @ done.H.T).reshape(-1, len(done.H))
        left = solve_triangular(done.H @ done.gains.T, unseen.T, lower=True, unit_diagonal=True, check_finite=False)
        left = left.T.reshape(signatures.shape)
        self.taken_up += left @ done.gains
        return left

    def saved(self) -> dict[str, Any]:
        return dict(vars(self))

    def restore(self, saved: dict[str, Any]) -> None:
        for name, array in vars(self).items():
            array[:] = saved[name]
