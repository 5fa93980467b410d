"""Deciding for each new row of a historian's export, at that row's own time."""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from wqopt.errors import InputError
from wqopt.live.alarms import log
from wqopt.live.export import Export, Reader
from wqopt.live.station import Station

_SAME_ROW_S = 60
"""Tags are logged a moment apart, so the times within one minute are one row."""
_CLOCKS_DIFFER = timedelta(minutes=5)


class FileFeed:
    def __init__(self, station: Station, is_once: bool, is_stopping: Callable[[], bool]) -> None:
        self._station, self._is_once, self._is_stopping = station, is_once, is_stopping
        self._path = Path(station.live.source or "")
        self._signals = [signal for signal in station.signals if signal.kind != "dose"]
        self._seen: tuple[int, int] | None = None
        self._has_read = False
        self.mode = "Advising"

    def cycle(self) -> None:
        station, now = self._station, datetime.now(UTC)
        try:
            if export := self._changed_export():
                self._decide(export, None if self._is_once else now + _CLOCKS_DIFFER)
            station.alarms.set("source", None)
        except InputError as error:
            if not self._has_read:
                raise
            self._seen = None  # the historian may be in the middle of replacing it
            station.alarms.set("source", str(error))
        if not self._is_once and station.fresh_time:
            age_s = (now - station.fresh_time).total_seconds()
            stale = f"The newest row is {age_s / 3600:.1f} h old. The doses shown for later times are the last plan's."
            station.alarms.set("stale", stale if age_s > station.live.max_age else None)

    def _changed_export(self) -> Export | None:
        station, live = self._station, self._station.live
        status = self._path.stat() if self._path.exists() else None
        if status and self._seen == (status.st_mtime_ns, status.st_size):
            return None
        reader = Reader(self._signals, live.timezone, station.day_first, live.good_quality, station.last_time, True)
        export = reader.read(self._path)
        self._seen, self._has_read = status and (status.st_mtime_ns, status.st_size), True
        station.day_first = export.day_first
        return export

    def _decide(self, export: Export, latest: datetime | None) -> None:
        station = self._station
        problems = dict(enumerate(export.doubts[:1])) | {
            tag: f"The export has no row for {tag}." for tag in export.absent
        }
        rows, bad_cells = self._new_rows(export)
        if latest and (is_early := rows.index > latest).any():
            problems["future"] = f"The export has a row from the future, {rows.index[-1]}. Is live.timezone right?"
            rows, self._seen = rows[~is_early], None
        station.alarms.set("export", {str(key): text for key, text in problems.items()})
        if len(rows) and export.skipped_lines:
            log.info("%d lines were skipped, from line %d.", len(export.skipped_lines), export.skipped_lines[0])
        for (time, row), bad in zip(rows.iterrows(), bad_cells.to_numpy(), strict=False):
            if self._is_stopping():
                return
            station.bad_values += int(bad.sum())
            gaps = [signal for signal, is_bad in zip(self._signals, bad, strict=True) if is_bad]
            station.alarms.set("tags", {each.tag: f"Tag {each.tag} has no usable value." for each in gaps})
            station.decide(time.to_pydatetime(), row.to_dict())

    def _new_rows(self, export: Export) -> tuple[pd.DataFrame, pd.DataFrame]:
        station = self._station
        grain_s = min(_SAME_ROW_S, station.controller.study.controller.interval)
        slots = export.table.index.to_numpy("datetime64[s]").astype(np.int64) // grain_s
        is_new = slots > (station.last_time.timestamp() // grain_s if station.last_time else -np.inf)
        table, slots = export.table[is_new].tz_localize(UTC), slots[is_new]
        times = table.index[np.unique(slots, return_index=True)[1]]
        return table.groupby(slots).last().set_axis(times), export.bad_cells[is_new].groupby(slots).any()

    def close(self) -> None:
        pass
