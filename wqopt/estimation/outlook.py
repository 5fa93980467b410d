"""The estimate as users see it: a table by node, with an interval."""

import numpy as np
import pandas as pd

from wqopt.arrays import Floats
from wqopt.estimation.estimator import Estimator
from wqopt.estimation.intervals import Z_SCORE
from wqopt.estimation.sensitivities import Leg
from wqopt.transport.model import Samples


def present(water: Estimator) -> pd.DataFrame:
    """At a sensor, the filter knows the water better than the model's error would suggest."""
    count, sites = len(water.transport.network.node_ids), water.sites
    levels, deviations = water.state.x[:count].copy(), water.uncertainty.now()
    is_node = sites.rows < count
    levels[sites.rows[is_node]] = water.at_sensors[is_node]
    if water.is_adaptive:
        deviations[sites.rows[is_node]] = np.sqrt(water.filter.at_sensors()[1][is_node])
    return _table(water, levels, deviations)


def after(water: Estimator, leg: Leg) -> pd.DataFrame:
    count, steps, bias = len(water.transport.network.node_ids), len(leg.edges) - 1, water.bias
    levels, deviations = water.uncertainty.ahead(leg, Samples.each(np.arange(count), np.arange(steps) == steps - 1))
    return _table(water, levels + bias.mg_per_l[:count] * np.exp(-leg.elapsed_s / bias.fade_s), deviations)


def _table(water: Estimator, levels: Floats, deviations: Floats) -> pd.DataFrame:
    columns = {"mg_per_l": levels, "low": levels - Z_SCORE * deviations, "high": levels + Z_SCORE * deviations}
    return pd.DataFrame(columns, pd.Index(water.transport.network.node_ids, name="node")).clip(lower=0)
