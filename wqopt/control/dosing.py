"""From the doses that are wanted to those that are set: within the equipment's limits, and past the guard."""

from typing import Any, NamedTuple, Self

import numpy as np

from wqopt.arrays import Floats, Mask
from wqopt.control.guard.guard import Guard
from wqopt.control.log import Log
from wqopt.estimation.belief import Belief
from wqopt.estimation.delivery import DEAD, is_working
from wqopt.prediction.builder import Equipment
from wqopt.prediction.outflows import Outflows
from wqopt.study.study import Study
from wqopt.transport.boosters import Boosters

_NOTICEABLE = 1e-4
"""mg/L. A smaller change to a dose is not worth a reason."""


class Wanted(NamedTuple):
    """By booster, in the model's mg/L."""

    values: Floats
    are_settings: bool = False
    """If so, a setpoint station's value is its setpoint. Otherwise all are doses."""

    @classmethod
    def safe(cls, boosters: Boosters) -> Self:
        return cls(boosters.safe_dose, are_settings=True)

    @classmethod
    def planned(cls, doses: Floats | None, boosters: Boosters) -> Self:
        """A plan's doses, or the safe ones if it has run out."""
        return cls.safe(boosters) if doses is None else cls(doses)


class Doser:
    """Doses are in the model's mg/L."""

    def __init__(self, boosters: Boosters, guard: Guard, belief: Belief, study: Study) -> None:
        self._boosters, self._guard, self._belief = boosters, guard, belief
        self._most_change = boosters.max_change * max(study.controller.interval / study.controller.block, 1)
        self._ceiling_mg_per_l = study.band.ceiling_mg_per_l
        self.asked = np.zeros(len(boosters))
        """The doses that the boosters are set to, or that a station is expected to need."""
        self._held, self._set_s = self.asked, -np.inf
        """Those until the time of the last decision. Any further decision at that time changes them by no more."""
        self._setpoints = np.where(boosters.is_setpoint, 0.0, np.nan)
        self._is_overruled = np.zeros(len(boosters), bool)
        self._planned = self.asked
        """What they are meant to deliver, without any test dose."""
        self.in_service: Mask = np.ones(len(boosters), bool)
        self.reasons: dict[str, Mask] = {}
        """Why each booster's last dose was not the one wanted."""

    @property
    def settings(self) -> dict[str, float]:
        """In each booster's own unit."""
        return self._boosters.settings(np.where(self._boosters.is_setpoint, self._setpoints, self.asked))

    @property
    def setpoints(self) -> Floats:
        """Those that the stations have held since they were set, and NaN for any other booster."""
        return np.where(self._is_overruled, np.nan, self._setpoints)

    def equipment(self, shares: Floats) -> Equipment:
        """What a plan can count on, if the boosters deliver these shares of their settings."""
        is_usable = self.in_service & is_working(shares)
        shares = np.where(is_usable, shares, 1.0)
        most = np.where(is_usable, shares * self._boosters.max_dose, 0.0)
        return Equipment(self._planned, most, shares, self._guard.allowance())

    def needed(self, wanted: Floats, shares: Floats) -> Floats:
        """The settings that would deliver the wanted doses. A booster that is dead or out of service gets none."""
        return np.where(is_working(shares) & self.in_service, wanted / np.maximum(shares, DEAD), 0.0)

    def set(self, wanted: Wanted, shares: Floats, tests: Floats, end_s: float, log: Log) -> None:
        """Whatever was wanted, the result is finite, within the equipment's limits, and under the safety limit.

        A faulty booster's setting is changed to make up for it. The guard checks a weak one as if it were mended.
        """
        boosters, values, setpoints = self._boosters, wanted.values, self._setpoints
        if self._belief.time_s > self._set_s:
            self._held, self._set_s = self.asked, self._belief.time_s
        ahead = self._belief.outflows(end_s) if boosters.is_setpoint.any() else None
        if ahead and wanted.are_settings:
            setpoints = np.where(boosters.is_setpoint, values, np.nan)
            values = ahead.topping_up(setpoints.clip(0, self._ceiling_mg_per_l), values)

        needed = self.needed(values, shares)
        untested = np.where(np.isfinite(needed), needed, boosters.safe_dose).clip(0, boosters.max_dose)
        limited = self._within_limits(untested + tests)
        doses = boosters.raised(limited)
        if ahead and not wanted.are_settings:
            setpoints = self._outflow_residuals(ahead, doses, shares)
        self._setpoints = setpoints.clip(0, self._ceiling_mg_per_l) * self.in_service
        self._is_overruled[:] = False

        safe = self._guard.capped(doses, self._setpoints, end_s)
        self.asked = np.where(safe < boosters.min_dose, 0.0, safe)
        self._planned = shares * np.where(tests > 0, np.minimum(untested, self.asked), self.asked)
        is_too_high = wanted.are_settings and (setpoints > self._ceiling_mg_per_l).any()
        is_as_wanted = abs(limited - (needed + tests)) <= _NOTICEABLE * (1 + abs(limited))
        log.clipped += bool(is_too_high or not is_as_wanted.all())
        log.capped += not np.array_equal(safe, doses)
        self.reasons = {
            "out of service": ~self.in_service,
            "faulty booster": self.in_service & (shares != 1),
            "negative": needed < -_NOTICEABLE,
            "max_dose": np.maximum(needed, untested + tests) > boosters.max_dose + _NOTICEABLE,
            "test dose": tests > 0,
            "max_change": self.in_service
            & (abs(limited - np.minimum(untested + tests, boosters.max_dose)) > _NOTICEABLE),
            "min_dose": (abs(doses - limited) > _NOTICEABLE) | (self.asked < safe),
            "guard": (safe < doses) | (setpoints > self._ceiling_mg_per_l),
        }

    def as_planned(self, wanted: Wanted) -> Floats:
        """What was wanted, as a setting: a station's dose has become its setpoint by now."""
        return np.where(self._boosters.is_setpoint & (not wanted.are_settings), self._setpoints, wanted.values)

    def _within_limits(self, doses: Floats) -> Floats:
        doses = doses.clip(self._held - self._most_change, self._held + self._most_change)
        return doses.clip(0, self._boosters.max_dose) * self.in_service

    def _outflow_residuals(self, ahead: Outflows, doses: Floats, shares: Floats) -> Floats:
        """The setpoints that would give the doses. Where no flow is forecast, a station keeps the one that it has."""
        levels = ahead.mean(doses * np.where(is_working(shares), shares, 1.0))
        is_flowing = self._boosters.is_setpoint & ~np.isnan(levels)
        return np.where(is_flowing, levels * (doses > 0), self._setpoints)

    def overrule(self, settings: Floats) -> None:
        """The boosters were set by someone else, and gave these doses where they are known."""
        doses = settings / self._boosters.per_dose
        self.asked = self._planned = np.where(doses >= 0, doses, self.asked)
        self._is_overruled, self._set_s = doses >= 0, -np.inf

    def saved(self) -> dict[str, Any]:
        return {
            "asked": self.asked,
            "planned": self._planned,
            "held": [self._held, self._set_s],
            "setpoints": self._setpoints,
            "in_service": self.in_service,
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self.asked, self._planned = saved["asked"], saved["planned"]
        self._held, self._set_s = saved.get("held", [self.asked, -np.inf])
        self._setpoints = saved.get("setpoints", self._setpoints)
        if saved["in_service"] is not None:
            self.in_service = saved["in_service"]
