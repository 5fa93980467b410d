"""A duration over which the starting values no longer matter, for a study that gives none."""

from itertools import islice

import numpy as np

from wqopt.errors import InputError
from wqopt.network.loading import model_network, with_network_read
from wqopt.results.starting_values import Day, undosed_days
from wqopt.study.study import LONGEST_SETTLING_DAYS, Study
from wqopt.support.durations import DAY_S

_FEWEST_DAYS, _MOST_DAYS = 2, 7
_TYPICAL_POINTS, _BALANCED = 0.5, 0.05


def settled(study: Study) -> Study:
    """With its network read, and with a `duration` and a `warm_up` if it is to settle."""
    study = with_network_read(study)
    network = model_network(study)
    if study.settle and study.duration:
        raise InputError("settle = true chooses the duration, so leave one of the two out.")
    if study.duration or not (network.is_start_assumed if study.settle is None else study.settle):
        return study
    days, first = undosed_days(network, study.band), 0
    later: list[Day] = []
    for first, day in enumerate(days):
        if first and (day.is_settled or first == LONGEST_SETTLING_DAYS):
            later = [day, *islice(days, _MOST_DAYS - 1)]
            break
    if network.has_timers and (own_days := int(network.duration_s // DAY_S) - first) >= _FEWEST_DAYS:
        later = later[:own_days]  # beyond the file's duration its timers no longer run
    if later:
        total = first + _typical_count(later)
    elif first:  # the hydraulics stop or run dry, so the last whole day is the best there is
        total = first + 1
    else:
        return study
    return study.updated({"settle": None, "warm_up": f"{first - 1} days", "duration": f"{total} days"})


def _typical_count(days: list[Day]) -> int:
    """Tanks may cycle over several days. So take the fewest that are like them all, and leave the tanks as found."""
    shares, stored = np.transpose([(day.in_band_percent, day.stored) for day in days])
    for count in range(_FEWEST_DAYS, len(days)):
        is_typical = abs(shares[:count].mean() - shares.mean()) <= _TYPICAL_POINTS
        if is_typical and abs(stored[:count].mean()) <= _BALANCED:
            return count
    return len(days)
