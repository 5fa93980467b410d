"""Whether a run's figures are those of the days on which the starting values no longer matter."""

import numpy as np
import pandas as pd

from wqopt.results.starting_values import Day
from wqopt.results.summary import Settling
from wqopt.results.tally import Tally
from wqopt.support.durations import DAY_S

_SAME_POINTS = 1.0
NOT_SETTLED: Settling = {
    "settled": False,
    "settled_days": 0,
    "settled_in_band_percent": None,
    "settled_undosed_in_band_percent": None,
    "settled_kg_per_day": None,
}


def settling(unsettled: list[Day], dosed: Tally, undosed: Tally, mass_mg: pd.DataFrame) -> Settling:
    """The settled days are the whole ones that the run counts, after the `unsettled`.

    Their shares may also differ from the run's because the days do, which is no fault of the start.
    """
    first, last = int(dosed.counted_from_s // DAY_S), int(dosed.end_s // DAY_S)
    days = range(max(len(unsettled), first), last)
    start_points = sum(day.start_points for day in unsettled[first:]) / max(last - first, 1)
    shares = [tally.in_band_percent_on(days) for tally in (dosed, undosed)]
    overall = [tally.in_band_percent for tally in (dosed, undosed)]
    gaps = [abs((ours or 0) - (theirs or 0)) for ours, theirs in zip(shares, overall, strict=True)]
    return {
        "settled": bool(days and min(max(gaps), start_points) <= _SAME_POINTS),
        "settled_days": len(days),
        "settled_in_band_percent": shares[0],
        "settled_undosed_in_band_percent": shares[1],
        "settled_kg_per_day": _kg_per_day(mass_mg, dosed.end_s, days) if days else None,
    }


def _kg_per_day(mass_mg: pd.DataFrame, end_s: float, days: range) -> float:
    total_mg = np.r_[0, mass_mg.sum(axis=1).cumsum()]
    before, after = np.interp([days.start * DAY_S, days.stop * DAY_S], np.r_[mass_mg.index, end_s], total_mg)
    return float(after - before) / 1e6 / len(days)
