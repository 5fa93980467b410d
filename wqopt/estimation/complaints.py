"""A record of the telemetry that was ignored."""

from dataclasses import asdict, dataclass
from typing import Any

from wqopt.support.durations import clock


@dataclass
class _Complaint:
    reason: str
    first_s: float
    ignored: int = 0


class Complaints:
    def __init__(self) -> None:
        self._by_signal: dict[str, _Complaint] = {}

    def add(self, signal: str, reason: str, time_s: float) -> None:
        """`signal` is such as "level of tank 2". The first reason is the one that is kept."""
        self._by_signal.setdefault(signal, _Complaint(reason, time_s)).ignored += 1

    @property
    def ignored(self) -> dict[str, int]:
        return {signal: complaint.ignored for signal, complaint in self._by_signal.items()}

    def warnings(self) -> list[str]:
        return [
            f"The {signal} {each.reason}, first at {clock(each.first_s)}; {each.ignored} of its values were ignored."
            for signal, each in self._by_signal.items()
        ]

    def saved(self) -> dict[str, Any]:
        return {signal: asdict(complaint) for signal, complaint in self._by_signal.items()}

    def restore(self, saved: dict[str, Any]) -> None:
        self._by_signal = {signal: _Complaint(**complaint) for signal, complaint in saved.items()}
