"""Why a result's water is below the lower limit: its age, its last tank, its source, and where its chlorine went."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from wqopt.arrays import Floats
from wqopt.errors import WqoptError
from wqopt.network.forecast import Forecast
from wqopt.network.hydraulics import HydraulicRun
from wqopt.network.model import Network
from wqopt.network.reader import read_network
from wqopt.results.record import Record
from wqopt.results.summary import Causes
from wqopt.results.tracers import MECHANISMS, Traced, Tracers
from wqopt.support.durations import HOUR_S

_LEG_S = 6 * HOUR_S
"""The tracers are read this much at a time, which bounds their memory."""


class Explanation(NamedTuple):
    causes: Causes
    nodes: pd.DataFrame
    """Each node's mean `age_h`, and the `last_tank` and the `source` that most of its low water came from."""


class _Sums:
    """Over the counted times. Arrays end with the axis of nodes."""

    def __init__(self, network: Network, supplies: int) -> None:
        count, self.times = len(network.node_ids), 0
        self.age_h, self.low, self.low_age, self.other, self.other_age, self.started_low = np.zeros((6, count))
        self.tanks, self.sources = np.zeros((len(network.tanks), count)), np.zeros((supplies, count))
        self.losses = np.zeros((len(MECHANISMS), count))

    def add(self, traced: Traced, drawn: Floats, of_the_limit: Floats) -> None:
        """By time and node: the m³/s that are drawn, and the residual as a share of the lower limit."""
        low, other = drawn * (of_the_limit < 1), drawn * (of_the_limit >= 1)
        self.started_low += (low * (of_the_limit < np.exp(-traced.exposure.sum(axis=0)))).sum(axis=0)
        self.times += len(low)
        self.age_h += traced.age_h.sum(axis=0)
        self.low += low.sum(axis=0)
        self.other += other.sum(axis=0)
        self.low_age += (low * traced.age_h).sum(axis=0)
        self.other_age += (other * traced.age_h).sum(axis=0)
        self.tanks += (low * traced.tanks).sum(axis=1)
        self.sources += (low * traced.sources).sum(axis=1)
        self.losses += (low * _losses(traced.exposure)).sum(axis=1)


def _losses(exposure: Floats) -> Floats:
    """The share of its chlorine that the water has lost, split among the mechanisms in proportion to its exposure."""
    total = exposure.sum(axis=0)
    return -np.expm1(-total) * exposure / np.where(total > 0, total, 1.0)


def explain(result: Record) -> Explanation:
    """The water is sampled at the result's recorded times, over the part that it counts."""
    network = result.plant if isinstance(result.plant, Network) else read_network(result.plant)
    levels = result.concentrations[list(network.node_ids)]
    time_s, forecast = levels.index.to_numpy(float), Forecast(HydraulicRun(network))
    is_counted = time_s > HOUR_S * result.summary["counted_from_hour"]
    tracers = Tracers(network, forecast.window(0, 24 * HOUR_S))
    sums = _Sums(network, len(tracers.supplies))
    for start_s, end_s in pairwise([*np.arange(0.0, time_s[-1], _LEG_S), time_s[-1]]):
        forecast.forget_before(start_s)
        hydraulics = forecast.window(start_s, end_s)
        if hydraulics.end_s < end_s:
            raise WqoptError(f"{network.name}: {forecast.run.stopped}.")
        is_read = is_counted & (time_s > start_s) & (time_s <= end_s)
        drawn = hydraulics.drawn[hydraulics.period_at(time_s[is_read] - 1e-3)]
        lower = result.study.band.lower_mg_per_l
        of_the_limit = levels[is_read].to_numpy() / lower if lower else np.ones(drawn.shape)
        sums.add(tracers.advance(hydraulics, start_s, end_s, time_s[is_read]), drawn, of_the_limit)
    supply_ids = [network.node_ids[node] for node in tracers.supplies]
    return Explanation(_causes(sums, network, supply_ids), _by_node(sums, network, supply_ids))


def _causes(sums: _Sums, network: Network, supply_ids: list[str]) -> Causes:
    low, other = float(sums.low.sum()), float(sums.other.sum())

    def shares(names: list[str] | tuple[str, ...], amounts: Floats) -> dict[str, float]:
        found = zip(names, (amounts.sum(axis=1) / (low or 1)).clip(0, 1).tolist(), strict=True)
        return dict(sorted(found, key=lambda item: -item[1]))

    return {
        "low_age_h": float(sums.low_age.sum()) / low if low else None,
        "other_age_h": float(sums.other_age.sum()) / other if other else None,
        "tanks": shares(network.tank_ids, sums.tanks),
        "sources": shares(supply_ids, sums.sources),
        "started_low": float(sums.started_low.sum()) / (low or 1),
        "losses": shares(MECHANISMS, sums.losses),
    }


def _by_node(sums: _Sums, network: Network, supply_ids: list[str]) -> pd.DataFrame:
    def largest(names: list[str] | tuple[str, ...], amounts: Floats) -> np.ndarray:
        """Empty where more of the low water has none of these than has any one."""
        return np.array(["", *names], object)[np.vstack([sums.low - amounts.sum(axis=0), amounts]).argmax(axis=0)]

    columns = {
        "age_h": sums.age_h / sums.times if sums.times else np.nan,
        "last_tank": largest(network.tank_ids, sums.tanks),
        "source": largest(supply_ids, sums.sources),
    }
    return pd.DataFrame(columns, pd.Index(network.node_ids, name="node"))
