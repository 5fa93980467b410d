"""A Kalman filter for Gauss-Markov states, whose innovations have heavy tails.

    θ(k+1) = θ₀ + a (θ(k) - θ₀) + w,   var w = Q
    z(k)   = H θ(k) + v,               var v = R

Readings are taken one at a time. An innovation r has the variance V = H P Hᵀ + R. A front that arrives early is not a
Gaussian error, so innovations are taken to follow Student's t: a large one raises V to (ν V + r²) / (ν + 1).
"""

from dataclasses import dataclass
from math import lgamma, log, pi
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from wqopt.arrays import Floats, Ints, Mask

DEGREES_OF_FREEDOM = 3
"""ν. The fewest for which the innovations have a variance."""
FAR = 3.0
"""Standard deviations beyond which a difference is not put down to noise."""
NO_STATE = -1
_LOG_PEAK = lgamma((DEGREES_OF_FREEDOM + 1) / 2) - lgamma(DEGREES_OF_FREEDOM / 2) - log(DEGREES_OF_FREEDOM * pi) / 2


@register_jitable
def log_density(innovation: Any, variance: Any) -> Any:
    """Of numbers, or of arrays."""
    tails = (DEGREES_OF_FREEDOM + 1) / 2 * np.log1p(innovation * innovation / (DEGREES_OF_FREEDOM * variance))
    return _LOG_PEAK - np.log(variance) / 2 - tails


@register_jitable
def inflated(innovation: float, variance: float) -> float:
    """The variance that an innovation of this size is likely to have been drawn with."""
    return max(variance, (DEGREES_OF_FREEDOM * variance + innovation * innovation) / (DEGREES_OF_FREEDOM + 1))


class Correction(NamedTuple):
    """What the filter did with some readings. Each array has a row for each, in the order in which they were taken."""

    H: Floats
    R: Floats
    gains: Floats
    innovations: Floats
    variances: Floats
    """Before any inflation."""


@dataclass(eq=False)
class Kalman:
    mean: Floats
    covariance: Floats

    def predict(self, nominal: Floats, kept: Floats, Q: Floats) -> None:
        """`kept` is a, and `Q` the diagonal of the process noise."""
        self.mean = nominal + kept * (self.mean - nominal)
        self.covariance = kept[:, None] * kept * self.covariance
        self.covariance.flat[:: len(Q) + 1] += Q

    def variances(self, H: Floats) -> Floats:
        """The diagonal of H P Hᵀ."""
        return (H @ self.covariance * H).sum(axis=1)

    def correct(self, H: Floats, errors: Floats, R: Floats, jumping: Ints, held: Mask | None = None) -> Correction:
        """`errors` are the readings less what the present mean predicts.

        What a large innovation adds to V goes to that reading's `jumping` state, as far as it is beyond noise. That
        state then follows the reading while the others barely move. The rest is put down to the reading, which then
        counts for little.

        `held` is by reading and state: those that the reading must not move, as in Schmidt's filter.
        """
        moved, P = np.zeros(len(self.mean)), self.covariance.copy()
        done = Correction(H, R, np.empty(H.shape), np.empty(len(H)), np.empty(len(H)))
        for i, (h, state) in enumerate(zip(H, jumping.tolist(), strict=True)):
            shared = P @ h
            innovation, variance = float(errors[i] - h @ moved), float(h @ shared + R[i])
            total = inflated(innovation, variance)
            if state != NO_STATE and total > variance:
                # If the state alone is far less sure than the reading, any surprise is its own.
                of_state = P[state, state] * h[state] ** 2
                beyond_noise = 1 - FAR**2 * min(variance / innovation**2, (variance - of_state) / variance)
                P[state, state] += (total - variance) * min(max(beyond_noise, 0), 1) / h[state] ** 2
                shared = P @ h
            gain = optimal = shared / total
            P -= shared[:, None] * optimal
            if held is not None:
                gain, withheld = optimal * ~held[i], optimal * held[i]
                P += total * withheld[:, None] * withheld
            moved += gain * innovation
            done.gains[i], done.innovations[i], done.variances[i] = gain, innovation, variance
        self.mean, self.covariance = self.mean + moved, P
        return done

    def shift(self, direction: Floats, size: float, variance: float) -> None:
        """Move by an uncertain amount along a direction."""
        self.mean = self.mean + size * direction
        self.covariance = self.covariance + variance * np.outer(direction, direction)

    def reset(self, state: int, mean: float, variance: float) -> None:
        """Forget all that was learnt of one state."""
        self.mean, self.covariance = self.mean.copy(), self.covariance.copy()
        self.covariance[state] = self.covariance[:, state] = 0
        self.mean[state], self.covariance[state, state] = mean, variance
