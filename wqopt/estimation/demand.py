"""One factor on all demands, from the mass balance: what the supplies gave, less what the tanks stored.

The balance is taken of differences from the forecast, so a supply or a tank that is not measured counts as forecast.
A level's noise enters one interval and leaves in the next, so it all but cancels in the running sums.
"""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from wqopt.support.durations import HOUR_S

_MEMORY_S = 12.0 * HOUR_S
_PRIOR_S = 2.0 * HOUR_S
"""The model's own demand counts as this much data."""
_TOLERANCE, _FIRST_TOLERANCE = 0.04, 0.3
_RANGE = 0.4, 2.5


@dataclass
class DemandBalance:
    usual_m3_per_s: float
    drawn_m3: float = 0.0
    modelled_m3: float = 0.0
    """What the model's taps would have drawn in the same intervals. Both sums fade."""

    @property
    def factor(self) -> float:
        prior_m3 = self.usual_m3_per_s * _PRIOR_S
        if not prior_m3:
            return 1.0
        return float(min(max((self.drawn_m3 + prior_m3) / (self.modelled_m3 + prior_m3), _RANGE[0]), _RANGE[1]))

    def differs_from(self, factor: float) -> bool:
        """By more than noise would explain, which is much while there are few data."""
        prior_m3 = self.usual_m3_per_s * _PRIOR_S
        doubt = _FIRST_TOLERANCE * prior_m3 / (self.modelled_m3 + prior_m3 or 1.0)
        return abs(self.factor - factor) > max(_TOLERANCE, doubt)

    def is_possible(self, excess_m3: float, elapsed_s: float) -> bool:
        """Whether a demand could explain that much more water than was forecast."""
        return abs(excess_m3) <= _RANGE[1] * self.usual_m3_per_s * elapsed_s

    def add(self, forecast_m3: float, forecast_factor: float, excess_m3: float, elapsed_s: float) -> None:
        """Over an interval, taps were forecast to draw `forecast_m3`, and the balance shows `excess_m3` more."""
        fade = float(np.exp(-elapsed_s / _MEMORY_S))
        self.drawn_m3 = fade * self.drawn_m3 + forecast_m3 + excess_m3
        self.modelled_m3 = fade * self.modelled_m3 + forecast_m3 / forecast_factor

    def saved(self) -> dict[str, Any]:
        return asdict(self)
