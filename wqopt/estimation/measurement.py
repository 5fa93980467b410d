"""The measurement model: what the instruments should show under θ.

A sensor reads    y = model(θ) + LOCAL + APPROACH × ∂y/∂DECAY + OFFSET + noise
A pump reports    given = PUMP × setting + noise
"""

from typing import Any, NamedTuple

import numpy as np

from wqopt.arrays import Floats, Ints
from wqopt.estimation.kalman import FAR
from wqopt.estimation.parameters import APPROACH, DECAY, GAIN, INLET, LOCAL, OFFSET, PUMP
from wqopt.estimation.sensitivities import Leg, Model, Sensitivities, Travel
from wqopt.estimation.sites import Sites

_METER_SHARE, _METER_MG_PER_L = 0.03, 0.005
"""The error of a pump's flow meter: a share of its dose, and a floor."""
_FLOW_SHARE = 0.15
"""The error of the flow that dilutes a mass booster's dose."""
_NOTICEABLE = 0.1
"""A change shows first at a sensor that gets at least this share of its largest effect."""


class Linearised(NamedTuple):
    """Each has a row for each signal."""

    expected: Floats
    H: Floats
    R: Floats
    """The diagonal."""


def _meter_errors(asked: Floats) -> Floats:
    return np.hypot(_METER_MG_PER_L, _METER_SHARE * asked)


class Measurement:
    def __init__(self, model: Model, runs: Sensitivities, sites: Sites, noise_mg_per_l: float) -> None:
        self._parameters, self._runs, self._sites = model.parameters, runs, sites
        self.noise_mg_per_l = noise_mg_per_l
        self._dose_errors = _FLOW_SHARE * model.transport.boosters.is_mass
        self._local_weights = np.ones(len(sites))
        """By sensor: how much of its LOCAL error is in its water. Only part of that may be from a measured supply."""
        self.is_held = np.zeros(len(sites), bool)
        """By sensor: whether a station has kept its water at a setpoint, with a dose that is not known."""
        self._shows_at_once = np.zeros(len(model.parameters), bool)
        """By parameter: the decay, which acts everywhere, and the gain of a booster that has a sensor."""
        self._shows_at_once[np.r_[model.parameters[DECAY], model.parameters[GAIN][sites.has_own]]] = True
        self._fed = np.zeros(len(sites))
        """By sensor: what its own readings added to the model's supply in the last leg."""

    def follow(self, leg: Leg) -> None:
        """The model has just been run through it."""
        inlets = self._sites.inlets
        if not inlets.size:
            return
        self._local_weights[inlets] = self._sites.supply_shares(leg.last_period)[inlets]
        self._fed[inlets] = self._local_weights[inlets] * list(self._runs.state.supply_excess.values())

    @property
    def modelled(self) -> Floats:
        """At the sensors, without any local error."""
        return self._runs.state.x[self._sites.rows] - self._fed

    def added_by_boosters(self, theta: Floats) -> Floats:
        """The mg/L that each one's last dose added to its outflow."""
        return self._runs.dosed * theta[self._parameters[GAIN]]

    def arriving(self, theta: Floats) -> Floats:
        """The model's water at each sensor, without the dose of a booster there."""
        return np.maximum(self.modelled - self._sites.at_sensors(self.added_by_boosters(theta)), 0)

    def water(self, theta: Floats) -> Linearised:
        """What the sensors would read without their offsets."""
        parameters, sites, each = self._parameters, self._sites, np.arange(len(self._sites))
        H = np.zeros((len(sites), len(parameters)))
        H[each, parameters[LOCAL]] = self._local_weights
        H[each, parameters[APPROACH]] = self._runs.slopes[parameters[DECAY][0], sites.rows]
        expected = self.modelled + H @ theta
        H[:, : parameters.acting] = self._runs.slopes[:, sites.rows].T
        if self.is_held.any():  # such a reading is the same whatever the water that arrives
            upstream = np.setdiff1d(np.arange(parameters.acting), parameters[GAIN])
            H[np.ix_(self.is_held, np.r_[upstream, parameters[APPROACH]])] = 0
        H[sites.inlets, parameters[INLET]] = 0  # the LOCAL error of a supply is whatever its sensor reads
        R = self.noise_mg_per_l**2 + sites.at_sensors(self._dose_errors * self.added_by_boosters(theta)) ** 2
        return Linearised(expected, H, R)

    def _pumps(self, theta: Floats, asked: Floats) -> Linearised:
        H = np.zeros((len(asked), len(theta)))
        H[np.arange(len(asked)), self._parameters[PUMP]] = asked
        return Linearised(H @ theta, H, _meter_errors(asked) ** 2)

    def signals(self, theta: Floats, asked: Floats) -> Linearised:
        """The sensors, and then the pumps' reports."""
        (expected, H, R), offsets = self.water(theta), self._parameters[OFFSET]
        H[np.arange(len(offsets)), offsets] = 1
        both = zip((expected + theta[offsets], H, R), self._pumps(theta, asked), strict=True)
        return Linearised(*map(np.concatenate, both))

    def pumped(self, theta: Floats, asked: Floats, given: Floats) -> Floats:
        """The doses that left the pumps. A report within its meter's noise says less than all the reports before it."""
        expected = asked * theta[self._parameters[PUMP]]
        return np.where(abs(given - expected) > FAR * _meter_errors(asked), given, expected)

    def travel(self, timed: Ints, rows: Ints) -> Travel:
        """With the delays counted from when a change shows at the first sensor. It cannot be known any sooner."""
        sites = self._sites
        seen = self._runs.travel(timed, sites.rows)
        effects = abs(seen.travelling) * ~sites.is_inlet
        is_noticeable = effects >= _NOTICEABLE * effects.max(axis=1, keepdims=True, initial=0)
        first_s = seen.delay_s.min(axis=1, where=is_noticeable, initial=np.inf)
        first_s[self._shows_at_once[timed]] = 0
        travel = seen if rows is sites.rows else self._runs.travel(timed, rows)
        return travel._replace(delay_s=np.maximum(travel.delay_s - first_s[:, None], 0))

    def travel_to_sensors(self) -> Travel:
        """By every parameter and sensor."""
        sites, timed = self._sites, self._runs.timed
        travel = Travel(*np.zeros((3, len(self._parameters), len(sites))))
        for whole, part in zip(travel, self.travel(timed, sites.rows), strict=True):
            whole[timed] = part
        travel.travelling[self._parameters[INLET], sites.inlets] = 0
        return travel

    def saved(self) -> dict[str, Any]:
        return {"local_weights": self._local_weights, "fed": self._fed}

    def restore(self, saved: dict[str, Any]) -> None:
        self._local_weights, self._fed = saved["local_weights"], saved["fed"]
