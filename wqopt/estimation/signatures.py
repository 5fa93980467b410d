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
from wqopt.estimation.sensors import wild_log_density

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
    volatility: Callable[[Floats, Floats], Floats]
    """The process noise that some local errors, and the innovations before them, bring about."""
    innovations: Floats
    """The filter's last."""
    travel: Travel
    """By every parameter and sensor. Delays count from when a change shows at the first sensor."""


class Signatures(NamedTuple):
    scene: Scene
    parameters: Parameters
    causes: Causes
    test: LikelihoodTest
    partners: Ints
    """By onset and cause: the other sensor of a swapped pair."""

    def predictions(self) -> Predictions:
        m = self._of_parameters() + self._at_one_sensor() + self._of_swaps()
        densities = self._own_densities()
        penalties = self._penalties(m, densities)
        return Predictions(m, self._extra_variances(), densities, self._awaiting_fronts(), *penalties)

    @property
    def _age_s(self) -> Floats:
        return (self.scene.time_s - self.test.onset_s)[:, :, None]

    def _of_parameters(self) -> Floats:
        scene, parameters, causes = self.scene, self.parameters, self.causes
        sensors, pumps = len(scene.modelled), len(scene.asked)
        direct = np.c_[scene.travel.direct, np.zeros((len(parameters), pumps))]
        direct[parameters[OFFSET], np.arange(sensors)] = 1
        direct[parameters[PUMP], sensors + np.arange(pumps)] = scene.asked

        m, which = np.zeros(self.test.by_signal.shape), np.flatnonzero(causes.parameter != NONE)
        changed, age_s, is_ramp = causes.parameter[which], self._age_s[:, which], causes.is_ramp[which, None]
        arrived = reached(age_s, scene.travel.delay_s[changed], is_ramp)
        m[:, which] = direct[changed] * reached(age_s, 0.0, is_ramp)
        m[:, which, :sensors] += scene.travel.travelling[changed] * arrived
        return m

    def _awaiting_fronts(self) -> Mask:
        """A jump's front reaches a sensor downstream at a time that is only roughly known. Decay has no front."""
        scene, causes = self.scene, self.causes
        is_silent = np.zeros(self.test.by_signal.shape, bool)
        which = np.flatnonzero(~np.isin(causes.parameter, [NONE, *self.parameters[DECAY]]) & ~causes.is_ramp)
        direct, travelling, delay_s = (each[causes.parameter[which]] for each in scene.travel)
        age_s, is_step = self._age_s[:, which], np.array(False)
        is_due = (reached(age_s, delay_s, is_step) > 0) & (reached(age_s - scene.elapsed_s, delay_s, is_step) < 1)
        is_front = (delay_s > 0) & (abs(travelling) > abs(direct))
        is_silent[:, which, : len(scene.modelled)] = is_due & is_front
        return is_silent

    def _at_one_sensor(self) -> Floats:
        scene = self.scene
        by_fault = {
            Fault.OTHER_WATER: scene.modelled - scene.added,
            Fault.NO_CHLORINE: scene.added - scene.modelled,
            Fault.STANDING: -scene.added,
            Fault.BLOCKED: -scene.modelled,
            Fault.STUCK: np.nan_to_num(scene.readings - scene.modelled),
        }
        return self._on_own_sensors(by_fault, 0.0) * reached(self._age_s, 0.0, self.causes.is_ramp[:, None])

    def _of_swaps(self) -> Floats:
        m, modelled = np.zeros(self.test.by_signal.shape), self.scene.modelled
        onsets, swaps = np.arange(ONSETS)[:, None], np.flatnonzero(self.causes.are(Fault.SWAPPED))
        ours, theirs = self.causes.sensor[swaps], self.partners[:, swaps]
        m[onsets, swaps, theirs] = modelled[ours] - modelled[theirs]
        m[onsets, swaps, ours] = modelled[theirs] - modelled[ours]
        return m

    def _on_own_sensors(self, by_fault: dict[Fault, Floats], elsewhere: float) -> Floats:
        """By cause and signal: for the causes of some faults, a value by sensor, each at the cause's own."""
        values = np.full(self.test.by_signal.shape[1:], elsewhere)
        for fault, by_sensor in by_fault.items():
            which = np.flatnonzero(self.causes.are(fault))
            values[which, self.causes.sensor[which]] = by_sensor[self.causes.sensor[which]]
        return values

    def _own_densities(self) -> Floats:
        """An analyser's zero is about as far off as its noise, which doubles the variance. Standing water loses its
        chlorine as a blocked sample does.
        """
        scene = self.scene
        at_zero = log_density(scene.readings, np.array(2 * scene.noise_mg_per_l**2))
        by_fault = {
            Fault.WILD: wild_log_density(scene.readings),
            Fault.BLOCKED: at_zero,
            Fault.STANDING: at_zero,
            Fault.STUCK: np.where((scene.repeats >= 0) & (scene.readings == 0), at_zero, np.nan),
            Fault.NO_CHLORINE: log_density(scene.readings - scene.added, 2 * scene.noise_variances),
        }
        return self._on_own_sensors(by_fault, np.nan)

    def _extra_variances(self) -> Floats:
        """A hypothesis that explains a local error also takes away the volatility which that error implied."""
        scene, test, local = self.scene, self.test, self.parameters[LOCAL]
        errors = scene.theta[local] - test.size[:, :, None] * test.taken_up[:, :, local]
        extra = np.zeros(test.by_signal.shape)
        extra[:, :, : len(local)] = scene.volatility(errors, test.unexplained[:, :, : len(local)])
        extra[:, :, : len(local)] -= scene.volatility(scene.theta[local], scene.innovations)
        ignore_the_model = dict.fromkeys((Fault.WILD, Fault.BLOCKED, Fault.NO_CHLORINE), np.full(len(local), _UNKNOWN))
        return extra + self._on_own_sensors(ignore_the_model, 0.0)

    def _penalties(self, m: Floats, own_densities: Floats) -> tuple[Floats, Floats]:
        """No water arrives with less than no chlorine, so only equipment can explain a reading below the dose."""
        scene, causes, test = self.scene, self.causes, self.test
        arriving = np.r_[scene.readings - scene.added - scene.theta[self.parameters[OFFSET]], 0 * scene.asked]
        variances = np.r_[scene.noise_variances, np.ones(len(scene.asked))]

        def penalty(mg_per_l: Floats) -> Floats:
            beyond_noise = np.minimum(mg_per_l + 2 * np.sqrt(variances), 0)
            return log_density(beyond_noise, variances) - log_density(0 * variances, variances)

        is_equipment = (causes.sensor != NONE) & ~causes.are(Fault.OTHER_WATER)
        sizes = test.size - np.sqrt(test.size_variance)  # a size that is still unsure gets the benefit of the doubt
        penalties = penalty(arriving - (is_equipment * sizes)[:, :, None] * m)
        return np.where(np.isnan(own_densities), penalties, 0.0), penalty(arriving)
