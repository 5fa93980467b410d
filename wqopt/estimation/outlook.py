"""The estimate as users see it: a table by node, with an interval."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from wqopt.arrays import Floats
from wqopt.errors import InputError
from wqopt.estimation.belief import Belief
from wqopt.estimation.estimator import Estimator
from wqopt.estimation.intervals import Z_SCORE
from wqopt.estimation.parameters import OFFSET
from wqopt.estimation.sensitivities import Leg
from wqopt.study.control import Control
from wqopt.support.durations import clock
from wqopt.transport.state import Samples


def at_sensors(water: Estimator) -> tuple[Floats, Floats]:
    """The water there, and its standard deviation.

    The offset that the filter ascribes to a sensor may be the model's error instead, so that counts as an error too.
    Nor is the water known better than a sensor is calibrated.
    """
    offsets = water.filter.theta[water.filter.parameters[OFFSET]]
    return water.at_sensors, np.sqrt(water.filter.at_sensors()[1] + offsets**2 + OFFSET.deviation**2)


def present(water: Estimator) -> pd.DataFrame:
    """At a sensor, the filter knows the water better than the model's error would suggest."""
    count, rows = len(water.transport.network.node_ids), water.sites.rows
    levels, deviations = water.state.x[:count].copy(), water.uncertainty.now()
    is_node = water.sites.is_node
    levels[rows[is_node]], known_within = (each[is_node] for each in at_sensors(water))
    if water.is_adaptive:
        deviations[rows[is_node]] = known_within
    return _table(water, levels, deviations)


class Course(NamedTuple):
    """The estimate at some later times. The arrays are by time and node."""

    time_s: Floats
    mg_per_l: Floats
    deviations: Floats


def course(
    belief: Belief, ahead_s: float, every_s: float, control: Control, doses_at: Callable[[Floats], Floats]
) -> Course:
    """`doses_at` gives what the pumps will give from each of some times on."""
    water, forecast, now = belief.water, belief.flows.forecast, belief.time_s
    hydraulics = forecast.window(now, now + ahead_s)
    if hydraulics.end_s < now + ahead_s:
        raise InputError(f"ahead: the flows are known only until {clock(hydraulics.end_s)}. {forecast.run.stopped}.")
    edges = water.transport.edges(hydraulics, now, now + ahead_s, control.block, control.interval)
    is_wanted = np.diff((edges - now) // every_s) > 0
    is_wanted[-1] = True
    count, bias, time_s = len(water.transport.network.node_ids), water.bias, edges[1:][is_wanted]
    found = water.uncertainty.ahead(
        Leg(water.transport.passage(hydraulics, edges), doses_at(edges[:-1])), Samples.each(np.arange(count), is_wanted)
    )
    levels, deviations = (each.reshape(-1, count) for each in found)
    return Course(time_s, levels + np.outer(np.exp((now - time_s) / bias.fade_s), bias.mg_per_l[:count]), deviations)


def after(belief: Belief, ahead_s: float, control: Control, doses_at: Callable[[Floats], Floats]) -> pd.DataFrame:
    _, levels, deviations = course(belief, ahead_s, np.inf, control, doses_at)
    return _table(belief.water, levels[-1], deviations[-1])


def _table(water: Estimator, levels: Floats, deviations: Floats) -> pd.DataFrame:
    columns = {"mg_per_l": levels, "low": levels - Z_SCORE * deviations, "high": levels + Z_SCORE * deviations}
    return pd.DataFrame(columns, pd.Index(water.transport.network.node_ids, name="node")).clip(lower=0)
