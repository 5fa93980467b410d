"""Deciding for each new row of a historian's export, at that row's own time."""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from pathlib import Path
from time import time_ns
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from wqopt.arrays import Mask
from wqopt.errors import InputError
from wqopt.live.alarms import log
from wqopt.live.exports.reader import Export, Reader
from wqopt.live.station import Station

_SAME_ROW_S = 60
"""Tags are logged a moment apart, so the times within one minute are one row."""
_STRAY = timedelta(days=2)
_MOST_DOUBTS = 5
_CLOCKS_DIFFER = timedelta(minutes=5)


class FileFeed:
    def __init__(self, station: Station, is_once: bool, is_stopping: Callable[[], bool]) -> None:
        self._station, self._is_once, self._is_stopping = station, is_once, is_stopping
        self._path = Path(station.live.source or "")
        self._signals = [signal for signal in station.signals if signal.kind != "dose"]
        self._seen: tuple[int, int] | None = None
        self._early: datetime | None = None
        """The first row that waits for its time."""
        self._has_read = station.has_run_as_it_is and not is_once
        self.mode = station.activity

    def cycle(self) -> None:
        station, now = self._station, datetime.now(UTC)
        self._refuse_a_decision_from_the_future(now)
        if self._early and self._early <= now + _CLOCKS_DIFFER:
            self._seen = self._early = None
        try:
            if export := self._changed_export():
                self._decide(export, now + _CLOCKS_DIFFER)
            station.alarms.set("source", None)
        except InputError as error:
            if not self._has_read:
                raise
            self._seen = None  # the historian may be in the middle of replacing it
            station.alarms.set("source", str(error))
        self._say_if_stale(now)

    def _refuse_a_decision_from_the_future(self, now: datetime) -> None:
        """Its doses are no advice for now, and every row until then would be passed over."""
        station, problem = self._station, None
        if station.last_time and station.last_time > now + 2 * _CLOCKS_DIFFER:
            problem = (
                f"The last decision was for {station.last_time.isoformat()}, which is in the future. Set this "
                "machine's clock right; or if that date was wrong, move state.npz and doses.csv away."
            )
            if self._is_once:
                raise InputError(problem)
            station.doses = {}
        station.alarms.set("behind", problem)
        self.mode = "Stopped" if problem else station.activity

    def _say_if_stale(self, now: datetime) -> None:
        station, alarms = self._station, {}
        are, rest = (
            ("the estimate is", "the estimate rests") if station.is_monitor else ("the doses are", "the doses rest")
        )
        if last := station.last_time:
            since, longest = station.fresh_time, timedelta(seconds=station.live.max_age)
            if now - last > longest:
                alarms["old"] = f"The last row is from {self._local(last)}, so the data are stale and {are} old."
            if since is None or (last if alarms else now) - since > longest:
                when = f"since {self._local(since)}" if since else "yet"
                alarms["stale"] = f"There has been no usable reading {when}, so {rest} on the model alone."
        if station.is_edited and not station.is_monitor:
            alarms["edited"] = "The study has changed, so there is no advice until the next row."
        station.alarms.set("stale", alarms)

    def _local(self, time: datetime) -> str:
        return f"{time.astimezone(ZoneInfo(self._station.live.timezone or 'UTC')):%Y-%m-%d %H:%M %Z}"

    def _changed_export(self) -> Export | None:
        station, live = self._station, self._station.live
        status = self._path.stat() if self._path.exists() else None
        if status and self._seen == (status.st_mtime_ns, status.st_size):
            return None
        reader = Reader(self._signals, live.timezone, station.day_first, live.good_quality, station.last_time, True)
        export = reader.read(self._path)
        self._seen, self._has_read = status and (status.st_mtime_ns, status.st_size), True
        station.day_first = export.day_first
        if not station.source_read:
            log.info("%s", export.account)
        station.source_read = str(export.account)
        return export

    def _decide(self, export: Export, latest: datetime) -> None:
        station = self._station
        problems = {tag: f"The export has no row for {tag}." for tag in export.absent}
        problems |= {text: text for text in export.doubts[:_MOST_DOUBTS]}
        times = export.table.index.tz_localize(UTC)
        is_early, is_stray = times > latest, np.zeros(len(times), bool)
        if is_early.any():
            problems["future"] = (
                f"The export has rows from the future, from {times[is_early][0].isoformat()} on. They wait until then. "
                "Are their dates, and live.timezone, right?"
            )
            self._early = times[is_early][0]
        is_stray[~is_early] = _strays(times[~is_early])
        if is_stray.any():
            problems["stray"] = f"The export's row at {times[is_stray][0]} is days from the others, and is passed over."
        if station.last_time and len(times) and times.max() < station.last_time - _STRAY:
            problems["behind"] = (
                f"The export ends long before the last decision, at {station.last_time}. If that date was wrong, move "
                "state.npz and doses.csv away."
            )
        is_taken = ~(is_early | is_stray)
        rows, bad_cells = self._new_rows(export.table[is_taken], export.bad_cells[is_taken])
        if not self._is_once and len(rows) and self._may_be_growing(rows.iloc[-1], bad_cells.iloc[-1]):
            rows, self._seen = rows.iloc[:-1], None
        station.alarms.set("export", problems)
        if len(rows) and export.skipped_lines:
            log.info("%d lines were skipped, from line %d.", len(export.skipped_lines), export.skipped_lines[0])
        for (time, row), bad in zip(rows.iterrows(), bad_cells.to_numpy(), strict=False):
            if self._is_stopping():
                return
            station.bad_values += int(bad.sum())
            gaps = [signal for signal, is_bad in zip(self._signals, bad, strict=True) if is_bad]
            station.alarms.set("tags", {each.tag: f"Tag {each.tag} has no usable value." for each in gaps})
            station.decide(time.to_pydatetime(), row.to_dict())

    def _may_be_growing(self, row: pd.Series, is_bad: pd.Series) -> bool:
        """A long file gets a row's tags one by one."""
        is_quiet = self._seen is None or time_ns() - self._seen[0] > 1e9 * min(_SAME_ROW_S, 4 * self._station.live.poll)
        return not is_quiet and bool((row.isna() & ~is_bad).any())

    def _new_rows(self, table: pd.DataFrame, bad_cells: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
        station = self._station
        grain_s = min(_SAME_ROW_S, station.controller.study.controller.interval)
        slots = table.index.to_numpy("datetime64[s]").astype(np.int64) // grain_s
        is_new = slots > (station.last_time.timestamp() // grain_s if station.last_time else -np.inf)
        table, slots = table[is_new].tz_localize(UTC), slots[is_new]
        times = table.index[np.unique(slots, return_index=True)[1]]
        return table.groupby(slots).last().set_axis(times), bad_cells[is_new].groupby(slots).any()

    def close(self) -> None:
        pass


def _strays(times: pd.DatetimeIndex) -> Mask:
    """One row at either end that is far from all the rest has a wrong date, unless another follows it."""
    is_stray = np.zeros(len(times), bool)
    if len(times) > 2:
        gaps = times[1:] - times[:-1]
        is_stray[[0, -1]] = gaps[[0, -1]] > max(pd.Timedelta(_STRAY), 10 * gaps.min())
    return is_stray
