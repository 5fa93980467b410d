"""The generalised likelihood ratio test of Willsky and Jones (1976), on a Kalman filter's innovations.

A hypothesis says that since some onset the readings have had ν m(k) added to them, where m is the fault's signature and
ν its unknown size. The filter has by now taken up ν μ of that, so the fault leaves ν g in the innovations:

    g = m - H μ,   μ ← a (μ + K g)

Each hypothesis estimates its own ν from a prior. Its evidence is the log of the ratio of the innovations' likelihood
with the fault to that without it, in nats. A fault that could have had many sizes pays for that in its likelihood.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.blas import dtrsm

from wqopt.arrays import Floats, Ints, Mask
from wqopt.estimation.kalman import Correction, inflated, log_density
from wqopt.support.compiling import cached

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
        self.drift = np.zeros(shape)
        """How much of that the model's own errors could have given, as the drift term of a CUSUM test."""

    @property
    def evidence(self) -> Floats:
        return np.where(self.is_live, self.by_signal.sum(axis=2), -np.inf)

    def start(self, causes: Ints, onset_s: float, prior: Prior) -> tuple[Ints, Ints]:
        """Begin a hypothesis for each of some causes. Return where they are."""
        places = self.evidence[:, causes].argmin(axis=0), causes
        self.is_live[places], self.onset_s[places] = True, onset_s
        self.size[places], self.size_variance[places] = prior.mean[causes], prior.deviation[causes] ** 2
        self.taken_up[places] = self.by_signal[places] = self.drift[places] = 0
        return places

    def predict(self, kept: Floats, remembered: float) -> None:
        """`kept` is the filter's a. A share of the evidence is `remembered`."""
        self.taken_up *= kept
        self.by_signal *= remembered
        self.drift *= remembered

    def weigh(self, done: Correction, signals: Ints, predictions: Predictions) -> None:
        """Add the evidence of the readings of some signals, which the filter has just taken."""
        left = self._left_in_innovations(done, predictions.signatures.take(signals, axis=2))
        hypotheses = self.is_live, self.size, self.size_variance, self.by_signal
        _weigh(*hypotheses, left, signals, done.innovations, done.variances, done.R, *predictions[1:])

    def _left_in_innovations(self, done: Correction, signatures: Floats) -> Floats:
        """g, for all the readings at once. Each sees what the filter took up of those before it."""
        taken_up = self.taken_up.reshape(-1, self.taken_up.shape[2])
        unseen = signatures.reshape(len(taken_up), -1) - taken_up @ done.H.T
        left = dtrsm(1.0, done.H @ done.gains.T, unseen.T, lower=True, diag=True, overwrite_b=True).T
        taken_up += left @ done.gains
        return left.reshape(signatures.shape)

    def saved(self) -> dict[str, Any]:
        return dict(vars(self))

    def restore(self, saved: dict[str, Any]) -> None:
        for name, array in vars(self).items():
            array[:] = saved.get(name, 0)


@cached(error_model="numpy")
def _weigh(
    is_live: Mask,
    size: Floats,
    size_variance: Floats,
    by_signal: Floats,
    left: Floats,
    signals: Ints,
    innovations: Floats,
    variances: Floats,
    R: Floats,
    extra_variances: Floats,
    own_densities: Floats,
    is_silent: Mask,
    penalties: Floats,
    healthy_penalties: Floats,
) -> None:
    """For each reading in turn: every hypothesis's likelihood, and a scalar Kalman update of its size."""
    onsets, causes = size.shape
    faulty = np.empty(size.shape)
    for i in range(len(signals)):
        signal = signals[i]
        healthy = best = log_density(innovations[i], variances[i]) + healthy_penalties[signal]
        for onset in range(onsets):
            for cause in range(causes):
                place, faulty[onset, cause] = (onset, cause), healthy
                if is_silent[onset, cause, signal] or not is_live[place]:
                    continue
                g = left[onset, cause, i]
                unexplained, of_size = innovations[i] - g * size[place], g * g * size_variance[place]
                noise = max(variances[i] + extra_variances[onset, cause, signal], R[i])
                density = np.fmax(log_density(unexplained, noise + of_size), own_densities[cause, signal])
                faulty[place] = density + penalties[onset, cause, signal]
                best = max(best, faulty[place])

                inflation = inflated(unexplained, noise + of_size) / (noise + of_size)
                gain = size_variance[place] * g / (of_size + inflation * noise)
                size[place] += gain * unexplained
                size_variance[place] *= 1 - gain * g
        least = best - MOST_PER_READING  # no explanation counts as far below the best
        for onset in range(onsets):
            for cause in range(causes):
                by_signal[onset, cause, signal] += max(faulty[onset, cause], least) - max(healthy, least)
