"""Readings from a CSV file, as utilities export them."""

from collections.abc import Collection, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wqopt.errors import InputError
from wqopt.live.exports.reader import Export, Reader
from wqopt.live.tags import signals_of
from wqopt.study.live import Live
from wqopt.support.validation import validated
from wqopt.tables import timestamps


def read_readings(
    path: str | Path,
    sensors: Collection[str],
    *,
    start: datetime | str | None = None,
    day_first: bool | None = None,
    timezone: str | None = None,
    tags: Mapping[str, Mapping[str, Any]] | None = None,
    good_quality: Collection[str] = (),
) -> pd.DataFrame:
    """mg/L by seconds since `start` and by sensor, with NaN for a gap.

    `start` is the network file's time 0, by default the earliest timestamp. The other arguments are the keys of a
    study's [live]. Tags of telemetry add columns such as "level T-1", in m and L/s. The table's `attrs` have `start`,
    the count of `bad_cells` by column, the `skipped_lines`, and under `read` what was taken for what.
    """
    given = {"timezone": timezone, "tags": tags or {}, "good_quality": good_quality, "day_first": day_first}
    settings, path = validated(Live, given), Path(path)
    signals = signals_of([sensors] if isinstance(sensors, str) else map(str, sensors), settings.tags, {})
    signals = [signal for signal in signals if signal.kind != "dose"]
    export = Reader(signals, settings.timezone, settings.day_first, settings.good_quality).read(path)
    for doubt in export.doubts:
        raise InputError(doubt)
    if not len(export.table.index):
        raise InputError(f"{path} has no readings below its header.")
    for tag in export.absent:
        raise InputError(f"{path} has no row for sensor or tag {tag!r}.")
    origin = export.table.index[0] if start is None else _origin(start, export, settings.timezone, path)
    seconds = (export.table.index - origin).total_seconds()
    table = export.table.set_axis(pd.Index(seconds.to_numpy(float), name="time_s"))
    table.attrs = {
        "start": origin.to_pydatetime().replace(tzinfo=UTC if export.is_utc else None),
        "bad_cells": export.bad_cells.sum().to_dict(),
        "skipped_lines": export.skipped_lines,
        "read": export.account.summary(),
    }
    return table


def _origin(start: datetime | str, export: Export, zone: str | None, path: Path) -> pd.Timestamp:
    """On the clock of the export's table."""
    if isinstance(start, str):
        (time,), (is_utc,), _ = timestamps.parse(pd.Series([start], [1], object), export.day_first, "start")
        if np.isnat(time):
            raise InputError(f"start: {start!r} is not a timestamp such as 2026-03-01 14:30.")
        start = pd.Timestamp(time, tz="UTC" if is_utc else None)
    origin = pd.Timestamp(start)
    if origin.tz is None and zone:
        origin = origin.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
    if (origin.tz is not None) != export.is_utc:
        raise InputError(f"{path}: either all the timestamps and `start` have a time zone, or none has.")
    return origin.tz_convert(None) if export.is_utc else origin
