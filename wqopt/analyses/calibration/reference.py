"""What EPANET itself gives at the samples. Every error that a calibration reports comes from here."""

import math

import numpy as np
import pandas as pd

from wqopt.arrays import Floats, Ints
from wqopt.network.model import Network
from wqopt.network.quality import node_series
from wqopt.plant.plant import Plant
from wqopt.study.chemistry import TWO_REACTANT
from wqopt.study.study import Study
from wqopt.study.water import TEMPERATURE_KEYS
from wqopt.support.durations import HOUR_S


def simulated(study: Study, network: Network, samples: pd.DataFrame) -> tuple[Floats, pd.DataFrame]:
    """At the samples, and at their sites over time. Two reactants are simulated by EPANET-MSX."""
    names, end_s = sorted(set(samples["node"])), max(float(samples["time_s"].max()), 60.0)
    sites = network.nodes(names, "samples")
    if study.chemistry.model == TWO_REACTANT:
        time_s, levels = _by_msx(study, network, sites, end_s)
    else:
        time_s, levels = node_series(network, sites, end_s, np.unique(samples["time_s"].to_numpy(float)))
    series = pd.DataFrame(levels, pd.Index(time_s, name="time_s"), names)
    at_samples = np.zeros(len(samples))
    for name in names:
        is_here = (samples["node"] == name).to_numpy()
        at_samples[is_here] = np.interp(samples["time_s"][is_here], time_s, series[name])
    return at_samples, series


def _by_msx(study: Study, network: Network, nodes: Ints, end_s: float) -> tuple[Floats, Floats]:
    file = network.file
    chlorine = file.chlorine.model_copy(update=study.chlorine.model_dump(include=TEMPERATURE_KEYS))
    plant = Plant(Study(network=file, chlorine=chlorine, operation=file.operation, chemistry=study.chemistry))
    levels, last_s = [plant.node_mg_per_l[None, nodes]], 60 * math.ceil(end_s / 60)
    while plant.time_s < last_s:
        levels.append(plant.advance({}, min(plant.time_s + HOUR_S, last_s)).nodes[:, nodes])
    return np.arange(0.0, last_s + 1, 60), np.concatenate(levels)
