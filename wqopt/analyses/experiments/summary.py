"""Means and confidence intervals, for each network over its seeds and for each group over its networks.

Ratios have geometric means. Intervals are Student's t on the paired values, so they take the seeds, or the networks,
to be independent draws. A group's unit is the network: its seeds are averaged first.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from wqopt.analyses.experiments.rows import DONE

CONFIDENCE = 0.95
RATIOS = ("violation_ratio", "chlorine_ratio", "best_rival_ratio")


def summarised(runs: pd.DataFrame, groups: Mapping[str, Sequence[str]]) -> pd.DataFrame:
    """A row for each network and variant, and then for each group and variant."""
    scopes = {network: [network] for network in runs["network"].unique()} | dict(groups)
    rows = [
        {"network": scope, "variant": variant, **_measures(own, scope in groups)}
        for scope, networks in scopes.items()
        for variant, own in runs[runs["network"].isin(networks)].groupby("variant", sort=False)
    ]
    return pd.DataFrame(rows)


def _measures(runs: pd.DataFrame, is_group: bool) -> dict[str, Any]:
    done = runs[runs["status"] == DONE]

    def samples(values: pd.Series) -> pd.Series:
        return (values.groupby(done["network"]).mean() if is_group else values).dropna()

    measures = {
        "runs": len(runs),
        "done": len(done),
        "in_band_percent": samples(done["in_band_percent"]).mean(),
        "mean_violation_mg_per_l": samples(done["mean_violation_mg_per_l"]).mean(),
        "kg_per_day": np.nan if is_group else done["counted_kg_per_day"].mean(),
        "highest_mg_per_l": done["highest_mg_per_l"].max(),
        "failed_decisions": done["failed_decisions"].sum(),
        "median_decision_s": done["median_decision_s"].dropna().median(),
    }
    points = np.clip(_mean_and_interval(samples(done["in_band_points"])), -100, 100)  # no two shares differ by more
    measures |= _named("in_band_points", points, done)
    for name in RATIOS:
        measures |= _named(name, np.exp(_mean_and_interval(samples(np.log(done[name])))), done)
    return measures


def _mean_and_interval(values: pd.Series) -> list[float]:
    """One value has no interval."""
    mean = values.mean()
    margin = stats.t.ppf((1 + CONFIDENCE) / 2, len(values) - 1) * values.sem() if len(values) > 1 else np.nan
    return [mean, mean - margin, mean + margin]


def _named(name: str, estimate: Iterable[float], done: pd.DataFrame) -> dict[str, Any]:
    mean, low, high = estimate
    return {name: mean, f"{name}_low": low, f"{name}_high": high, f"{name}_pairs": done[name].count()}
