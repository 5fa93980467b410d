"""The doses last planned."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from wqopt.arrays import Floats


@dataclass(frozen=True, eq=False)
class DosePlan:
    block_s: Floats
    doses: Floats
    """By block and booster."""
    settings: Floats | None = None
    """The same in each booster's own unit, for showing."""

    @classmethod
    def empty(cls, boosters: int) -> Self:
        return cls(np.zeros(2), np.zeros((1, boosters)))

    def at(self, time_s: Floats) -> Floats:
        """The planned doses at some times; the last ones hold beyond the end."""
        return self.doses[self.block_s[1:-1].searchsorted(time_s + 1e-6)]

    def saved(self) -> dict[str, Any]:
        return {"block_s": self.block_s, "doses": self.doses, "settings": self.settings}

    def mean(self, start_s: float, end_s: float) -> Floats | None:
        """One dose for each booster over an interval, or None if the plan has run out."""
        shared = np.diff(np.clip(self.block_s, start_s, end_s))
        return shared @ self.doses / shared.sum() if shared.sum() > 1e-6 else None
