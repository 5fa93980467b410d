"""A historian's export as a table by time and signal. What cannot be used is a gap, and is counted."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import NamedTuple
from unicodedata import normalize

import numpy as np
import pandas as pd

from wqopt.arrays import Ints, Mask
from wqopt.errors import InputError
from wqopt.live.exports.last_line import is_cut_short
from wqopt.live.exports.layout import MEAN, Column, Layout, find_layout, places_of
from wqopt.live.tags import Signal
from wqopt.tables import cells, timestamps
from wqopt.tables.account import Account
from wqopt.tables.flags import all_good
from wqopt.tables.local_time import to_utc
from wqopt.tables.sheets import Sheet, sheets_of

_MOST_HEADERS = 1000
_REASONS = "of other tags", "with no usable time", "with no usable value"
"""Why a row is left out, by how far it got."""


@dataclass
class Export:
    table: pd.DataFrame
    """In wqopt's units, oldest first. Its times are in UTC if `is_utc`, and otherwise as written."""
    is_utc: bool
    day_first: bool | None
    bad_cells: pd.DataFrame
    """The same shape: where a cell was unreadable, flagged, or contradicted by another."""
    skipped_lines: list[int]
    """Those whose time is unreadable or cannot be placed, and a last one that is half written."""
    doubts: list[str]
    """Ambiguities that became gaps."""
    absent: list[str]
    """Tags that a long file has no row for."""
    account: Account


class _Clock(NamedTuple):
    """Of some of the rows."""

    index: pd.DatetimeIndex
    is_placed: Mask


@dataclass
class Reader:
    signals: Sequence[Signal]
    zone: str | None = None
    day_first: bool | None = None
    good_quality: Collection[str] = ()
    after: datetime | None = None
    """The latest time already seen."""
    is_growing: bool = False
    """Whether a later look will see the rest of a line that is cut short."""
    _skipped: set[int] = field(default_factory=set)
    _doubts: list[str] = field(default_factory=list)

    def read(self, source: Path | Sheet) -> Export:
        sheet = source if isinstance(source, Sheet) else _only_sheet(source)
        self._place, self._skipped, self._doubts = sheet.place, set(), []
        self._account = account = Account(sheet.place, {}, 0)
        self._usual_mark = "." if sheet.separator == "," else ""
        of_chlorine = {signal.tag for signal in self.signals if signal.kind == "chlorine"}
        layout = find_layout(sheet, list(dict.fromkeys(signal.tag for signal in self.signals)), of_chlorine)
        rows = self._rows(sheet, layout)
        times = {time: self._times(rows, time, layout) for time in {column.time for column in layout.columns.values()}}
        is_utc = self._is_utc(list(times.values()))
        is_good = {
            flags: all_good([(layout.header[i], rows[i]) for i in flags], self.good_quality, sheet.place)
            for flags in {column.quality for column in layout.columns.values()} - {()}
        }
        by_tag = None if layout.tag is None else _by_tag(rows, layout)
        shared = {time: self._clock(rows.index, stamps) for time, stamps in times.items() if by_tag is None}
        series, stage = {}, np.zeros(len(rows), np.int8)
        for signal in self.signals:
            column, own = layout.columns[signal.tag], slice(None) if by_tag is None else by_tag[signal.tag]
            clock = shared.get(column.time) or self._clock(rows.index[own], times[column.time].of(own))
            values, is_bad = self._values(rows, own, signal, column, layout)
            if column.quality:
                is_flagged = ~is_good[column.quality][own]
                values, is_bad = np.where(is_flagged, np.nan, values), is_bad | is_flagged
            stage[own] = np.maximum(stage[own], np.int8(1) + clock.is_placed + (clock.is_placed & ~np.isnan(values)))
            parts = {"value": values, "is_bad": is_bad, "line": rows.index[own]}
            placed = pd.DataFrame(
                {name: part[clock.is_placed] for name, part in parts.items()}, clock.index, copy=False
            )
            series[signal.label] = self._without_repeats(placed, signal)
        for reason, count in zip(_REASONS, np.bincount(stage, minlength=len(_REASONS)), strict=False):
            account.leave_out(reason, count)
        table, bad = (
            pd.DataFrame({label: each[part] for label, each in series.items()}).sort_index()
            for part in ("value", "is_bad")
        )
        bad = bad.eq(True)
        account.gaps = int(bad.to_numpy()[table.notna().to_numpy().any(axis=1)].sum()) if by_tag is None else 0
        absent = [tag for tag, own in (by_tag or {}).items() if not len(own)]
        return Export(table, is_utc, self.day_first, bad, sorted(self._skipped), self._doubts, absent, account)

    def _rows(self, sheet: Sheet, layout: Layout) -> pd.DataFrame:
        """The columns that are needed, by line number. Empty cells are missing."""
        first, account = layout.first_line or 1, self._account
        body = sheet.from_line(first) if layout.first_line else ""
        if is_cut_short(sheet, body, layout, self.is_growing):
            self._skipped.add(first + body.count("\n"))
            body, account.rows = body.rpartition("\n")[0], 1
            account.leave_out("half written", 1)
        spare = layout.width  # a cell there means that the separator is a decimal mark too
        kinds = dict.fromkeys([spare, layout.tag, layout.statistic], "category")
        for column in layout.columns.values():
            kinds |= dict.fromkeys([column.unit_column, *column.quality], "category") | dict.fromkeys(
                column.time, "object"
            )
        values = {column.value for column in layout.columns.values()}
        rows = sheet.columns(body, {i: kind for i, kind in kinds.items() if i is not None}, values)
        rows.index += first
        if '"' in body and (lines := body.rstrip("\n").count("\n") + 1) > len(rows) and _swallows_rows(body):
            self._doubts.append(f"{self._place} has {lines:,} lines in {len(rows):,} rows: a quotation mark is astray.")
        is_too_long, is_filled = rows[spare].notna().to_numpy(), np.zeros(len(rows), bool)
        for i in sorted(rows, key=lambda i: rows[i].dtype == object):
            is_filled[~is_filled] = rows[i][~is_filled].notna()
        account.rows += int(is_filled.sum())
        if is_too_long.any():
            lines_too_long = rows.index[is_too_long].tolist()
            self._doubts.append(
                f"{self._place}, line {lines_too_long[0]}: there are more fields than the header's {spare}."
            )
            self._skipped.update(lines_too_long)
            account.leave_out("with too many fields", len(lines_too_long))
        is_kept = is_filled & ~is_too_long
        return rows if is_kept.all() else rows[is_kept]

    def _times(self, rows: pd.DataFrame, columns: tuple[int, ...], layout: Layout) -> timestamps.Stamps:
        texts = rows[columns[0]]
        if len(columns) > 1 and any(map(timestamps.is_time_of_day, rows[columns[1]].dropna().head())):
            texts = texts.map({date: timestamps.date_in(date) for date in texts.dropna().unique()}).astype(object)
        for more in columns[1:]:
            texts = texts.str.strip() + " " + rows[more].fillna("")
        codes, distinct = pd.factorize(texts.to_numpy())
        first_rows = timestamps.first_rows(codes)
        found = timestamps.parse(
            pd.Series(distinct, texts.index[first_rows], object), self.day_first, self._place, self.zone
        )
        time, is_utc = np.r_[found.time, np.datetime64("NaT", "s")], np.r_[found.is_utc, False]  # for a code of -1
        stated = " ".join([*(layout.header[i] for i in columns[:2]), layout.zone])
        if (offset := timestamps.zone_in(stated)) is not None:
            time, is_utc = np.where(is_utc, time, time - offset), np.ones(len(time), bool)
        stamps = timestamps.Stamps(time[codes], is_utc[codes], found.day_first)
        self.day_first, is_unread = stamps.day_first, np.isnat(stamps.time) & (codes >= 0)
        if 2 * is_unread.sum() > (codes >= 0).sum():
            line = texts.index[is_unread][-1]
            raise InputError(
                f"{self._place}, line {line}: {texts[line]!r} is not a timestamp such as 2026-03-01 14:30."
            )
        self._refuse_another_header(rows[is_unread], layout)
        self._skipped.update(texts.index[is_unread].tolist())
        self._account.columns |= {layout.header[i]: "the time" for i in columns}
        return stamps

    def _refuse_another_header(self, rows: pd.DataFrame, layout: Layout) -> None:
        headings = {i: layout.header[i] for i in rows.columns if i < len(layout.header)}
        for line, row in rows[list(headings)].head(_MOST_HEADERS).iterrows():
            if any(cell in layout.header and cell != headings[i] for i, cell in row.dropna().items()):
                raise InputError(
                    f"{self._place}, line {line}: the header comes again, with its columns in another order."
                )

    def _is_utc(self, stamps: list[timestamps.Stamps]) -> bool:
        flags = [each.is_utc[~np.isnat(each.time)] for each in stamps]
        has_zone = any(each.any() for each in flags)
        if has_zone and not all(each.all() for each in flags) and not self.zone:
            raise InputError(f"{self._place}: only some of the timestamps have a time zone. Set timezone.")
        return bool(self.zone) or has_zone

    def _clock(self, lines: pd.Index, stamps: timestamps.Stamps) -> _Clock:
        """Of one signal's rows, in the file's order."""
        time = stamps.time
        if self.zone and (is_local := ~stamps.is_utc & ~np.isnat(time)).any():
            time = time.copy()
            time[is_local] = to_utc(time[is_local], self.zone, self.after)
            if len(lost := lines[is_local & np.isnat(time)]):
                self._skipped.update(lost.tolist())
                self._doubts.append(
                    f"{self._place}, line {lost[0]}: the clocks changed in {self.zone}, so this time did not exist, or "
                    "came twice and the rows' order does not tell which it is. Export in UTC."
                )
        return _Clock(pd.DatetimeIndex(time[~np.isnat(time)]), ~np.isnat(time))

    def _values(
        self, rows: pd.DataFrame, own: slice | Ints, signal: Signal, column: Column, layout: Layout
    ) -> tuple[np.ndarray, Mask]:
        stated = {column.unit}
        if column.unit_column is not None:
            stated = {unit.strip() for unit in rows[column.unit_column].iloc[own].dropna().unique()} - {""} or stated
        if len(factors := {signal.factor(unit) for unit in stated}) > 1:
            raise InputError(
                f"{self._place}: tag {signal.tag!r} changes its unit, among {', '.join(map(str, stated))}."
            )
        unit = next(iter(stated)) or signal.unit or signal.own_unit
        meaning = f"the {signal.kind.replace('_', ' ')} of {signal.name}" + (f", in {unit}" if unit else "")
        if layout.tag is not None:
            self._account.columns |= {layout.header[layout.tag]: "the tag", layout.header[column.value]: "the value"}
        self._account.columns[layout.header[column.value] if layout.tag is None else signal.tag] = meaning
        self._account.columns |= {layout.header[i]: "a quality flag" for i in column.quality}
        return cells.numbers(rows[column.value].iloc[own], signal.quantity, factors.pop(), self._usual_mark)

    def _without_repeats(self, series: pd.DataFrame, signal: Signal) -> pd.DataFrame:
        if series.index.is_unique:
            return series
        by_time = series.groupby(level=0)
        once = by_time.agg({"value": "max", "is_bad": "any", "line": "max"})
        differ = by_time["value"].min() < once["value"]
        if differ.any():
            lines = series.loc[[differ[::-1].idxmax()], "line"]
            self._doubts.append(
                f"{self._place}, lines {lines.min()} and {lines.max()}: {signal.tag!r} has two values for one time."
                + ("" if self.zone else " If the clocks changed, set timezone.")
            )
        value = once["value"].mask(differ)
        return once.assign(value=value, is_bad=differ | (once["is_bad"] & value.isna()))


def _only_sheet(path: Path) -> Sheet:
    sheets = sheets_of(path)
    if len(filled := [sheet for sheet in sheets if sheet.text[:10_000].strip()]) > 1:
        raise InputError(f"{path} has several sheets. Keep only the one with the readings.")
    return (filled or sheets)[0]


def _swallows_rows(body: str) -> bool:
    """Whether a quoted text runs on into a line that starts like a row."""
    return any(re.search(r"\n\d{1,4}[-./]\d", quoted) for quoted in body.split('"')[1::2])


def _by_tag(rows: pd.DataFrame, layout: Layout) -> dict[str, Ints]:
    """The positions of each tag's rows. Of a mean and extremes, the mean is the reading."""
    names = [normalize("NFKC", str(name)).strip() for name in rows[layout.tag].cat.categories]
    codes = rows[layout.tag].cat.codes.to_numpy()
    if layout.statistic is not None:
        is_mean = rows[layout.statistic].str.fullmatch(MEAN, case=False).eq(True).to_numpy()
        codes = np.where(is_mean, codes, -1)
    by_code, none = pd.Series(codes).groupby(codes).indices, np.zeros(0, np.int64)
    return {
        tag: np.sort(
            np.concatenate([none, *(by_code.get(code, none) for code in places_of(normalize("NFKC", tag), names))])
        )
        for tag in layout.columns
    }
