"""The extended Kalman filter over θ: its time update, its measurement update, and what it does about a fault.

The model is linearised by its sensitivities, which also carry each change of θ into all of its water.
"""

from typing import Any, NamedTuple

import numpy as np

from wqopt.arrays import Floats, Mask
from wqopt.estimation.faults import MEMORY_S, FaultTest, Finding, Hypothesis
from wqopt.estimation.hypotheses import Fault
from wqopt.estimation.kalman import FAR, NO_STATE, Kalman
from wqopt.estimation.measurement import Measurement
from wqopt.estimation.mismatch import LocalNoise, starting_error
from wqopt.estimation.parameters import DECAY, LOCAL, START, SUPPLY
from wqopt.estimation.sensitivities import Leg, Model, Sensitivities
from wqopt.estimation.signatures import Scene
from wqopt.estimation.sites import Sites

_AFTER_A_JUMP = 0.3
"""A jump's size stays uncertain by this share, since a signature is only linear, and a steady change goes on."""
_REPEAT_NATS, _ZERO_NATS = 1.5, float(np.log(2))
"""What an exact repeat says for a stuck sensor. Noise is clipped at zero, so half the readings of no chlorine are 0."""


class Dosing(NamedTuple):
    """What is known of the boosters since the last step."""

    asked: Floats
    given: Floats
    """NaN where a pump has not reported."""
    is_inferred: Mask
    """Whether it is a setpoint station whose dose is only what the model says that its water lacked."""
    standing_s: Floats
    """How long each one's water could stand still without the controller knowing."""
    is_model_wrong: bool
    """Whether the telemetry has lately contradicted its flows, or the sensors its water."""


class Outcome(NamedTuple):
    moved: Floats
    """The mg/L by which each state of the model was corrected."""
    accepted: Finding | None
    """The fault that was found, and taken into θ."""


class Filter:
    def __init__(self, model: Model, sites: Sites, noise_mg_per_l: float, is_adaptive: bool) -> None:
        self._model, self._sites = model, sites
        self.parameters = parameters = model.parameters
        self.runs, self.test = Sensitivities(model, is_adaptive), FaultTest(parameters, sites)
        self.measurement = Measurement(model, self.runs, sites, noise_mg_per_l)
        self._local_noise = LocalNoise(self.measurement.modelled, ~sites.is_inlet)
        self._prior_variance = parameters.deviation**2
        self._prior_variance[parameters[LOCAL]] = self._local_noise.lasting
        self.kalman = Kalman(parameters.nominal.copy(), np.diag(self._prior_variance))
        self.unsettled: list[Finding] = []
        """What the test has found, and cannot act on: two causes fit, or the cause lies outside the model."""
        self._held = np.zeros((len(sites) + len(sites.own), len(parameters)), bool)
        """By signal and parameter."""
        self._jumping = np.r_[parameters[LOCAL], np.full(len(sites.own), NO_STATE)]
        """By signal: the state that takes up a large innovation."""

    @property
    def theta(self) -> Floats:
        return self.kalman.mean

    def at_sensors(self) -> tuple[Floats, Floats]:
        """The estimate of the water there, and its variance."""
        expected, H, _ = self.measurement.water(self.theta)
        return expected, self.kalman.variances(H)

    @property
    def _starting(self) -> Floats:
        """By sensor: what is left there of the error of the water at time 0."""
        start = self.parameters[START][0]
        at_first = starting_error(self.theta[start], self.kalman.covariance[start, start])
        return at_first * self.runs.slopes[start, self._sites.rows]

    def predict(self, leg: Leg, is_model_wrong: bool) -> None:
        """The time update. What has been learnt grows less sure, but only a local error is expected to end.

        The decay that suits a wrong model best changes with the water, so then it is unsure again within days.
        """
        parameters, sites, theta = self.parameters, self._sites, self.theta
        self.runs.advance(theta, leg)
        self.measurement.follow(leg)

        kept, local = np.exp(-leg.elapsed_s / parameters.memory_s), parameters[LOCAL]
        Q = (1 - kept**2) * parameters.deviation**2
        Q[parameters[DECAY]] += is_model_wrong * DECAY.deviation**2 * min(leg.elapsed_s / MEMORY_S, 1)
        Q[local] = self._local_noise.step(self.measurement.arriving(theta), self._starting, theta[local], leg.elapsed_s)
        centre = theta.copy()
        centre[local[~sites.is_inlet]] = 0
        self.kalman.predict(centre, kept, Q)
        self.test.predict(kept, leg.elapsed_s, parameters.is_idle(leg.passage.hydraulics))

    def correct(self, readings: Floats, is_repeat: Mask, dosing: Dosing, elapsed_s: float) -> Outcome:
        """The measurement update, and then the fault test. A reading `is_repeat` if it is exactly the last one."""
        parameters, before, slopes = self.parameters, self.theta, self.runs.slopes
        self._take(readings, is_repeat, dosing, elapsed_s)
        self.unsettled = self.test.findings(self.runs.state.time_s, ~np.isnan(readings))
        accepted = next((each for each in self.unsettled if each.is_settled), None)
        if accepted:
            self._accept(accepted.best)
        self.kalman.mean = self.theta.clip(parameters.lowest, parameters.highest)
        moved = ((self.theta - before)[: parameters.acting].astype(slopes.dtype) @ slopes).astype(float)
        if accepted and accepted.best.parameter in self.runs.timed:
            moved -= self._confine(accepted.best)
        self._model.shift(self.runs.state, moved)
        self._hold_back()
        return Outcome(moved, accepted)

    def _take(self, readings: Floats, is_repeat: Mask, dosing: Dosing, elapsed_s: float) -> None:
        local, (expected, H, R) = self.parameters[LOCAL], self.measurement.signals(self.theta, dosing.asked)
        errors = np.concatenate([readings, dosing.given]) - expected
        signals = np.flatnonzero(~np.isnan(errors))
        scene = self._scene(readings, is_repeat, dosing, elapsed_s, R[: len(local)])
        held = self._held[signals] if self._held.any() else None
        done = self.kalman.correct(H[signals], errors[signals], R[signals], self._jumping[signals], held)
        self.test.weigh(scene, done, signals, dosing.is_model_wrong)

        is_read = ~np.isnan(readings)
        count = np.count_nonzero(is_read)
        self._local_noise.learn(is_read, done.innovations[:count], done.variances[:count], elapsed_s)

    def _scene(self, readings: Floats, is_repeat: Mask, dosing: Dosing, elapsed_s: float, R: Floats) -> Scene:
        measurement, sites = self.measurement, self._sites
        return Scene(
            time_s=self.runs.state.time_s,
            elapsed_s=elapsed_s,
            theta=self.theta,
            readings=readings,
            repeats=self._evidence_of_repeats(readings, is_repeat),
            modelled=measurement.modelled,
            added=sites.at_sensors(measurement.added_by_boosters(self.theta)),
            asked=dosing.asked,
            standing_s=sites.at_sensors(dosing.standing_s),
            noise_mg_per_l=measurement.noise_mg_per_l,
            noise_variances=R,
            volatility=self._local_noise.volatility,
            travel=measurement.travel_to_sensors(),
        )

    def _evidence_of_repeats(self, readings: Floats, is_repeat: Mask) -> Floats:
        """Steady water gives repeats too, so one counts only if the model says that the reading should be another.

        It is NaN for any other reading, and during a cold start, when the model cannot say that.
        """
        is_repeat = is_repeat & (self._starting < self.measurement.noise_mg_per_l)
        if not is_repeat.any():
            return np.full(len(readings), np.nan)
        _, H, R = self.measurement.water(self.theta)
        H[:, self.parameters[LOCAL]] = 0
        deviations = np.sqrt(self.kalman.variances(H) + self._local_noise.lasting + R)
        is_far = (abs(readings - self.measurement.modelled) > FAR * deviations) & ~self._sites.is_inlet
        has_moved = abs(self._local_noise.swing) > self.measurement.noise_mg_per_l / 2
        nats = np.where(readings == 0, _ZERO_NATS, _REPEAT_NATS) * (is_far | has_moved)
        return np.where(is_repeat, nats, np.nan)

    def _accept(self, fault: Hypothesis) -> None:
        """Undo what the filter had wrongly learnt from the fault, and put the fault where it belongs."""
        self.kalman.shift(fault.direction, fault.size, fault.size_variance)
        if fault.fault == Fault.JUMP:
            self.kalman.covariance[fault.parameter, fault.parameter] += (_AFTER_A_JUMP * fault.change) ** 2
        self.test.forget()
        self.unsettled = []

    def _hold_back(self) -> None:
        """Readings that are in dispute must not teach the model something which is known not to be their cause."""
        self._held[:] = False
        for finding in self.unsettled:
            suspects = [each.parameter for each in (finding.best, *finding.rivals, *finding.less_likely)]
            others = np.setdiff1d(np.arange(self.parameters.acting), suspects)
            self._held[np.ix_(finding.signals, others)] = True

    def _confine(self, fault: Hypothesis) -> Floats:
        """Keep a jump to the water that it has reached. Return the part of its effect that lies in other water."""
        whole = self.runs.slopes[fault.parameter]
        travel = self.measurement.travel(np.array([fault.parameter]), np.arange(len(whole)))
        share = fault.reached(travel.delay_s) / fault.reached()
        self.runs.confine(fault.parameter, (travel.direct + share * travel.travelling)[0])
        return fault.change * (whole - self.runs.slopes[fault.parameter])

    def reset(self, position: int) -> None:
        """Take a parameter to be nominal again, from now on."""
        self.kalman.reset(position, self.parameters.nominal[position], self._prior_variance[position])

    @property
    def _recent(self) -> dict[str, Any]:
        return {"test": self.test, "local_noise": self._local_noise, "measurement": self.measurement}

    def saved(self) -> dict[str, Any]:
        return {
            "keys": self.parameters.keys,
            "mean": self.theta,
            "covariance": self.kalman.covariance,
            "runs": self.runs.saved(),
            "held": self._held,
            "recent": {name: part.saved() for name, part in self._recent.items()},
        }

    def restore(self, saved: dict[str, Any]) -> None:
        """A parameter that was not saved starts from its prior. What is `recent` fits only the very same ones."""
        keys, known = self.parameters.keys, {key: i for i, key in enumerate(saved["keys"])}
        self.runs.restore(saved["runs"])
        self.kalman.mean[self.parameters[SUPPLY]] = self.parameters.supply_factors(self.runs.state)
        ours = [position for position, key in enumerate(keys) if key in known]
        theirs = [known[keys[position]] for position in ours]
        self.kalman.mean[ours] = np.asarray(saved["mean"])[theirs]
        self.kalman.covariance[np.ix_(ours, ours)] = np.asarray(saved["covariance"])[np.ix_(theirs, theirs)]
        self._local_noise = LocalNoise(self.measurement.arriving(self.theta), ~self._sites.is_inlet)
        self._held = saved.get("held", self._held)
        for name, tree in saved.get("recent", {}).items():
            self._recent[name].restore(tree)
