"""Simple policies to compare with."""

from collections.abc import Sequence

import numpy as np

from wqopt.arrays import Floats
from wqopt.control.assembly import Assembly
from wqopt.control.policies.policy import Observation, Policy
from wqopt.errors import InputError
from wqopt.estimation.belief import Belief
from wqopt.study.analyses import SCHEDULE, SETPOINTS
from wqopt.transport.boosters import Boosters

DESCRIPTIONS = {
    "none": "No dosing.",
    "constant": "One dose, always.",
    "setpoint": "Each booster tops its outflow up to one setpoint, at each decision.",
    SETPOINTS: "Each booster holds a setpoint of its own, with no live link.",
    SCHEDULE: "Doses by the hour, the same every day, with no live link.",
    "rules": "The paper's table of doses by deviation.",
}


def baseline(name: str, parts: Assembly, belief: Belief) -> Policy:
    settings, reference_mg_per_l = parts.study.baselines, parts.study.objective.reference_mg_per_l
    if name in (SETPOINTS, SCHEDULE):
        raise InputError(f'"{name}" needs no controller. Use it with `wqopt run` or `wqopt compare`.')
    if name == "setpoint":
        given = (settings.setpoint_mg_per_l, reference_mg_per_l, 1.0)
        return Setpoint(next(level for level in given if level is not None), parts, belief)
    if name == "rules":
        if not settings.rules or reference_mg_per_l is None:
            raise InputError('The "rules" baseline needs baselines.rules and objective.reference_mg_per_l.')
        if not parts.study.sensor_names:
            raise InputError('The "rules" baseline needs a sensor.')
        return Rules(settings.rules, reference_mg_per_l, belief)
    return Constant(settings.constant_dose_mg_per_l if name == "constant" else 0.0, parts.boosters)


class Baseline(Policy):
    """It answers in doses even for a setpoint station, whose setting is then the residual that they would give."""


class Constant(Baseline):
    def __init__(self, mg_per_l: float, boosters: Boosters) -> None:
        self._settings = boosters.settings(constant_doses(boosters, mg_per_l))

    def decide(self, observation: Observation) -> dict[str, float]:
        return self._settings


class Setpoint(Baseline):
    """It asks the controller's model what the boosters' outflows will be before the next decision."""

    def __init__(self, mg_per_l: float, parts: Assembly, belief: Belief) -> None:
        self._mg_per_l, self._parts, self._belief = mg_per_l, parts, belief

    def decide(self, observation: Observation) -> dict[str, float]:
        ahead = self._belief.outflows(observation.time_s + self._parts.study.interval_at(observation.time_s))
        setpoints = np.full(len(observation.boosters), self._mg_per_l)
        return self._parts.boosters.settings(ahead.topping_up(setpoints, 0 * setpoints))


class Rules(Baseline):
    """It goes by the estimate at the sensors, which has no gaps and is screened for faults."""

    def __init__(self, table: Sequence[tuple[float, float]], reference_mg_per_l: float, belief: Belief) -> None:
        self._deviations, self._doses = np.array([*sorted(table), (np.inf, 0.0)]).T
        self._reference_mg_per_l, self._belief = reference_mg_per_l, belief

    def decide(self, observation: Observation) -> dict[str, float]:
        water = self._belief.water
        deviation = water.at_sensors.mean() - self._reference_mg_per_l
        row = np.searchsorted(self._deviations, deviation, "right")
        return dict.fromkeys(observation.boosters, float(self._doses[row]))


def constant_doses(boosters: Boosters, mg_per_l: float) -> Floats:
    """What adds that much at each booster's mean flow, in the model's mg/L."""
    return mg_per_l * np.where(boosters.is_mass, boosters.mean_outflow_m3_per_s / boosters.carrier_m3_per_s, 1.0)
