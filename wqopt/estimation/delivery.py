"""What each booster really delivers, and the test doses that show it when its ordinary doses do not."""

from typing import Any

import numpy as np

from wqopt.arrays import Floats, Mask
from wqopt.estimation.alarms import Change
from wqopt.estimation.complaints import Complaints
from wqopt.estimation.estimator import Estimator
from wqopt.estimation.faults import Hypothesis
from wqopt.estimation.likelihood import CLEARLY
from wqopt.estimation.parameters import GAIN, PUMP
from wqopt.support.durations import HOUR_S

DEAD = 0.15
"""A booster that delivers less than this share of its setting is left out of the plan."""
_FAULTY = 0.3
"""A booster is faulty once its gain has jumped this far from 1."""
_TEST_NOISES = 12
"""A test dose is this many times a sensor's noise, so that one test is clear evidence. Half as much is enough to show
that a booster which nobody suspects is working."""
_PROOF_S = float(HOUR_S)
"""A booster that nothing shows to work is tested this often, and a dead one half as often."""
_SILENT_S = 3.0 * HOUR_S
"""A pump that was reported weak is taken to work again after this long without a report."""


def is_working(shares: Any) -> Any:
    return shares >= DEAD


class Delivery:
    def __init__(self, water: Estimator, complaints: Complaints) -> None:
        self._water, self._boosters, self._complaints = water, water.transport.boosters, complaints
        self._changes = [Change() for _ in self._boosters.ids]
        self._reported_s, self._tested_s, self._idle_s = np.zeros((3, len(self._boosters)))
        """When each last reported its dose, was tested, and gave too little for its failure to matter."""

    @property
    def is_faulty(self) -> Mask:
        return np.array([change.stands for change in self._changes], bool)

    @property
    def pump_gains(self) -> Floats:
        return self._water.filter.theta[self._water.parameters[PUMP]]

    @property
    def gains(self) -> Floats:
        """Of each booster's setting, what reaches the water."""
        return self.pump_gains * self._water.filter.theta[self._water.parameters[GAIN]]

    @property
    def shares(self) -> Floats:
        """The gains that plans count on."""
        return np.where(self.is_faulty, self.gains, 1.0)

    @property
    def highest_gains(self) -> Floats:
        """What each gain could be: a weak booster may be mended at any time, and a suspected rise may be real."""
        parameters, kalman = self._water.parameters, self._water.filter
        highest = np.maximum(kalman.theta + kalman.test.suspected_rises(), 1)
        return highest[parameters[PUMP]] * highest[parameters[GAIN]]

    def reports(self, given: Floats, now: float) -> Floats:
        """The doses given, with a gap for any that no pump could give."""
        is_possible = given >= 0
        if is_possible.any():
            is_possible &= given <= 2 * self._boosters.max_dose * self.highest_gains
        for i in np.flatnonzero(~is_possible & ~np.isnan(given)):
            signal = f"dose given by booster {self._boosters.ids[i]}"
            self._complaints.add(signal, "was negative, or beyond twice its max_dose", now)
        self._reported_s[is_possible] = now
        for position in self._water.parameters[PUMP][(now - self._reported_s > _SILENT_S) & (self.pump_gains < 1)]:
            self._water.filter.reset(position)
        return np.where(is_possible, given, np.nan)

    def judge(self, found: Hypothesis | None) -> None:
        """`found` is any fault that the test has just named."""
        parameters, errors = self._water.parameters, abs(self.gains - 1).tolist()
        for change, error, *own in zip(self._changes, errors, parameters[GAIN], parameters[PUMP], strict=True):
            change.has_jumped |= found is not None and found.parameter in own
            change.follow(error, _FAULTY)

    def test_doses(self, now: float, gain: Floats, interval_s: float, room: Floats) -> Floats:
        """What to add to the planned doses, to see whether the boosters respond. A unit dose adds `gain` mg/L.

        A booster that is not under suspicion waits until there is `room` for its test dose.
        """
        water, test = self._water, self._water.filter.test
        step_mg_per_l = _TEST_NOISES * water.noise_mg_per_l
        doses = np.divide(step_mg_per_l, gain, out=np.zeros(len(gain)), where=gain > 0)
        is_read, is_suspected = self._is_read, test.suspicions(_FAULTY) > CLEARLY + 1
        # Quick pulses come to a sensor downstream out of step with the model's, which would look like no dose at all.
        is_urgent = is_suspected & is_read
        is_doubted = is_suspected | ~is_working(self.shares)
        self._idle_s[water.filter.runs.dosed < step_mg_per_l / 3] = now
        is_unproven = is_read & (np.minimum(test.unproven_s(now), now - self._idle_s) >= _PROOF_S / 2)
        wait_s = np.where(is_doubted, 2 * _PROOF_S * ~is_urgent, np.where(is_unproven, _PROOF_S, np.inf))
        # The dose must also fall again between two tests.
        is_due = (now - self._tested_s >= np.maximum(wait_s, 2 * interval_s)) & (is_urgent | (doses <= room))
        doses *= is_due * np.where(is_doubted, 1, 1 / 2)
        self._tested_s[doses.nonzero()] = now
        return doses

    @property
    def _is_read(self) -> Mask:
        credible = self._water.credible if self._water.is_adaptive else ()
        return np.array([row in credible for row in self._water.transport.outlets.tolist()], bool)

    @property
    def _times_s(self) -> dict[str, Floats]:
        return {"reported_s": self._reported_s, "tested_s": self._tested_s, "idle_s": self._idle_s}

    def saved(self) -> dict[str, Any]:
        return {
            name: {"has_jumped": change.has_jumped, "is_faulty": change.stands}
            | {key: times_s[i] for key, times_s in self._times_s.items()}
            for i, (name, change) in enumerate(zip(self._boosters.ids, self._changes, strict=True))
        }

    def restore(self, saved: dict[str, Any]) -> None:
        for i, name in enumerate(self._boosters.ids):
            if name in saved:
                self._changes[i] = Change(bool(saved[name]["has_jumped"]), bool(saved[name]["is_faulty"]))
                for key, times_s in self._times_s.items():
                    times_s[i] = saved[name][key]
