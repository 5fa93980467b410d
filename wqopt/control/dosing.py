"""From the doses that are wanted to those that are set: within the equipment's limits, and past the guard."""

from typing import Any

import numpy as np

from wqopt.arrays import Floats, Mask
from wqopt.control.guard.guard import Guard
from wqopt.control.log import Log
from wqopt.estimation.delivery import DEAD
from wqopt.prediction.builder import Equipment
from wqopt.study.control import Control
from wqopt.transport.boosters import Boosters


class Doser:
    """Doses are in the model's mg/L."""

    def __init__(self, boosters: Boosters, guard: Guard, settings: Control) -> None:
        self._boosters, self._guard = boosters, guard
        self._most_change = boosters.max_change * max(settings.interval / settings.block, 1)
        self.asked = np.zeros(len(boosters))
        """What the boosters are set to."""
        self._planned = self.asked
        """What they are meant to deliver, without any test dose."""
        self.in_service: Mask = np.ones(len(boosters), bool)

    @property
    def settings(self) -> dict[str, float]:
        """In each booster's own unit."""
        return self._boosters.settings(self.asked)

    def equipment(self, shares: Floats) -> Equipment:
        """What a plan can count on, if the boosters deliver these shares of their settings."""
        is_usable = self.in_service & (shares >= DEAD)
        shares = np.where(is_usable, shares, 1.0)
        return Equipment(self._planned, np.where(is_usable, shares * self._guard.lasting_doses(), 0.0), shares)

    def needed(self, wanted: Floats, shares: Floats) -> Floats:
        """The settings that would deliver the wanted doses. A booster that is dead or out of service gets none."""
        return np.where((shares >= DEAD) & self.in_service, wanted / np.maximum(shares, DEAD), 0.0)

    def set(self, wanted: Floats, shares: Floats, tests: Floats, end_s: float, log: Log) -> None:
        """Whatever was wanted, the result is finite, within the equipment's limits, and under the upper bound.

        A faulty booster's setting is changed to make up for it. The guard checks a weak one as if it were mended.
        """
        boosters, needed = self._boosters, self.needed(wanted, shares)
        doses = np.where(np.isfinite(needed), needed, boosters.safe_dose)
        untested = doses.clip(0, boosters.max_dose)
        doses = np.where(tests > 0, untested + tests, doses)
        doses = doses.clip(self.asked - self._most_change, self.asked + self._most_change).clip(0, boosters.max_dose)
        doses[(doses < 1e-7) | ~self.in_service] = 0  # the first is a solver's zero
        self.asked = self._guard.capped(doses, end_s)
        self._planned = shares * np.where(tests > 0, np.minimum(untested, self.asked), self.asked)
        log.clipped += not np.allclose(doses, needed + tests, rtol=1e-4, atol=1e-4)
        log.capped += not np.array_equal(self.asked, doses)

    def overrule(self, settings: Floats) -> None:
        """The boosters were set by someone else, to these where they are known."""
        doses = settings / self._boosters.per_dose
        self.asked = self._planned = np.where(doses >= 0, doses, self.asked)

    def saved(self) -> dict[str, Any]:
        return {"asked": self.asked, "planned": self._planned, "in_service": self.in_service}

    def restore(self, saved: dict[str, Any]) -> None:
        self.asked, self._planned = saved["asked"], saved["planned"]
        if saved["in_service"] is not None:
            self.in_service = saved["in_service"]
