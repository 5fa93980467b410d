"""The size of the errors that θ cannot explain.

The model's water is wrong mostly because the real water came by another way, or at another time. That matters little
where the residual is steady, and much where it has lately risen or fallen. Its pipes also decay chlorine at their own
rates. So the error's variance is a weighted sum of

    a floor,  the level²,  the level's recent variance,  the chlorine lost²,  and what is left of the error at time 0

and the readings teach its scale.
"""

import math
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np

from wqopt.arrays import Floats, Mask
from wqopt.estimation.kalman import DEGREES_OF_FREEDOM
from wqopt.estimation.parameters import LOCAL, START
from wqopt.support.durations import DAY_S, HOUR_S

_FLOOR_MG_PER_L, _SHARE = 0.003, 0.015
_RECENT_S = 1.0 * HOUR_S
"""About how early or late a front may be."""
_TIMING, _LOST = 0.3, 0.1
"""The error as a share of the level's recent standard deviation, and of the chlorine that the water has lost."""
_SWING, _PERSISTENCE = 0.6, 0.1
"""What a step's process noise owes to the model's own change, and to the error's square.

They are near the maximum of the likelihood on the suite's tuning networks, as is the memory of a LOCAL error.
"""
SCALES = 0.25, 25.0
"""The range of what is learnt: an error is from half to five times its usual size."""


def starting_error(mean: float, variance: float) -> float:
    """If the file is wrong about the water at time 0, it is not equally wrong everywhere. `mean` is START's."""
    return math.sqrt(mean**2 + variance) / 2


def renewed_share(elapsed_s: float) -> float:
    """Of a local error's variance, the share that is new after some time."""
    return -math.expm1(-2 * elapsed_s / LOCAL.memory_s)


def learning_rate(elapsed_s: float) -> float:
    """Of a scale, which follows about the last quarter of a day. A reading after a gap counts for an hour at most."""
    return -math.expm1(-min(elapsed_s, HOUR_S) / (DAY_S / 4))


def _steady_variance(levels: Floats, starting: Floats) -> Floats:
    return _FLOOR_MG_PER_L**2 + (_SHARE * levels) ** 2 + starting**2


@dataclass(frozen=True, eq=False)
class Variability:
    """The fading mean and variance of some levels."""

    mean: Floats
    variance: Floats

    @classmethod
    def steady(cls, levels: Floats) -> Self:
        return cls(levels.copy(), np.zeros(len(levels)))

    def after(self, levels: Floats, elapsed_s: float) -> Self:
        kept, change = math.exp(-elapsed_s / _RECENT_S), levels - self.mean
        return type(self)(levels - kept * change, kept * (self.variance + (1 - kept) * change**2))

    def along(self, levels: Floats, elapsed_s: Floats) -> Floats:
        """The variance after each of some steps. `levels` are by step and place."""
        variability, variances = self, np.empty(levels.shape)
        for step, seconds in enumerate(elapsed_s.tolist()):
            variability = variability.after(levels[step], seconds)
            variances[step] = variability.variance
        return variances

    def error_variance(self, levels: Floats, starting: Floats, lost: Floats | float) -> Floats:
        """`starting` is what is left at each place of its error at time 0, and `lost` the sensitivity to decay."""
        return _steady_variance(levels, starting) + _TIMING**2 * self.variance + (_LOST * lost) ** 2

    def saved(self) -> dict[str, Any]:
        return asdict(self)


class LocalNoise:
    """The process noise of the LOCAL errors, by sensor."""

    def __init__(self, arriving: Floats, is_downstream: Mask) -> None:
        """`arriving` is the model's water at each sensor, without the dose of a booster there.

        A sensor that is not downstream reads a supply, whose water cannot be misplaced.
        """
        self._arriving, self._variability = arriving, Variability.steady(arriving)
        self.scale, self._is_downstream, self._renewed = np.ones(len(arriving)), is_downstream, 0.0
        self.swing = np.zeros(len(arriving))
        """How far the model's arriving water moved in the last step."""
        self.lasting = _steady_variance(arriving, np.full(len(arriving), START.deviation / 2))
        """The variance that each error would have if there were no readings."""

    def step(self, arriving: Floats, starting: Floats, errors: Floats, elapsed_s: float) -> Floats:
        """Q for a step. `errors` are the estimates at its end."""
        self.swing, self._arriving = (arriving - self._arriving) * self._is_downstream, arriving
        self._renewed = renewed_share(elapsed_s)
        self._variability = self._variability.after(arriving, elapsed_s)
        self.lasting = self.scale * self._variability.error_variance(arriving, starting, 0.0)
        steady = self.scale * _steady_variance(arriving, starting * self._is_downstream)
        return self._renewed * steady + self.scale * (_SWING * self.swing) ** 2 + self.volatility(errors)

    def volatility(self, errors: Floats) -> Floats:
        """An error that is large may well change again, as in an ARCH model."""
        possible = np.maximum(errors, -self._arriving) * self._is_downstream  # water has no less chlorine than none
        return self._renewed * _PERSISTENCE * possible**2

    def learn(self, is_read: Mask, innovations: Floats, variances: Floats, elapsed_s: float) -> None:
        """From the sensors that were read. Each scale takes an EM step for Student's t."""
        squares = innovations**2 / variances
        weighted = (DEGREES_OF_FREEDOM + 1) * squares / (DEGREES_OF_FREEDOM + squares)
        scales = self.scale[is_read] * (1 + learning_rate(elapsed_s) * (weighted - 1))
        self.scale[is_read] = np.minimum(np.maximum(scales, SCALES[0]), SCALES[1])

    def saved(self) -> dict[str, Any]:
        arrays = [self._arriving, self.scale, self.lasting]
        return {"arrays": arrays, "renewed": self._renewed, **self._variability.saved()}

    def restore(self, saved: dict[str, Any]) -> None:
        self._arriving, self.scale, self.lasting, *_ = saved["arrays"]
        self._variability, self._renewed = Variability(saved["mean"], saved["variance"]), saved["renewed"]
