"""A historian's export as a table by time and signal. What cannot be used is a gap, and is counted."""

import io
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from unicodedata import normalize

import numpy as np
import pandas as pd

from wqopt.errors import InputError
from wqopt.live import cells, timestamps
from wqopt.live.flags import is_good
from wqopt.live.last_line import is_cut_short
from wqopt.live.layout import HEAD_LINES, Column, Layout, find_layout
from wqopt.live.local_time import to_utc
from wqopt.live.tags import Signal
from wqopt.support.textfiles import read_text

_MOST_HEADERS = 1000
_HEAD_CHARACTERS = 2_000_000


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

    def read(self, path: Path) -> Export:
        self._place, self._skipped, self._doubts = str(path), set(), []
        text = read_text(path).text
        head = text[:_HEAD_CHARACTERS].split("\n", HEAD_LINES)[:HEAD_LINES]
        layout = find_layout(head, list(dict.fromkeys(signal.tag for signal in self.signals)), self._place)
        if is_cut_short(text, layout, self.is_growing):
            self._skipped.add(text.count("\n") + 1)
            text = text.rpartition("\n")[0]
        rows = self._rows(text, layout)
        times = {time: self._times(rows, time, layout) for time in {column.time for column in layout.columns.values()}}
        is_utc = self._is_utc(list(times.values()))
        for i in {i for column in layout.columns.values() for i in column.quality}:
            rows[i] = is_good(rows[i], layout.header[i], self.good_quality, self._place)
        named = None if layout.tag is None else _by_tag(rows[layout.tag])
        series, absent = {}, []
        for signal in self.signals:
            own = slice(None) if named is None else named.get(normalize("NFKC", signal.tag), np.zeros(0, int))
            column = layout.columns[signal.tag]
            stamps = times[column.time]
            series[signal.label] = self._series(
                rows.iloc[own], stamps.time[own], stamps.is_utc[own], signal, column, layout
            )
            if named is not None and not len(rows.iloc[own]):
                absent.append(signal.tag)
        table, bad = (
            pd.DataFrame({label: each[part] for label, each in series.items()}).sort_index()
            for part in ("value", "is_bad")
        )
        return Export(table, is_utc, self.day_first, bad.eq(True), sorted(self._skipped), self._doubts, absent)

    def _rows(self, text: str, layout: Layout) -> pd.DataFrame:
        """The columns that are needed, as text, by line number."""
        body = "".join(text.split("\n", layout.top + 1)[layout.top + 1 :])
        spare = layout.width  # a cell there means that the separator is a decimal mark too
        needed = {spare, layout.tag}
        for column in layout.columns.values():
            needed |= {column.value, column.unit_column, *column.quality, *column.time}
        header = layout.separator.join(map(str, range(spare + 1)))
        try:
            rows = pd.read_csv(
                io.BytesIO(f"{header}\n{body}".encode()),
                sep=layout.separator,
                usecols=sorted(i for i in needed if i is not None),
                dtype=object,
                index_col=False,
                na_filter=False,
                skipinitialspace=True,
                skip_blank_lines=False,
            )
        except pd.errors.ParserError as error:
            raise InputError(f"{self._place} has a quotation mark that is never closed: {error}") from None
        rows = rows.rename(columns=int).set_axis(np.arange(len(rows)) + layout.top + 2).fillna("")
        if (lines := body.rstrip("\n").count("\n") + 1) > len(rows) and _swallows_rows(body):
            self._doubts.append(f"{self._place} has {lines:,} lines in {len(rows):,} rows: a quotation mark is astray.")
        is_too_long = rows[spare] != ""
        if is_too_long.any():
            self._doubts.append(
                f"{self._place}, line {is_too_long.idxmax()}: there are more fields than the header's {spare}."
            )
            self._skipped.update(rows.index[is_too_long].tolist())
        rows = rows[~is_too_long & (rows != "").any(axis=1)]
        return rows.iloc[1:] if layout.has_units_row else rows

    def _times(self, rows: pd.DataFrame, columns: tuple[int, ...], layout: Layout) -> timestamps.Stamps:
        texts = rows[columns[0]]
        for more in columns[1:]:
            texts = texts.str.strip() + " " + rows[more]
        codes, distinct = pd.factorize(texts)
        lines = texts.index[np.unique(codes, return_index=True)[1]]
        stamps = timestamps.parse(pd.Series(distinct, lines, object), self.day_first, self._place, self.zone)
        if zone := layout.zone_of(columns):
            local = np.where(stamps.is_utc, np.timedelta64(0, "s"), pd.Timedelta(f"{zone}:00").to_timedelta64())
            stamps = stamps._replace(
                time=(stamps.time - local).astype("datetime64[s]"), is_utc=np.ones(len(local), bool)
            )
        self.day_first, is_unread = stamps.day_first, np.isnat(stamps.time)[codes] & (texts != "").to_numpy()
        if 2 * is_unread.sum() > (texts != "").sum():
            line = texts.index[is_unread][-1]
            raise InputError(
                f"{self._place}, line {line}: {texts[line]!r} is not a timestamp such as 2026-03-01 14:30."
            )
        headings = {i: layout.header[i] for i in rows.columns if i < len(layout.header)}
        for line, row in rows.loc[is_unread, list(headings)].head(_MOST_HEADERS).iterrows():
            if any(cell in layout.header and cell != headings[i] for i, cell in row.items() if cell):
                raise InputError(
                    f"{self._place}, line {line}: the header comes again, with its columns in another order."
                )
        self._skipped.update(texts.index[is_unread].tolist())
        return stamps._replace(time=stamps.time[codes], is_utc=stamps.is_utc[codes])

    def _is_utc(self, stamps: list[timestamps.Stamps]) -> bool:
        zoned = {flag for each in stamps for flag in np.unique(each.is_utc[~np.isnat(each.time)]).tolist()}
        if len(zoned) > 1 and not self.zone:
            raise InputError(f"{self._place}: only some of the timestamps have a time zone. Set timezone.")
        return bool(self.zone) or True in zoned

    def _series(
        self, rows: pd.DataFrame, time: np.ndarray, is_utc: np.ndarray, signal: Signal, column: Column, layout: Layout
    ) -> pd.DataFrame:
        """One signal's `value` and `is_bad`, by time."""
        if self.zone and (is_local := ~is_utc & ~np.isnat(time)).any():
            time = time.copy()
            time[is_local] = to_utc(time[is_local], self.zone, self.after)
            if len(lost := rows.index[is_local & np.isnat(time)]):
                self._skipped.update(lost.tolist())
                self._doubts.append(
                    f"{self._place}, line {lost[0]}: the clocks changed in {self.zone}, so this time did not exist, or "
                    "came twice and the rows' order does not tell which it is. Export in UTC."
                )
        stated = {column.unit}
        if column.unit_column is not None:
            stated = {unit.strip() for unit in rows[column.unit_column].unique()} - {""}
        if len(factors := {signal.factor(unit) for unit in stated or {column.unit}}) > 1:
            raise InputError(
                f"{self._place}: tag {signal.tag!r} changes its unit, among {', '.join(map(str, stated))}."
            )
        factor = factors.pop()
        values, is_bad = cells.numbers(rows[column.value], signal, factor, "." if layout.separator == "," else "")
        if column.quality:
            is_flagged = ~rows[list(column.quality)].to_numpy(bool).all(axis=1)
            values, is_bad = np.where(is_flagged, np.nan, values), is_bad | is_flagged
        series = pd.DataFrame({"value": values, "is_bad": is_bad, "line": rows.index}, time)
        return self._without_repeats(series[~np.isnat(time)], signal)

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


def _swallows_rows(body: str) -> bool:
    """Whether a quoted text runs on into a line that starts like a row."""
    return any(re.search(r"\n\d{1,4}[-./]\d", quoted) for quoted in body.split('"')[1::2])


def _by_tag(names: pd.Series) -> dict[str, np.ndarray]:
    """The positions of each tag's rows."""
    codes, distinct = pd.factorize(names)
    same, tags = pd.factorize(pd.Index(distinct, dtype=object).str.normalize("NFKC").str.strip())
    return {tags[code]: places for code, places in pd.Series(codes).groupby(same[codes]).indices.items()}
