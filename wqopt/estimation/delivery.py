"""What each booster really delivers, and the test doses that show it when its ordinary doses do not."""

from typing import Any

import numpy as np

from wqopt.arrays import Floats, Mask
from wqopt.estimation.complaints import Complaints
from wqopt.estimation.estimator import Estimator
from wqopt.estimation.faults import Hypothesis
from wqopt.estimation.likelihood import CLEARLY, CONVINCING
from wqopt.estimation.parameters import GAIN, PUMP
from wqopt.support.durations import HOUR_S

DEAD = 0.15
"""A booster that delivers less than this share of its setting is left out of the plan."""
_FAULTY, _MENDED = 0.35, 0.15
"""A booster is faulty once its gain has jumped this far from 1, and until it is back this near."""
_TEST_NOISES = 12
"""A test dose is this many times a sensor's noise, so that one test is clear evidence. Half as much is enough to show
that a booster which nobody suspects is working."""
_PROOF_S = float(HOUR_S)
"""A booster that nothing shows to work is tested this often, and a dead one half as often."""
_SILENT_S = 3.0 * HOUR_S
"""A pump that was reported weak is taken to work again after this long without a report."""


class Delivery:
    def __init__(self, water: Estimator, complaints: Complaints) -> None:
        self._water, self._boosters, self._complaints = water, water.transport.boosters, complaints
        self._has_jumped, self.is_faulty = np.zeros((2, len(self._boosters)), bool)
        self._reported_s, self._tested_s, self._idle_s = np.zeros((3, len(self._boosters)))
        """When each last reported its dose, was tested, and gave too little for its failure to matter."""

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
        is_possible = (given >= 0) & (given <= 2 * self._boosters.max_dose * self.highest_gains)
        for i in np.flatnonzero(~is_possible & ~np.isnan(given)):
            signal = f"dose given by booster {self._boosters.ids[i]}"
            self._complaints.add(signal, "was negative, or beyond twice its max_dose", now)
        self._reported_s[is_possible] = now
        for position in self._water.parameters[PUMP][(now - self._reported_s > _SILENT_S) & (self.pump_gains < 1)]:
            self._water.filter.reset(position)
        return np.where(is_possible, given, np.nan)

    def judge(self, found: Hypothesis | None) -> None:
        """Only the fault test can make a booster faulty, and only its gain can clear it."""
        parameters, error = self._water.parameters, abs(self.gains - 1)
        if found:
            self._has_jumped |= (parameters[GAIN] == found.parameter) | (parameters[PUMP] == found.parameter)
        self._has_jumped &= error > _MENDED
        self.is_faulty = self._has_jumped & (self.is_faulty | (error > _FAULTY))

    def test_doses(self, now: float, gain: Floats, interval_s: float, room: Floats) -> Floats:
        """What to add to the planned doses, to see whether the boosters respond. A unit dose adds `gain` mg/L.

        A booster that is not under suspicion waits until there is `room` for its test dose.
        """
        water, test = self._water, self._water.filter.test
        step_mg_per_l = _TEST_NOISES * water.noise_mg_per_l
        doses = np.divide(step_mg_per_l, gain, out=np.zeros(len(gain)), where=gain > 0)
        is_watched = self._is_read | (self._reported_s == now)
        suspicions = test.suspicions()
        is_suspected = is_watched & (suspicions > CLEARLY + 1)
        is_failed = (self.shares < DEAD) | (suspicions > CONVINCING / 2)  # by the sensors downstream, at least
        self._idle_s[water.filter.runs.dosed < step_mg_per_l / 3] = now
        is_unproven = self._is_read & (np.minimum(test.unproven_s(now), now - self._idle_s) >= _PROOF_S / 2)
        wait_s = np.select([is_suspected, is_failed, is_unproven], [0, 2 * _PROOF_S, _PROOF_S], np.inf)
        # The dose must also fall again between two tests.
        is_due = (now - self._tested_s >= np.maximum(wait_s, 1.5 * interval_s)) & (is_suspected | (doses <= room))
        self._tested_s[is_due & (doses > 0)] = now
        return np.select([~is_due, is_suspected | is_failed], [0.0, doses], doses / 2)

    @property
    def _is_read(self) -> Mask:
        return np.isin(self._water.transport.outlets, list(self._water.credible)) & self._water.is_adaptive

    @property
    def _columns(self) -> dict[str, np.ndarray]:
        times_s = {"reported_s": self._reported_s, "tested_s": self._tested_s, "idle_s": self._idle_s}
        return {"has_jumped": self._has_jumped, "is_faulty": self.is_faulty, **times_s}

    def saved(self) -> dict[str, Any]:
        columns = self._columns.items()
        return {name: {key: column[i] for key, column in columns} for i, name in enumerate(self._boosters.ids)}

    def restore(self, saved: dict[str, Any]) -> None:
        for i, name in enumerate(self._boosters.ids):
            for key, value in saved.get(name, {}).items():
                self._columns[key][i] = value
