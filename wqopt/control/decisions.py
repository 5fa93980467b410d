"""What one decision planned and applied, and why those differ."""

from typing import Any, NamedTuple

from wqopt.arrays import Mask
from wqopt.modeling.solution import Solution

_OF_THE_SOLVE = "objective", "gap", "build_s", "solve_s", "variables", "constraints", "nonzeros"


class Decided(NamedTuple):
    time_s: float
    solution: Solution | None
    """A policy has none."""
    fallback: str
    """If the decision failed: "last plan" or "safe dose"."""
    planned: dict[str, float]
    """By booster, as settings."""
    applied: dict[str, float]
    reasons: dict[str, Mask]

    def row(self) -> dict[str, Any]:
        """Of decisions.csv."""
        status = self.solution.status if self.solution else "failed" if self.fallback else "decided"
        row = {"status": status} | {name: getattr(self.solution, name, None) for name in _OF_THE_SOLVE}
        for i, booster in enumerate(self.applied):
            why = [self.fallback, *(reason for reason, holds in self.reasons.items() if holds[i])]
            row[f"planned_{booster}"], row[f"applied_{booster}"] = self.planned[booster], self.applied[booster]
            row[f"reason_{booster}"] = "; ".join(filter(None, why))
        return row
