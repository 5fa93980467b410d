"""The estimate as users see it: a table by node, with an interval."""

from collections.abc import Callable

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
from wqopt.transport.model import Samples


def present(water: Estimator) -> pd.DataFrame:
    """At a sensor, the filter knows the water better than the model's error would suggest.

    The offset that it ascribes to the sensor may be the model's error instead, so that counts as an error too.
    """
    count, sites = len(water.transport.network.node_ids), water.sites
    levels, deviations = water.state.x[:count].copy(), water.uncertainty.now()
    is_node = sites.rows < count
    levels[sites.rows[is_node]] = water.at_sensors[is_node]
    if water.is_adaptive:
        offsets = water.filter.theta[water.filter.parameters[OFFSET]]
        deviations[sites.rows[is_node]] = np.sqrt(water.filter.at_sensors()[1] + offsets**2)[is_node]
    return _table(water, levels, deviations)


def after(belief: Belief, ahead_s: float, control: Control, doses_at: Callable[[Floats], Floats]) -> pd.DataFrame:
    """`doses_at` gives what the pumps will give from each of some times on."""
    water, forecast, now = belief.water, belief.flows.forecast, belief.time_s
    hydraulics = forecast.window(now, now + ahead_s)
    if hydraulics.end_s < now + ahead_s:
        raise InputError(f"ahead: the flows are known only until {clock(hydraulics.end_s)}. {forecast.run.stopped}.")
    edges = water.transport.edges(hydraulics, now, now + ahead_s, control.block, control.interval)
    leg = Leg(hydraulics, edges, doses_at(edges[:-1]))
    count, steps, bias = len(water.transport.network.node_ids), len(leg.edges) - 1, water.bias
    levels, deviations = water.uncertainty.ahead(leg, Samples.each(np.arange(count), np.arange(steps) == steps - 1))
    return _table(water, levels + bias.mg_per_l[:count] * np.exp(-leg.elapsed_s / bias.fade_s), deviations)


def _table(water: Estimator, levels: Floats, deviations: Floats) -> pd.DataFrame:
    columns = {"mg_per_l": levels, "low": levels - Z_SCORE * deviations, "high": levels + Z_SCORE * deviations}
    return pd.DataFrame(columns, pd.Index(water.transport.network.node_ids, name="node")).clip(lower=0)
