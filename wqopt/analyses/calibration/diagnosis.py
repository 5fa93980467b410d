"""What the samples can and cannot tell."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.stats import t as student

from wqopt.analyses.calibration.fit import Fit
from wqopt.arrays import Floats
from wqopt.support.durations import DAY_S, HOUR_S

_CONFIDENCE = 0.9
_UNINFORMED = 0.7
"""Of the prior's spread."""
_ENTANGLED = 0.9
_SHIFTS_S = HOUR_S * np.array([-6, -4, -3, -2, -1, 1, 2, 3, 4, 6])
_FEWEST_FOR_A_SHIFT, _BETTER_SHIFTED = 6, 0.6
_PLAIN_MG_PER_L = 0.05
_WIDEST_SPREAD = 0.9


def rmse(errors: Floats) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def _reach(fit: Fit) -> float:
    """An interval's half width, in standard deviations. Samples that are alike are fewer than they seem."""
    independent = fit.noise.weights.sum() * fit.noise.mg_per_l**2
    return float(student.ppf((1 + _CONFIDENCE) / 2, max(independent - min(len(fit.values), 3), 1)))


def parameters(fit: Fit) -> pd.DataFrame:
    """Each with its 90% interval. Decay is negative, as in EPANET, and is the mean over the pipes where it varies."""
    base, rows = fit.structure.base, {}
    surface = np.where(base.volume_m3 > 0, base.length_m * base.diameter_m, 0.0)
    wall_unit = "m a day" if base.kinetics.wall_order else "mg/m² a day"
    for term, value, spread in zip(fit.structure.terms, fit.values, np.sqrt(fit.covariance.diagonal()), strict=True):
        scale, unit = 1.0, "factor for each standard deviation" if " by " in term.name else "factor"
        if term.name == "bulk":
            scale, unit = np.average(base.bulk_per_s, weights=base.volume_m3 + 1e-12) * DAY_S, "a day"
        elif term.name == "wall":
            scale = (
                np.average(base.wall_per_s, weights=surface + 1e-12) * DAY_S * (1 if base.kinetics.wall_order else 1000)
            )
            unit = wall_unit
        low, high = sorted(scale * np.exp(value + np.array([-1, 1]) * _reach(fit) * spread))
        rows[term.name] = scale * np.exp(value), low, high, unit, bool(spread < _UNINFORMED * term.spread)
    columns = ["value", "low", "high", "unit", "is_informed"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("parameter")


def inseparable(fit: Fit) -> list[tuple[str, str]]:
    covariance, names = fit.covariance, [term.name for term in fit.structure.terms]
    correlation = covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
    return [(names[i], names[j]) for i, j in combinations(range(len(names)), 2) if abs(correlation[i, j]) > _ENTANGLED]


def decay_spread(fit: Fit, by_decay: Floats) -> float:
    """The error of all decay that would move the samples as far as the fit's uncertainty and its sites' misfit do.

    `by_decay` are the samples' slopes against the logarithm of all decay.
    """
    if rmse(by_decay) < fit.noise.mg_per_l / np.sqrt(len(by_decay)):  # the samples are blind to decay
        return _WIDEST_SPREAD
    variance = np.einsum("ij,jk,ik->", fit.slopes, fit.covariance, fit.slopes) / len(by_decay)
    variance += fit.noise.alike * fit.noise.mg_per_l**2
    return float(np.clip(_reach(fit) * np.sqrt(variance) / rmse(by_decay), 0.01, _WIDEST_SPREAD).round(2))


def by_site(samples: pd.DataFrame, series: pd.DataFrame) -> pd.DataFrame:
    """`series` are the fitted model's, by time and node."""
    typical = np.median([rmse(own["error_mg_per_l"].to_numpy()) for _, own in samples.groupby("node")])
    rows = {
        name: {
            "samples": len(own),
            "mean_mg_per_l": own["mg_per_l"].mean(),
            "bias_mg_per_l": own["error_mg_per_l"].mean(),
            "rmse_mg_per_l": rmse(own["error_mg_per_l"].to_numpy()),
            "hydraulics": next(_signs_of_other_flows(own, series[name], typical), ""),
        }
        for name, own in samples.groupby("node")
    }
    return pd.DataFrame.from_dict(rows, "index").rename_axis("node")


def _signs_of_other_flows(own: pd.DataFrame, series: pd.Series, typical: float) -> Iterator[str]:
    if own["is_outlier"].mean() < 0.5:  # a few wrong samples say nothing of the flows
        own = own[~own["is_outlier"]]
    time_s, measured, errors = (own[name].to_numpy() for name in ("time_s", "mg_per_l", "error_mg_per_l"))
    if rmse(errors) < _PLAIN_MG_PER_L:
        return
    if (measured - own["undecayed_mg_per_l"])[~own["is_below"]].mean() > max(_PLAIN_MG_PER_L, typical):
        yield "it has more chlorine than it would get with no decay at all, so its water comes from elsewhere"
    if len(own) >= _FEWEST_FOR_A_SHIFT:
        shifted = [np.std(np.interp(time_s - shift, series.index, series) - measured) for shift in _SHIFTS_S]
        if min(shifted) < _BETTER_SHIFTED * errors.std() and errors.std() > _PLAIN_MG_PER_L:
            shift = _SHIFTS_S[np.argmin(shifted)] / HOUR_S
            yield f"its chlorine comes about {abs(shift):g} h {'later' if shift > 0 else 'earlier'} than modelled"
    if abs(errors.mean()) > max(2.5 * typical, 2 * _PLAIN_MG_PER_L):
        age = "older" if errors.mean() > 0 else "younger"
        yield f"it is far further off than the others, as if its water were {age}, or from another source"
