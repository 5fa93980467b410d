"""When each hypothesis can begin, when it must end, and what sizes it can have."""

from typing import Any

import numpy as np

from wqopt.arrays import Floats, Ints, Mask
from wqopt.estimation.hypotheses import NONE, RAMP_EVERY_S, Causes, Fault, Kinds, reached
from wqopt.estimation.likelihood import LikelihoodTest, Prior
from wqopt.estimation.parameters import LOCAL, Parameters
from wqopt.estimation.signatures import Scene


class Onsets:
    def __init__(self, test: LikelihoodTest, causes: Causes, kinds: Kinds, parameters: Parameters) -> None:
        self._test, self._causes, self._kinds, self._local = test, causes, kinds, parameters[LOCAL]
        self.partners = np.zeros(test.size.shape, np.int64)
        """By onset and cause: the other sensor of a swapped pair."""
        self._least, self._most = np.zeros(test.size.shape), np.full(test.size.shape, np.inf)
        """By onset and cause: the range of sizes that is physically possible."""
        self.is_idle: Mask = np.zeros(len(parameters), bool)
        """By parameter: whether it is of a supply that has given no water since the last step."""

        is_jump, self._has_parameter = causes.are(Fault.JUMP), causes.parameter != NONE
        self._lowest = np.where(is_jump, parameters.lowest[causes.parameter], -np.inf)
        self._lowest[causes.are(Fault.OTHER_WATER)] = -1
        self._highest = np.where(is_jump, parameters.highest[causes.parameter], np.inf)
        self._is_known = causes.deviation == 0
        self._known_values = np.where(causes.are(Fault.DEAD), 0.0, 1.0)
        """What a fault of known size leads to. One without a parameter goes from 0 to 1."""
        self._is_blind = causes.are(Fault.BLOCKED, Fault.STUCK, Fault.SWAPPED, Fault.NO_CHLORINE)
        self._is_swap = causes.are(Fault.SWAPPED)

    def end_the_impossible(self, scene: Scene) -> None:
        """A stuck sensor's reading has moved, or water has stood still for longer than it could."""
        test, stuck, standing = self._test, self._kinds.stuck, self._kinds.standing
        test.is_live[:, stuck] &= np.isnan(scene.readings) | ~np.isnan(scene.repeats)
        test.is_live[:, standing] &= scene.time_s - test.onset_s[:, standing] <= scene.standing_s

    def start(self, scene: Scene) -> None:
        """Begin a hypothesis for each fault that may have begun since the last step."""
        causes, test = self._causes, self._test
        present = scene.theta[causes.parameter] * self._has_parameter
        prior = Prior((self._known_values - present) * self._is_known, causes.deviation)
        onsets, due = test.start(self._due(scene), scene.time_s - scene.elapsed_s, prior)
        self._least[onsets, due], self._most[onsets, due] = (
            (self._lowest - present)[due],
            (self._highest - present)[due],
        )

        # A sensor that no longer shows the model's water no longer shows that water's local error either.
        is_blind, is_swap = self._is_blind[due], self._is_swap[due]
        self._lose_local_errors(onsets[is_blind], due[is_blind], causes.sensor[due[is_blind]], scene.theta)
        if is_swap.any():
            onsets, swaps = onsets[is_swap], due[is_swap]
            self.partners[onsets, swaps] = partners = _likeliest_partners(scene)[causes.sensor[swaps]]
            self._lose_local_errors(onsets, swaps, partners, scene.theta)

    def _due(self, scene: Scene) -> Ints:
        causes, kinds, is_read = self._causes, self._kinds, ~np.isnan(scene.readings)
        starts_ramps = scene.time_s // RAMP_EVERY_S != (scene.time_s - scene.elapsed_s) // RAMP_EVERY_S
        is_due = (~causes.is_ramp | starts_ramps) & ~(self.is_idle[causes.parameter] & self._has_parameter)
        is_due[kinds.stuck] = ~np.isnan(scene.repeats)
        is_due[kinds.standing] = scene.standing_s > 0
        is_due[kinds.swapped] = is_read & (np.count_nonzero(is_read) > 1)
        return is_due.nonzero()[0]

    def _lose_local_errors(self, onsets: Ints, causes: Ints, sensors: Ints, theta: Floats) -> None:
        local = self._local[sensors]
        self._test.taken_up[onsets, causes, local] = theta[local]

    def keep_sizes_possible(self, now: float) -> None:
        test = self._test
        so_far = reached(now - test.onset_s, 0.0, self._causes.is_ramp) + np.finfo(float).eps
        test.size = np.minimum(np.maximum(test.size, self._least / so_far), self._most / so_far)

    def saved(self) -> dict[str, Any]:
        return {"partners": self.partners, "least": self._least, "most": self._most}

    def restore(self, saved: dict[str, Any]) -> None:
        self.partners, self._least, self._most = saved["partners"], saved["least"], saved["most"]


def _likeliest_partners(scene: Scene) -> Ints:
    """By sensor: the other with which an exchange of readings would fit the model best."""
    misses = (scene.readings[:, None] - scene.modelled) ** 2
    misses = np.fmin(misses + misses.T, np.inf)
    misses.flat[:: len(misses) + 1] = np.inf
    return misses.argmin(axis=1)
