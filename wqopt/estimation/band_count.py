"""How many of the readings have been out of band."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from wqopt.support.durations import DAY_S, clock

_MANY = 0.25
_FEWEST_READINGS = 12


@dataclass
class BandCount:
    outside: float = 0.0
    readings: float = 0.0
    """Both counts fade over a day."""
    worst_share: float = 0.0
    worst_s: float = 0.0

    def add(self, outside: int, readings: int, now: float, elapsed_s: float) -> None:
        kept = float(np.exp(-elapsed_s / DAY_S))
        self.outside, self.readings = kept * self.outside + outside, kept * self.readings + readings
        is_cold_start = self.worst_s < DAY_S  # its low readings are told of only while they last
        if self.readings >= _FEWEST_READINGS and (is_cold_start or self.outside / self.readings > self.worst_share):
            self.worst_share, self.worst_s = self.outside / self.readings, now

    def warnings(self) -> list[str]:
        if self.worst_share < _MANY:
            return []
        return [f"Many readings were out of band: {self.worst_share:.0%} of the last day's, at {clock(self.worst_s)}."]

    def saved(self) -> dict[str, Any]:
        return asdict(self)
