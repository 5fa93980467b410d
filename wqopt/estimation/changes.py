"""Noticing from sensors downstream that a booster's share has changed suddenly.

The Kalman filter expects drifts, and would take a booster that dies for faulty sensors, or for decay. So the time for
which readings fit a sudden change better is summed, less that for which they do not. Water that goes another way than
forecast looks the same for a while. How long to wait therefore depends on how well the model has placed this booster's
water so far.
"""

from typing import Any

import numpy as np

from wqopt.arrays import Floats, Mask
from wqopt.support.durations import DAY_S, HOUR_S

_SHARES = np.array([0.0, 0.4, 1.0])
_SUDDEN = 0.3
_CLEAR_LOG_ODDS = 2.0
"""Readings that favour a change by this much count in full."""
_UNPROVEN_S, _PROVEN_AFTER_S = 12.0 * HOUR_S, 1.5 * HOUR_S
"""The extra wait for a booster whose water has not been seen to arrive, and the time in which that fades."""
_FALSE_ALARM_MARGIN, _FALSE_ALARM_MEMORY_S = 3.0, 7.0 * DAY_S


class ShareChanges:
    def __init__(self, boosters: int) -> None:
        self._suspected_s, self._peak_s = np.zeros(boosters), np.zeros(boosters)
        self._confirmed_s, self._misled_s = np.zeros(boosters), np.zeros(boosters)
        """How long its water was seen to arrive as modelled, and the longest suspicion that came to nothing."""

    def weigh(self, shares: Floats, slopes: Floats, gaps: Floats, spreads: Floats, elapsed_s: float) -> None:
        """`slopes` are mg/L by sensor and booster, for a whole share. Readings are `gaps` above the model."""

        def log_likelihood(gap: Floats) -> Floats:
            return -2 * np.log1p((gap.T / spreads).T ** 2).sum(axis=0)

        changes = _SHARES[:, None] - shares
        left = gaps[:, None, None] - slopes[:, None] * changes  # by sensor, new share and booster
        log_odds = np.where(abs(changes) > _SUDDEN, log_likelihood(left) - log_likelihood(gaps), -np.inf).max(axis=0)
        is_at_a_sensor = (abs(slopes) > spreads[:, None]).any(axis=0)
        evidence = np.where(is_at_a_sensor, np.clip(2 * log_odds / _CLEAR_LOG_ODDS - 1, -1, 1), 0.0)

        self._confirmed_s += np.where(log_odds < -_CLEAR_LOG_ODDS, elapsed_s, 0.0)
        self._suspected_s = np.maximum(self._suspected_s + evidence * elapsed_s, 0)
        has_ended = self._suspected_s == 0
        remembered_s = self._misled_s * np.exp(-elapsed_s / _FALSE_ALARM_MEMORY_S)
        self._misled_s = np.maximum(remembered_s, np.where(has_ended, self._peak_s, 0.0))
        self._peak_s = np.where(has_ended, 0.0, np.maximum(self._peak_s, self._suspected_s))

    def believed(self, patience_s: float) -> Mask:
        """Which have changed. Once that is believed, it was no false alarm."""
        unproven_s = _UNPROVEN_S * np.exp(-self._confirmed_s / _PROVEN_AFTER_S)
        wait_s = patience_s + unproven_s + _FALSE_ALARM_MARGIN * self._misled_s
        has_changed = self._suspected_s >= wait_s
        self._suspected_s = np.minimum(self._suspected_s, wait_s)
        self._peak_s[has_changed] = 0
        return has_changed

    def saved(self) -> dict[str, Any]:
        return {"seconds": [self._suspected_s, self._peak_s, self._confirmed_s, self._misled_s]}

    def restore(self, saved: dict[str, Any]) -> None:
        self._suspected_s, self._peak_s, self._confirmed_s, self._misled_s = saved["seconds"]
