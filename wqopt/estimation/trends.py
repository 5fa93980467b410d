"""The decay and the supplies, each beside what it has usually been."""

import math
from collections.abc import Collection, Mapping
from dataclasses import astuple, dataclass
from typing import Any

from wqopt.estimation.alarms import Change
from wqopt.support.durations import WEEK_S

_CHANGED = math.log(2)
"""One has changed once it is off its usual value by this factor. It takes 10 °C to double the decay."""


@dataclass
class Trend:
    latest: float
    usual: float
    """The mean so far, and in a long run that of about a week."""
    seconds: float
    """How long it is the mean of."""
    change: Change

    @property
    def ratio(self) -> float:
        return self.latest / self.usual if self.usual else 1.0


class Trends:
    def __init__(self) -> None:
        self._trends: dict[str, Trend] = {}

    def add(self, values: Mapping[str, float], jumped: Collection[str], elapsed_s: float) -> None:
        """Those that have `jumped` were just named by the fault test, or are measured."""
        for name, value in values.items():
            trend = self._trends.setdefault(name, Trend(value, value, 0.0, Change()))
            trend.latest, change = value, trend.change
            change.has_jumped |= name in jumped
            change.follow(abs(math.log(trend.ratio)) if trend.ratio else math.inf, _CHANGED)
            # A change takes as long to become usual in a young run as in an old one.
            trend.seconds = WEEK_S if change.stands else min(trend.seconds + elapsed_s, WEEK_S)
            trend.usual += (value - trend.usual) * min(elapsed_s / (trend.seconds or 1.0), 1)

    def ratio_if_changed(self, name: str) -> float | None:
        """Of its latest value to its usual one."""
        trend = self._trends[name]
        return trend.ratio if trend.change.stands else None

    def saved(self) -> dict[str, Any]:
        return {name: [t.latest, t.usual, t.seconds, *astuple(t.change)] for name, t in self._trends.items()}

    def restore(self, saved: dict[str, Any]) -> None:
        self._trends = {
            name: Trend(latest, usual, seconds, Change(*change))
            for name, (latest, usual, seconds, *change) in saved.items()
        }
