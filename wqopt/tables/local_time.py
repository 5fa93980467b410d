"""From local timestamps to UTC. When the clocks go back an hour comes twice, and only the rows' order tells which."""

from datetime import datetime

import numpy as np
import pandas as pd

from wqopt.arrays import Mask

_NAT = np.datetime64("NaT", "s")
_QUARTER_S = 900
"""Clocks change on a quarter of an hour, so only those need be looked up."""


def to_utc(local: np.ndarray, zone: str, after: datetime | None = None) -> np.ndarray:
    """Of one tag's times, in the file's order. One that does not exist, or cannot be placed, is NaT.

    Data are known to have come up to `after`.
    """
    quarter, quarters = pd.factorize(local.astype("datetime64[s]").astype(np.int64) // _QUARTER_S)
    starts = (quarters * _QUARTER_S).astype("datetime64[s]")
    early, late = (local + _offsets(starts, zone, is_summer)[quarter] for is_summer in (True, False))
    early, late = np.minimum(early, late), np.maximum(early, late)
    utc, is_twice = early.copy(), early < late
    months = starts.astype("datetime64[M]")[quarter]
    for month in np.unique(months[is_twice]):
        is_here = is_twice & (months == month)
        is_near = ~np.isnat(early) & (abs(local - local[is_here][0]) < np.timedelta64(2, "D"))
        rows = _oldest_first(np.flatnonzero(is_near), local, is_here)
        twice = rows[is_here[rows]]
        is_old = after is not None and early[twice].max() < np.datetime64(int(after.timestamp()), "s")
        is_late = _second_time_round(local[rows], is_here[rows], is_old)
        utc[twice] = _NAT if is_late is None else np.where(is_late, late[twice], early[twice])
    return utc


def _offsets(local: np.ndarray, zone: str, is_summer: bool) -> np.ndarray:
    placed = pd.DatetimeIndex(local).tz_localize(zone, np.full(len(local), is_summer), "NaT")
    return placed.tz_convert(None).to_numpy("datetime64[s]") - local


def _oldest_first(rows: np.ndarray, local: np.ndarray, is_twice: Mask) -> np.ndarray:
    steps = np.sign(np.diff(local[rows]).astype(np.int64))
    is_plain = ~(is_twice[rows][:-1] & is_twice[rows][1:])
    return rows[::-1] if (steps[is_plain] if is_plain.any() else steps).sum() < 0 and len(steps) > 1 else rows


def _second_time_round(local: np.ndarray, is_twice: Mask, is_old: bool) -> Mask | None:
    """For the rows in the repeated hour. `is_old` says that data have already come from after its first time round."""
    times, others = local[is_twice], local[~is_twice]
    places = np.flatnonzero(is_twice)
    backwards = np.flatnonzero(np.diff(times) < np.timedelta64(0))
    if (np.diff(others) < np.timedelta64(0)).any() or len(backwards) > 1 or np.ptp(places) >= len(places):
        return None
    if len(backwards):
        return np.arange(len(times)) > backwards[0]
    if (np.unique(times, return_counts=True)[1] == 2).all():  # sorted by local time, or hourly
        return pd.Index(times).duplicated()
    starts_before, ends_after = (others < times[0]).any(), (others > times[0]).any()
    if starts_before and ends_after:
        return None
    return np.full(len(times), ends_after or (is_old and not starts_before))
