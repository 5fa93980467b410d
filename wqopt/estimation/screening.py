"""Telling a faulty sensor from a model that is wrong."""

from dataclasses import dataclass
from typing import Literal, TypedDict

from wqopt.support.durations import HOUR_S, clock

Verdict = Literal["good", "unconfirmed", "faulty"]
POSSIBLE_MG_PER_L = (-0.1, 10.0)
"""Beyond the range of a residual analyser."""
STUCK_S = 2 * HOUR_S
JUMP_MG_PER_L = 0.4
_RESTLESS_RATE, _WILD_SHARE = 0.05, 0.3
_FAULTS = {
    "impossible": "gave a reading that no analyser could",
    "stuck": "was stuck at one value, far from the model",
    "wild": "jumped about in a way that the water could not",
}


class SensorSummary(TypedDict):
    used: int
    missing: int
    ignored: int
    fault: str | None


@dataclass
class Screen:
    """One sensor's record. Plain numbers, so that it can be saved."""

    last: float | None = None
    last_gap: float = 0.0
    last_change: float = 0.0
    same_since_s: float = 0.0
    restless: float = 0.0
    """A running share of readings that jumped in a way that water does not."""
    used: int = 0
    missing: int = 0
    ignored: int = 0
    fault: str = ""
    """The first one found, and its time."""
    fault_s: float = 0.0

    def judge(self, time_s: float, reading: float, expected: float, spread: float, strongest: float) -> Verdict:
        """`spread` is how far an honest reading may be from the `expected` one, and no water is above `strongest`."""
        if not POSSIBLE_MG_PER_L[0] <= reading <= POSSIBLE_MG_PER_L[1]:
            return self._reject("impossible", time_s)
        gap = reading - expected
        # One jump waits for the next reading to confirm it: it may be a real loss of chlorine.
        jumped = abs(gap - self.last_gap) > JUMP_MG_PER_L + 3 * spread
        # Fronts that the model has misplaced make jumps too, but of water that exists, and not to and fro.
        change = 0.0 if self.last is None else reading - self.last
        turned = change * self.last_change < 0 and min(abs(change), abs(self.last_change)) > JUMP_MG_PER_L
        unreal = reading > strongest + JUMP_MG_PER_L
        self.restless += _RESTLESS_RATE * ((jumped and (turned or unreal)) - self.restless)
        self.last_change = change
        if reading != self.last:
            self.same_since_s = time_s
        self.last, self.last_gap = reading, gap
        was_stuck = self.fault == "stuck" and self.same_since_s <= self.fault_s
        if was_stuck or (time_s - self.same_since_s >= STUCK_S and abs(gap) > 3 * spread):
            return self._reject("stuck", time_s)
        if self.restless > _WILD_SHARE:
            return self._reject("wild", time_s)
        self.ignored += jumped
        self.used += not jumped
        return "unconfirmed" if jumped else "good"

    def _reject(self, fault: str, time_s: float) -> Verdict:
        self.ignored += 1
        if not self.fault:
            self.fault, self.fault_s = fault, time_s
        return "faulty"

    def complaint(self, name: str) -> str:
        ignored = f"{self.ignored} of its readings were ignored"
        return f"Sensor {name} {_FAULTS[self.fault]}, first at {clock(self.fault_s)}; {ignored}."

    def summary(self) -> SensorSummary:
        return {"used": self.used, "missing": self.missing, "ignored": self.ignored, "fault": self.fault or None}
