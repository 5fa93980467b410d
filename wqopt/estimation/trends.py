"""Some estimates, each beside what it has usually been."""

from collections.abc import Mapping
from typing import Any

from wqopt.support.durations import WEEK_S

_USUAL_S = float(WEEK_S)
"""The usual value is the mean so far, and in a long run that of about this long."""
CHANGED, AS_BEFORE = 1.8, 1.5
"""An estimate has changed once it is off its usual value by the first factor, and until it is within the second."""


class Trends:
    def __init__(self) -> None:
        self._by_name: dict[str, list[float]] = {}
        """The latest value, the usual one, and the seconds that this is the mean of."""

    def add(self, values: Mapping[str, float], elapsed_s: float) -> None:
        for name, value in values.items():
            _, usual, seconds = self._by_name.get(name, [value, value, 0.0])
            seconds += elapsed_s
            has_changed = not usual / CHANGED <= value <= usual * CHANGED
            if has_changed:  # then it must take as long to become usual in a young run as in an old one
                seconds = _USUAL_S + elapsed_s
            usual += (value - usual) * elapsed_s / (seconds or 1.0)
            self._by_name[name] = [value, usual, min(seconds, _USUAL_S)]

    def ratio(self, name: str) -> float:
        latest, usual, _ = self._by_name[name]
        return latest / usual if usual else 1.0

    def saved(self) -> dict[str, Any]:
        return dict(self._by_name)

    def restore(self, saved: dict[str, Any]) -> None:
        self._by_name = dict(saved)
