"""The chlorine that the boosters have injected, by the controller's own estimate, and their pumps' starts."""

from typing import Any

import numpy as np

from wqopt.arrays import Floats
from wqopt.estimation.belief import Interval
from wqopt.support.durations import DAY_S
from wqopt.transport.model import Transport


class Usage:
    def __init__(self, transport: Transport) -> None:
        self._transport = transport
        self.kg = self.today_kg = 0.0
        self.starts_today: dict[str, int] = {}
        self.clock_shift_s = 0.0
        """By how much the time of day is behind the time since the start, after the clocks have changed."""

    def count_starts(self, before: Floats, after: Floats) -> None:
        """The boosters' doses have just been changed."""
        for i in np.flatnonzero((before == 0) & (after > 0)):
            name = self._transport.boosters.ids[i]
            self.starts_today[name] = self.starts_today.get(name, 0) + 1

    def add(self, interval: Interval, start_s: float, end_s: float) -> None:
        midnight_s = end_s - (end_s - self.clock_shift_s + self._transport.network.start_clock_s) % DAY_S
        spans = np.array([start_s, max(start_s, midnight_s), end_s])
        carried_m3 = interval.hydraulics.overlap(spans) @ self._transport.carried(interval.hydraulics)
        before, today = (carried_m3 @ interval.doses / 1000).tolist()
        self.kg += before + today
        self.today_kg = today + (self.today_kg if midnight_s <= start_s else 0.0)
        if midnight_s > start_s:
            self.starts_today = {}

    def saved(self) -> dict[str, Any]:
        today = {"today_kg": self.today_kg, "starts_today": self.starts_today}
        return {"kg": self.kg, "clock_shift_s": self.clock_shift_s, **today}

    def restore(self, saved: dict[str, Any]) -> None:
        self.kg, self.today_kg, self.clock_shift_s = saved["kg"], saved["today_kg"], saved["clock_shift_s"]
        self.starts_today = dict(saved.get("starts_today", {}))
