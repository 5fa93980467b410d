"""Whether a run's figures are those of the days on which the starting values no longer matter."""

import numpy as np
import pandas as pd

from wqopt.results.summary import Settling
from wqopt.results.tally import Tally
from wqopt.support.durations import DAY_S

_SAME_POINTS = 1.0


def settling(first_day: int | None, dosed: Tally, undosed: Tally, mass_mg: pd.DataFrame) -> Settling:
    """`first_day` is the first that is settled, counting from 0. Only whole days that the run counts are taken."""
    last = int(dosed.end_s // DAY_S)
    days = range(last if first_day is None else max(first_day, int(dosed.counted_from_s // DAY_S)), last)
    shares = [tally.in_band_percent_on(days) for tally in (dosed, undosed)]
    overall = [tally.in_band_percent for tally in (dosed, undosed)]
    gaps = [abs((ours or 0) - (theirs or 0)) for ours, theirs in zip(shares, overall, strict=True)]
    return {
        "settled": bool(days) and max(gaps) <= _SAME_POINTS,
        "settled_days": len(days),
        "settled_in_band_percent": shares[0],
        "settled_undosed_in_band_percent": shares[1],
        "settled_kg_per_day": _kg_per_day(mass_mg, dosed.end_s, days) if days else None,
    }


def _kg_per_day(mass_mg: pd.DataFrame, end_s: float, days: range) -> float:
    total_mg = np.r_[0, mass_mg.sum(axis=1).cumsum()]
    before, after = np.interp([days.start * DAY_S, days.stop * DAY_S], np.r_[mass_mg.index, end_s], total_mg)
    return float(after - before) / 1e6 / len(days)
