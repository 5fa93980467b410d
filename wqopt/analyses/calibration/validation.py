"""How well the whole procedure predicts samples that it has not seen: at other sites, and on later days."""

from collections.abc import Callable
from typing import TypedDict

import numpy as np

from wqopt.analyses.calibration.diagnosis import rmse
from wqopt.analyses.calibration.fit import Data, Fit, fitted
from wqopt.analyses.calibration.selection import Forward, chosen
from wqopt.arrays import Floats, Mask
from wqopt.support.durations import DAY_S, HOUR_S

_FOLDS = 3
_SHORTEST_LOG_S, _FEWEST_A_DAY = 47 * HOUR_S, 12
"""Samples count as logged if they cover two days, and a typical site has one every two hours."""


class LaterDays(TypedDict):
    from_hour: float
    rmse_mg_per_l: float
    own_mean_rmse_mg_per_l: float
    """Of each site's own mean over the earlier samples."""


def _errors_if_fitted_to(used: Mask, found: list[Fit], forward: Forward, data: Data) -> Floats:
    """Both the choice of a structure and its fit see only the samples that are `used`."""
    choice = chosen(found, used)
    return fitted(choice.structure, forward, data, used, choice.values, choice).errors


def at_other_sites(
    found: list[Fit], forward: Forward, data: Data, progress: Callable[[], None]
) -> tuple[float, float] | None:
    """The error of the model, and that of the plain mean, with each fold of the sites left out in turn."""
    if (sites := data.site.max() + 1) < 2:
        return None
    errors, of_the_mean = np.zeros((2, len(data.site)))
    for fold in range(min(_FOLDS, sites)):
        progress()
        used = data.site % _FOLDS != fold
        errors[~used] = _errors_if_fitted_to(used, found, forward, data)[~used]
        of_the_mean[~used] = data.errors(np.full(len(used), data.mg_per_l[used].mean()))[~used]
    return rmse(errors), rmse(of_the_mean)


def on_later_days(found: list[Fit], forward: Forward, data: Data, time_s: Floats) -> LaterDays | None:
    """For logged data, the last third of the time is left out. A site's own mean is then the rival to beat."""
    span_s = float(np.ptp(time_s))
    if span_s < _SHORTEST_LOG_S or np.median(np.bincount(data.site)) < _FEWEST_A_DAY * span_s / DAY_S:
        return None
    from_s = float(time_s.max()) - span_s / _FOLDS
    used = time_s <= from_s
    counts = np.bincount(data.site, used)
    own_means = np.bincount(data.site, used * data.mg_per_l) / np.maximum(counts, 1)
    is_scored = ~used & (counts > 0)[data.site]
    if not is_scored.any():
        return None
    return {
        "from_hour": from_s / HOUR_S,
        "rmse_mg_per_l": rmse(_errors_if_fitted_to(used, found, forward, data)[is_scored]),
        "own_mean_rmse_mg_per_l": rmse(data.errors(own_means[data.site])[is_scored]),
    }
