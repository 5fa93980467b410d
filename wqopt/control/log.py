"""A controller's account of its decisions. Its size does not grow with their number."""

from collections import deque
from dataclasses import asdict, dataclass, field
from statistics import median
from typing import Any, NotRequired, Self, TypedDict

from wqopt.study.water import Band
from wqopt.support.durations import clock

_TIMED = 400
_OFTEN = 0.2


class LogSummary(TypedDict):
    decisions: int
    failed_decisions: int
    failures: dict[str, int]
    decisions_on_last_plan: int
    decisions_on_safe_dose: int
    clipped_decisions: int
    capped_decisions: int
    median_decision_s: float | None
    variables: int
    constraints: int
    first_traceback: NotRequired[str]


@dataclass
class Log:
    decisions: int = 0
    failures: dict[str, int] = field(default_factory=dict)
    """By status."""
    first_failure: str = ""
    first_traceback: str = ""
    cut_short: int = 0
    """Integer solves that reached their time limit with doses."""
    on_last_plan: int = 0
    on_safe_dose: int = 0
    clipped: int = 0
    capped: int = 0
    late: int = 0
    """Steps that came long after the interval had run out."""
    highest: tuple[float, float] = (0.0, 0.0)
    """The highest credible reading, and its time."""
    variables: int = 0
    constraints: int = 0
    seconds: deque[float] = field(default_factory=lambda: deque(maxlen=_TIMED))

    def failed(self, time_s: float, status: str, message: str, traceback: str = "") -> None:
        self.first_traceback = self.first_traceback or traceback
        self.failures[status] = self.failures.get(status, 0) + 1
        self.first_failure = self.first_failure or f"at {clock(time_s)}, {status}: {message}"

    def saved(self) -> dict[str, Any]:
        return asdict(self) | {"seconds": list(self.seconds)}

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> Self:
        log = cls(**saved)
        log.seconds, log.highest = deque(saved["seconds"], _TIMED), tuple(saved["highest"])
        return log

    def summary(self) -> LogSummary:
        summary: LogSummary = {
            "decisions": self.decisions,
            "failed_decisions": sum(self.failures.values()),
            "failures": dict(self.failures),
            "decisions_on_last_plan": self.on_last_plan,
            "decisions_on_safe_dose": self.on_safe_dose,
            "clipped_decisions": self.clipped,
            "capped_decisions": self.capped,
            "median_decision_s": median(self.seconds) if self.seconds else None,
            "variables": self.variables,
            "constraints": self.constraints,
        }
        if self.first_traceback:
            summary["first_traceback"] = self.first_traceback
        return summary

    def assumptions(self, allows_for_the_worst: bool) -> list[str]:
        if not (allows_for_the_worst and self.capped > _OFTEN * self.decisions):
            return []
        return [
            f"The guard cut a dose in {self.capped} of {self.decisions} decisions. It keeps its limit even if "
            "the flows are not as forecast, which may leave less water in band."
        ]

    def warnings(self, band: Band) -> list[str]:
        lines = []
        if self.failures:
            lines.append(
                f"{sum(self.failures.values())} of {self.decisions} decisions failed. The last good plan was followed "
                f"in {self.on_last_plan}, and the safe dose given in {self.on_safe_dose}. "
                f"The first was {self.first_failure}"
            )
        if self.cut_short:
            lines.append(
                f"In {self.cut_short} of {self.decisions} decisions the solver reached solver.time_limit, and its best "
                "doses so far were given."
            )
        if self.highest[0] > band.limit_mg_per_l:
            lines.append(
                f"A sensor read {self.highest[0]:.2f} mg/L at {clock(self.highest[1])}, above the {band.limit_name}."
            )
        if self.late:
            lines.append(f"{self.late} of the steps came late, so doses were held for longer than they were checked.")
        return lines
