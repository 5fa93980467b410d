"""What each hypothesis says of one step's readings. Arrays are by onset, cause and signal.

The signals are the sensors, and then the doses that the pumps report.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wqopt.arrays import Floats, Ints, Mask
from wqopt.estimation.hypotheses import NONE, Causes, Fault, reached
from wqopt.estimation.kalman import log_density
from wqopt.estimation.likelihood import ONSETS, LikelihoodTest, Predictions
from wqopt.estimation.parameters import DECAY, LOCAL, OFFSET, PUMP, Parameters
from wqopt.estimation.sensitivities import Travel
from wqopt.estimation.sensors import WILD_LOG_DENSITY

_UNKNOWN = 1e6
"""A variance under which the model says nothing of a reading."""


class Scene(NamedTuple):
    """A step, before the filter takes its readings. Arrays are by sensor, unless they say otherwise."""

    time_s: float
    elapsed_s: float
    theta: Floats
    readings: Floats
    """NaN where the filter takes none."""
    repeats: Floats
    """Nats for a stuck sensor if the reading is the same as the last, and otherwise NaN."""
    modelled: Floats
    added: Floats
    """The part of that which is the dose of a booster at the sensor."""
    asked: Floats
    """By booster."""
    standing_s: Floats
    """How long the water could stand still without the controller knowing."""
    noise_mg_per_l: float
    noise_variances: Floats
    """With that of the dose."""
    volatility: Callable[[Floats], Floats]
    """The process noise that some local errors bring about."""
    travel: Travel
    """By every parameter and sensor. Delays count from when a change shows at the first sensor."""


class _OwnSensors:
    """The causes of some faults, in that order, and the sensor of each."""

    def __init__(self, causes: Causes, *faults: Fault) -> None:
        self.causes = np.concatenate([np.flatnonzero(causes.are(fault)) for fault in faults])
        self.sensors = causes.sensor[self.causes]


class Signatures:
    def __init__(self, parameters: Parameters, causes: Causes) -> None:
        self._parameters, self._causes = parameters, causes
        self._changes = np.flatnonzero(causes.parameter != NONE)
        """The causes that change a parameter."""
        self._changed, self._is_ramp = causes.parameter[self._changes], causes.is_ramp[self._changes, None]
        self._has_a_front = ~np.isin(self._changed, parameters[DECAY])[:, None] & ~self._is_ramp
        self._swaps = _OwnSensors(causes, Fault.SWAPPED)
        self._other_water = _OwnSensors(causes, Fault.OTHER_WATER)
        self._shifting = _OwnSensors(causes, Fault.NO_CHLORINE, Fault.STANDING, Fault.BLOCKED, Fault.STUCK)
        self._unrelated = _OwnSensors(causes, Fault.WILD, Fault.BLOCKED, Fault.NO_CHLORINE)
        self._self_evident = _OwnSensors(
            causes, Fault.WILD, Fault.BLOCKED, Fault.STANDING, Fault.STUCK, Fault.NO_CHLORINE
        )
        self._is_equipment = (causes.sensor != NONE) & ~causes.are(Fault.OTHER_WATER)

    def predictions(self, scene: Scene, test: LikelihoodTest, partners: Ints) -> Predictions:
        """`partners` is by onset and cause: the other sensor of a swapped pair."""
        m, is_silent = np.zeros(test.by_signal.shape), np.zeros(test.by_signal.shape, bool)
        age_s = scene.time_s - test.onset_s
        self._of_parameters(scene, age_s[:, self._changes, None], m, is_silent)
        self._at_one_sensor(scene, age_s, m)
        self._of_swaps(scene.modelled, partners, m)
        densities = self._own_densities(scene, m.shape[1:])
        penalties = self._penalties(scene, test, m, densities)
        return Predictions(m, self._extra_variances(scene, test), densities, is_silent, *penalties)

    def _of_parameters(self, scene: Scene, age_s: Floats, m: Floats, is_silent: Mask) -> None:
        """A jump's front reaches a sensor downstream at a time that is only roughly known. Decay has no front."""
        parameters, sensors, is_ramp = self._parameters, len(scene.modelled), self._is_ramp
        at_once = np.zeros((len(parameters), m.shape[2]))
        at_once[:, :sensors] = scene.travel.direct
        at_once[parameters[OFFSET], np.arange(sensors)] = 1
        at_once[parameters[PUMP], np.arange(sensors, m.shape[2])] = scene.asked
        direct, travelling, delay_s = (each[self._changed] for each in (at_once, *scene.travel[1:]))

        arrived, changes = reached(age_s, delay_s, is_ramp), direct * reached(age_s, 0.0, is_ramp)
        changes[:, :, :sensors] += travelling * arrived
        m[:, self._changes] = changes
        is_front = self._has_a_front & (delay_s > 0) & (abs(travelling) > abs(direct[:, :sensors]))
        is_due = (arrived > 0) & (reached(age_s - scene.elapsed_s, delay_s, is_ramp) < 1)
        is_silent[:, self._changes, :sensors] = is_due & is_front

    def _at_one_sensor(self, scene: Scene, age_s: Floats, m: Floats) -> None:
        arriving, other, shifting = scene.modelled - scene.added, self._other_water, self._shifting
        so_far = reached(age_s[:, other.causes], 0.0, self._causes.is_ramp[other.causes])
        m[:, other.causes, other.sensors] = arriving[other.sensors] * so_far
        stuck = np.where(np.isnan(scene.readings), 0.0, scene.readings - scene.modelled)
        m[:, shifting.causes, shifting.sensors] = np.concatenate([-arriving, -scene.added, -scene.modelled, stuck])

    def _of_swaps(self, modelled: Floats, partners: Ints, m: Floats) -> None:
        onsets, swaps, ours = np.arange(ONSETS)[:, None], self._swaps.causes, self._swaps.sensors
        theirs = partners[:, swaps]
        difference = modelled[theirs] - modelled[ours]
        m[onsets, swaps, theirs], m[onsets, swaps, ours] = -difference, difference

    def _own_densities(self, scene: Scene, shape: tuple[int, ...]) -> Floats:
        """An analyser's zero is about as far off as its noise, which doubles the variance. Standing water loses its
        chlorine as a blocked sample does.
        """
        at_zero = log_density(scene.readings, 2 * scene.noise_mg_per_l**2)
        stuck = np.where(np.isnan(scene.repeats) | (scene.readings != 0), np.nan, at_zero)
        only_the_dose = log_density(scene.readings - scene.added, 2 * scene.noise_variances)
        wild, densities = np.full(len(at_zero), WILD_LOG_DENSITY), np.full(shape, np.nan)
        by_cause = np.concatenate([wild, at_zero, at_zero, stuck, only_the_dose])
        densities[self._self_evident.causes, self._self_evident.sensors] = by_cause
        return densities

    def _extra_variances(self, scene: Scene, test: LikelihoodTest) -> Floats:
        """A hypothesis that explains a local error also takes away the volatility which that error implied."""
        local, extra = self._parameters[LOCAL], np.zeros(test.by_signal.shape)
        errors = scene.theta[local] - test.size[:, :, None] * test.taken_up[:, :, local]
        extra[:, :, : len(local)] = scene.volatility(errors) - scene.volatility(scene.theta[local])
        extra[:, self._unrelated.causes, self._unrelated.sensors] = _UNKNOWN
        return extra

    def _penalties(self, scene: Scene, test: LikelihoodTest, m: Floats, own_densities: Floats) -> tuple[Floats, Floats]:
        """No water arrives with less than no chlorine, so only equipment can explain a reading below the dose."""
        penalties, healthy, deviations = np.zeros(m.shape), np.zeros(m.shape[2]), np.sqrt(scene.noise_variances)
        most_arriving = scene.readings - scene.added - scene.theta[self._parameters[OFFSET]] + 2 * deviations
        for sensor in (most_arriving < 0).nonzero()[0]:
            # A size that is still unsure gets the benefit of the doubt.
            explained = self._is_equipment * (test.size - np.sqrt(test.size_variance)) * m[:, :, sensor]
            lacking = np.minimum(most_arriving[sensor] - explained, 0) / deviations[sensor]
            of_faults = log_density(lacking, 1.0) - log_density(0.0, 1.0)
            penalties[:, :, sensor] = np.where(np.isnan(own_densities[:, sensor]), of_faults, 0.0)
            healthy[sensor] = log_density(most_arriving[sensor] / deviations[sensor], 1.0) - log_density(0.0, 1.0)
        return penalties, healthy
