"""What share of its dose a booster delivers, judged by the sensor at its own node.

The reading is the arriving water plus the share times the dose. The model knows the arriving water only roughly: its
error drifts, and now and then jumps as a front passes. So each of a few shares is given its own Kalman filter for that
error, and gains or loses probability by how well it foresees each reading. One drop proves little, since a front could
have caused it. A reading that does not follow the dose up and down proves much, and so does one below the dose itself.
"""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from wqopt.arrays import Floats
from wqopt.support.durations import HOUR_S

SHARES = np.array([0.0, 0.15, 0.3, 0.45, 0.6, 0.8, 1.0])
WEAK = 0.65
"""A booster that delivers less than this share is reported."""
_FAILS_PER_HOUR, _RECOVERS_PER_HOUR = 1e-3, 1e-2
_ERROR_LASTS_S, _ERROR_MEMORY_S = 3.0 * HOUR_S, 12.0 * HOUR_S
_MODEL_ERROR = 0.03
_LASTING_MG_PER_L = 0.1
"""A larger error is a misplaced front, and says nothing of the usual one."""
_FRONT_ODDS = np.array([0.9, 0.085, 0.015])
_FRONT_MG_PER_L = np.array([0.0, 0.15, 1.0])
"""In each interval the arriving water has no front, a small one or a large one."""
_BELOW_DOSE_ODDS = 1e-3
"""Of a reading that is lower than the chlorine which was just added."""


def _healthy() -> Floats:
    return np.where(SHARES == 1, 1.0, 0.0)


@dataclass
class Response:
    """One booster's. Arrays are by share."""

    probability: Floats = field(default_factory=_healthy)
    error: Floats = field(default_factory=lambda: np.zeros(len(SHARES)))
    """Of the model's arriving water, in mg/L."""
    variance: Floats = field(default_factory=lambda: np.full(len(SHARES), 0.1**2))
    usual_square: float = 0.05**2
    """The mean square of that error lately."""
    arriving: float | None = None
    """The model's, at the last reading. Where it changes, the real water may do so a little sooner or later."""

    @property
    def weakness(self) -> float:
        """The probability that the booster is weak."""
        return float(self.probability[SHARES < WEAK].sum())

    @property
    def share_if_weak(self) -> float:
        weak = SHARES < WEAK
        return float(np.average(SHARES[weak], weights=self.probability[weak] + 1e-300))

    def observe(self, reading: float, arriving: float, added: float, noise: float, dt: float) -> None:
        """`arriving` is the model's, and a full dose would have `added`. The last reading was `dt` seconds ago."""
        self._may_have_changed(dt if added > noise else 0.0)
        swing, self.arriving = 0.0 if self.arriving is None else arriving - self.arriving, float(arriving)
        kept = np.exp(-dt / _ERROR_LASTS_S)
        usual = self.usual_square + (_MODEL_ERROR * arriving) ** 2
        error, variance = kept * self.error, kept**2 * self.variance + (1 - kept**2) * usual + swing**2

        # Rows are the sizes of a front, and columns the shares.
        variance = variance + _FRONT_MG_PER_L[:, None] ** 2
        total = variance + noise**2 + (_MODEL_ERROR * added) ** 2
        surprise = reading - (arriving + error + SHARES * added)
        likelihood = _FRONT_ODDS[:, None] * np.exp(-0.5 * surprise**2 / total) / np.sqrt(total) + 1e-12
        front = likelihood / likelihood.sum(axis=0)
        errors, variances = error + variance / total * surprise, variance * (1 - variance / total)
        self.error = np.sum(front * errors, axis=0)
        self.variance = np.sum(front * (variances + (errors - self.error) ** 2), axis=0)

        below_dose = reading < 0.9 * SHARES * added - 4 * noise
        weights = self.probability * likelihood.sum(axis=0) * np.where(below_dose, _BELOW_DOSE_ODDS, 1.0)
        self.probability = weights / weights.sum()
        square = min(float(self.probability @ (self.error**2)), _LASTING_MG_PER_L**2)
        self.usual_square += (1 - np.exp(-dt / _ERROR_MEMORY_S)) * (square - self.usual_square)

    def _may_have_changed(self, dt: float) -> None:
        """Probability passes between the shares, and takes its view of the error along."""
        count, hours = len(SHARES), min(dt / HOUR_S, 1.0)
        rates = np.where(SHARES == 1, _FAILS_PER_HOUR, _RECOVERS_PER_HOUR) * hours
        moves = np.tile(rates[:, None] / (count - 1), count)  # from a row's share to a column's
        np.fill_diagonal(moves, 1 - rates)
        joint = self.probability[:, None] * moves + 1e-300
        self.probability = joint.sum(axis=0)
        origin = joint / self.probability
        error = self.error @ origin
        self.variance = np.sum(origin * (self.variance[:, None] + (self.error[:, None] - error) ** 2), axis=0)
        self.error = error

    def saved(self) -> dict[str, Any]:
        return asdict(self)
