"""How wrong the model still is at the sensors, after all that has been learnt.

Noise differs from one reading to the next, whereas a model's error lasts. So the measure is the mean product of
successive gaps, in which noise cancels.
"""

import math
from typing import Any

import numpy as np

from wqopt.arrays import Floats
from wqopt.support.durations import DAY_S, HOUR_S

_MEMORY_S = DAY_S
_PRIOR_S = 2.0 * HOUR_S
_FAINTEST_MG_PER_L = 0.2
_LARGEST = 0.2
"""A misplaced front counts no more than a gap of this share."""


class Misfit:
    def __init__(self, sensors: int) -> None:
        self._last = np.full(sensors, np.nan)
        self._products, self._seconds = 0.0, 0.0

    @property
    def share(self) -> float:
        """Of the concentration: the root mean square of the lasting error."""
        return math.sqrt(max(self._products, 0) / (self._seconds + _PRIOR_S))

    def add(self, gaps: Floats, expected: Floats, elapsed_s: float) -> None:
        """`gaps` are readings less the `expected`, and NaN where there is none."""
        shares = (gaps / np.maximum(expected, _FAINTEST_MG_PER_L)).clip(-_LARGEST, _LARGEST)
        products, self._last = shares * self._last, shares
        if (known := products[~np.isnan(products)]).size:
            fade = math.exp(-elapsed_s / _MEMORY_S)
            self._products = fade * self._products + float(known.sum()) / known.size * elapsed_s
            self._seconds = fade * self._seconds + elapsed_s

    def saved(self) -> dict[str, Any]:
        return {"last": self._last, "products": self._products, "seconds": self._seconds}

    def restore(self, saved: dict[str, Any]) -> None:
        self._last, self._products, self._seconds = saved["last"], saved["products"], saved["seconds"]
