"""Samples at a reservoir or an inflow, as that supply's strength over time. They are a boundary condition, not data."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from wqopt.arrays import Floats, Mask
from wqopt.network.model import CONCEN, RESERVOIR, Hydraulics, Network, Source
from wqopt.network.project import EN
from wqopt.network.reader import node_order
from wqopt.support.durations import DAY_S, to_text

_PURE = 0.95
"""A junction's water counts as its inflow's while at least this share of it enters there."""
_LEAST_MG_PER_L = 1e-4
"""EPANET keeps a reservoir's last concentration while its source is exactly zero."""
_POINTS_PER_PERIOD = 12
_NEIGHBOURS, _SPIKE_FACTOR, _SPIKE_MG_PER_L = 5, 2.0, 0.3
"""A sample that is this far from the median of those around it is taken for a slip. A lasting step is not."""
_LOST_MG_PER_L = 0.05


class PatternClock(NamedTuple):
    step_s: int
    start_s: int

    @classmethod
    def of(cls, network: Network) -> "PatternClock":
        with network.file.open() as project:
            return cls(*map(project.api.gettimeparam, (EN.EN_PATTERNSTEP, EN.EN_PATTERNSTART)))

    def period(self, time_s: Floats) -> np.ndarray:
        return ((time_s + self.start_s) // self.step_s).astype(int)

    def points_s(self, end_s: float) -> Floats:
        """Times spread evenly through each pattern period (row) up to an end."""
        periods = np.arange(int((end_s + self.start_s) // self.step_s) + 1, dtype=float)
        within = (np.arange(_POINTS_PER_PERIOD) + 0.5) / _POINTS_PER_PERIOD
        return (periods[:, None] + within) * self.step_s - self.start_s


def is_of_a_supply(samples: pd.DataFrame, network: Network, hydraulics: Hydraulics) -> Mask:
    position = {name: node for node, name in enumerate(network.node_ids)}
    nodes = samples["node"].map(position).to_numpy(int)
    is_pure = network.inflow_shares(hydraulics)[hydraulics.period_at(samples["time_s"].to_numpy(float))] >= _PURE
    return (network.node_kind[nodes] == RESERVOIR) | (is_pure & (nodes[:, None] == network.inflows)).any(axis=1)


def is_a_spike(samples: pd.DataFrame) -> Mask:
    """`samples` are by node and time. Nothing is fitted to them, so no fit could show one to be wrong."""
    levels = samples["mg_per_l"]
    around = levels.groupby(samples["node"]).transform(lambda own: own.rolling(_NEIGHBOURS, 3, center=True).median())
    is_far = (levels > _SPIKE_FACTOR * around) | (_SPIKE_FACTOR * levels < around)
    return (is_far & ((levels - around).abs() > _SPIKE_MG_PER_L)).to_numpy()


def with_measured_supplies(network: Network, samples: pd.DataFrame, end_s: float, is_daily: bool) -> Network:
    """Each sampled supply gets a source whose pattern lasts until `end_s`. `is_daily` samples repeat each day."""
    if samples.empty:
        return network
    clock, initial = PatternClock.of(network), network.initial_mg_per_l.copy()
    sources = {source.node: source for source in network.sources}
    for name, own in samples.groupby("node"):
        node = network.node_ids.index(str(name))
        levels = _strengths(own, _in_the_file(network, sources.get(node), node), clock, end_s, is_daily)
        sources[node] = Source(node, CONCEN, 1.0, tuple(levels.round(4).tolist()))
        if network.node_kind[node] == RESERVOIR:
            initial[node] = levels[clock.period(np.zeros(1))[0]]
    return replace(network, initial_mg_per_l=initial, sources=tuple(sources[node] for node in sorted(sources)))


def _in_the_file(network: Network, source: Source | None, node: int) -> Floats:
    """The strength by pattern period, which repeats. Only its shape matters."""
    if source and source.kind == CONCEN:
        return source.strength * np.array(source.pattern)
    return network.initial_mg_per_l[[node]]


def _differences(samples: pd.DataFrame, pattern: Floats, clock: PatternClock) -> pd.Series:
    """By time. A non-detect counts as half its limit."""
    time_s = samples["time_s"].to_numpy(float)
    measured = np.where(samples["is_below"], 0.5, 1.0) * samples["mg_per_l"].to_numpy(float)
    return pd.Series(measured - pattern[clock.period(time_s) % len(pattern)]).groupby(time_s).mean()


def _strengths(samples: pd.DataFrame, in_file: Floats, clock: PatternClock, end_s: float, is_daily: bool) -> Floats:
    """The file's strength plus the samples' difference from it, so that a few samples keep the file's pattern.

    The difference is interpolated between the samples, and is its mean before the first and after the last.
    """
    by_time = _differences(samples, in_file, clock)
    points_s, mean = clock.points_s(end_s), float(by_time.mean())
    difference = np.interp(points_s, by_time.index, by_time, mean, mean, DAY_S if is_daily else None).mean(axis=1)
    return np.maximum(np.resize(in_file, len(difference)) + difference, _LEAST_MG_PER_L)


def usual_patterns(given: Network, written: Network, samples: pd.DataFrame) -> dict[str, tuple[float, ...]]:
    """For other days than the sampled ones, by the pattern's ID: the file's strength plus the mean difference."""
    if samples.empty:
        return {}
    clock, sources, found = PatternClock.of(given), {source.node: source for source in given.sources}, {}
    with written.file.open() as project:
        order = node_order(project)[0]
        for name, own in samples.groupby("node"):
            node = given.node_ids.index(str(name))
            in_file = _in_the_file(given, sources.get(node), node)
            levels = np.maximum(in_file + _differences(own, in_file, clock).mean(), _LEAST_MG_PER_L).round(4)
            if index := int(project.api.getnodevalue(int(order[node]) + 1, EN.EN_SOURCEPAT)):
                found[project.pattern_id(index)] = tuple(levels.tolist())
    return found


def doubts(network: Network, samples: pd.DataFrame) -> Iterator[str]:
    """`network` has the measured supplies. EPANET holds a source for a whole period of the patterns."""
    sources = {network.node_ids[source.node]: source for source in network.sources}
    for name, own in samples.groupby("node"):
        clock = PatternClock.of(network)
        if (lost := np.std(_differences(own, np.array(sources[str(name)].pattern), clock).to_numpy())) > _LOST_MG_PER_L:
            yield (
                f"Supply {name} varies by {lost:.2f} mg/L within the file's pattern step of {to_text(clock.step_s)}, "
                "over which it had to be averaged. The decay may make up for that. Give the file a shorter step."
            )


def described(samples: pd.DataFrame) -> dict[str, dict[str, float]]:
    """By supply, for the summary."""
    columns = {"size": "samples", "mean": "mean_mg_per_l", "min": "lowest_mg_per_l", "max": "highest_mg_per_l"}
    table = samples.groupby("node")["mg_per_l"].agg(list(columns)).rename(columns=columns)
    return {str(name): dict(row) for name, row in table.to_dict("index").items()}
