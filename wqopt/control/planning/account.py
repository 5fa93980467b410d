"""The water that has been out of band so far, by the estimate, against what a target allows."""

from dataclasses import dataclass

import numpy as np

from wqopt.support.durations import DAY_S

_IN_HAND_S, _MOST_SAVED_S = 1.0 * DAY_S, 2.0 * DAY_S
"""In days of allowance. One good day may be owed to the water that was there at the start, so it is not spent.
Spending more than one other would take the days that follow below the target."""


@dataclass
class Account:
    missed_m3: float = 0.0
    delivered_m3: float = 0.0
    backlog_m3: float = 0.0
    """Out of band beyond the allowance. It fades over a day, since it cannot be undone."""
    saved_m3: float = 0.0
    """Of the allowance, what has not been used."""

    def add(
        self, missed_m3: float, delivered_m3: float, elapsed_s: float, allowed: float, usual_m3_per_s: float
    ) -> None:
        """A share of `allowed` may be out of band."""
        self.missed_m3 += missed_m3
        self.delivered_m3 += delivered_m3
        overdrawn_m3 = missed_m3 - allowed * delivered_m3
        self.backlog_m3 = max(self.backlog_m3 * float(np.exp(-elapsed_s / DAY_S)) + overdrawn_m3, 0.0)
        self.saved_m3 = float(np.clip(self.saved_m3 - overdrawn_m3, 0, allowed * usual_m3_per_s * _MOST_SAVED_S))

    def surplus_m3(self, allowed: float, usual_m3_per_s: float) -> float:
        """What may be spent."""
        return max(self.saved_m3 - allowed * usual_m3_per_s * _IN_HAND_S, 0.0)

    @property
    def in_band_percent(self) -> float | None:
        return 100 * (1 - self.missed_m3 / self.delivered_m3) if self.delivered_m3 else None
