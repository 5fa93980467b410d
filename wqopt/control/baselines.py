"""Simple policies to compare with. Each gives doses in the model's mg/L."""

from collections.abc import Callable

import numpy as np

from wqopt.arrays import Floats
from wqopt.control.outflows import Outflows
from wqopt.errors import InputError
from wqopt.study.analyses import SCHEDULE, SETPOINTS, Baselines
from wqopt.transport.boosters import Boosters

Baseline = Callable[[Outflows, Floats], Floats]
"""From the coming interval and the sensors' readings to doses."""

DESCRIPTIONS = {
    "none": "No dosing.",
    "constant": "One dose, always.",
    "setpoint": "Each booster tops its outflow up to one setpoint, at each decision.",
    SETPOINTS: "Each booster holds a setpoint of its own, with no live link.",
    SCHEDULE: "Doses by the hour, the same every day, with no live link.",
    "rules": "The paper's table of doses by deviation.",
}


def baseline(name: str, settings: Baselines, boosters: Boosters, reference_mg_per_l: float | None) -> Baseline:
    if name == "setpoint":
        given = (settings.setpoint_mg_per_l, reference_mg_per_l, 1.0)
        setpoint = next(level for level in given if level is not None)
        return lambda ahead, _: _top_up(ahead, setpoint)
    if name == "rules":
        if not settings.rules or reference_mg_per_l is None:
            raise InputError('The "rules" baseline needs baselines.rules and objective.reference_mg_per_l.')
        deviations, doses = np.array([*sorted(settings.rules), (np.inf, 0.0)]).T

        def by_table(_: Outflows, readings: Floats) -> Floats:
            if not len(readings):
                raise InputError('The "rules" baseline needs a sensor.')
            row = np.searchsorted(deviations, readings.mean() - reference_mg_per_l, "right")
            return doses[row] / boosters.per_dose

        return by_table
    if name in (SETPOINTS, SCHEDULE):
        raise InputError(f'"{name}" needs no controller. Use it with `wqopt run` or `wqopt compare`.')
    constant = constant_doses(boosters, settings.constant_dose_mg_per_l if name == "constant" else 0.0)
    return lambda *_: constant


def constant_doses(boosters: Boosters, mg_per_l: float) -> Floats:
    """What adds that much at each booster's mean flow."""
    return mg_per_l * np.where(boosters.is_mass, boosters.mean_outflow_m3_per_s / boosters.carrier_m3_per_s, 1.0)


def _top_up(ahead: Outflows, setpoint_mg_per_l: float) -> Floats:
    """Doses that bring each outflow's mean over the interval to the setpoint."""
    free, gain = ahead.response
    flowing = (np.einsum("kjj->kj", gain) > 0) * np.diff(ahead.edges)[:, None]
    wanted, effect = np.sum(flowing * (setpoint_mg_per_l - free), axis=0), np.einsum("kj,kji->ji", flowing, gain)
    doses = np.zeros(len(wanted))
    for _ in doses:  # a booster may be downstream of all the others
        for j in np.flatnonzero(effect.diagonal()):
            doses[j] = max(doses[j] + (wanted[j] - effect[j] @ doses) / effect[j, j], 0)
    return doses
