"""A record of the telemetry that was ignored."""

import re
from dataclasses import asdict, dataclass
from typing import Any

from wqopt.support.durations import HOUR_S, clock

_SPELL_BREAKS_S = HOUR_S


@dataclass
class _Complaint:
    reason: str
    first_s: float
    last_s: float
    ignored: int = 0
    is_reported: bool = False


class Complaints:
    def __init__(self) -> None:
        self._by_signal: dict[str, _Complaint] = {}

    def add(self, signal: str, reason: str, time_s: float, patience_s: float = 0.0) -> None:
        """`signal` is such as "level of tank 2". What a wrong forecast could explain is reported only if it lasts."""
        complaint = self._by_signal.get(signal)
        if complaint is None or not (complaint.is_reported or time_s - complaint.last_s <= _SPELL_BREAKS_S):
            complaint = self._by_signal[signal] = _Complaint(reason, time_s, time_s)
        complaint.last_s, complaint.ignored = time_s, complaint.ignored + 1
        if not complaint.is_reported and time_s - complaint.first_s >= patience_s:
            complaint.reason, complaint.is_reported = reason, True

    @staticmethod
    def subject(signal: str) -> tuple[str, str]:
        """The noun and the ID that a signal ends with, if it has them."""
        found = re.search(r" (tank|link|booster) (.*)", signal)
        return (found[1], found[2]) if found else ("", "")

    @property
    def _reported(self) -> dict[str, _Complaint]:
        return {signal: complaint for signal, complaint in self._by_signal.items() if complaint.is_reported}

    @property
    def ignored(self) -> dict[str, int]:
        return {signal: complaint.ignored for signal, complaint in self._reported.items()}

    def standing(self, now: float) -> dict[str, str]:
        """The reason for each signal that is being ignored now."""
        return {signal: each.reason for signal, each in self._reported.items() if now - each.last_s < _SPELL_BREAKS_S}

    def warnings(self) -> list[str]:
        return [
            f"The {signal} {each.reason}, first at {clock(each.first_s)}; {each.ignored} of its values were ignored."
            for signal, each in self._reported.items()
        ]

    def saved(self) -> dict[str, Any]:
        return {signal: asdict(complaint) for signal, complaint in self._by_signal.items()}

    def restore(self, saved: dict[str, Any]) -> None:
        self._by_signal = {signal: _Complaint(**complaint) for signal, complaint in saved.items()}
