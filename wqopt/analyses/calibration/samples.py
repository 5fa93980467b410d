"""Field samples, on the network's nodes and clock, with an account of every row that they came from."""

import re
from datetime import UTC
from typing import NamedTuple

import numpy as np
import pandas as pd

from wqopt.analyses.calibration.sample_sheet import Read, SampleSheet
from wqopt.analyses.calibration.sample_sites import Sites
from wqopt.arrays import Floats, Mask
from wqopt.errors import InputError
from wqopt.live.exports.layout import places_of
from wqopt.live.exports.reader import Reader
from wqopt.live.tags import Signal
from wqopt.network.model import Network
from wqopt.study.study import Study
from wqopt.support.durations import DAY_S
from wqopt.tables import headings, timestamps
from wqopt.tables.account import Account
from wqopt.tables.sheets import SEPARATORS, SPACES, Sheet, Source, sheets_of
from wqopt.tables.table import Table, framed, headed, is_among
from wqopt.tables.times import elapsed_s
from wqopt.tables.units import split_unit

_SECTION = "calibration.columns"


class _Part(NamedTuple):
    read: Read
    account: Account


class Samples:
    def __init__(self, source: Source, study: Study, network: Network) -> None:
        self._study, self._network, self._sites = study, network, Sites(study, network)
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self._begun: list[Account] = []
        """For each sheet, before any of its values is left out."""
        sheets = [each for each in sheets_of(source, "The table", (*SEPARATORS, SPACES)) if each.text.strip()]
        parts = self._of_the_best_kind([part for each in sheets if (part := self._of_sheet(each, len(sheets) > 1))])
        name = "The table" if isinstance(source, pd.DataFrame) else source
        if not parts:
            raise InputError(f"{name} has no samples. Give it the columns node, time and value, or one for each node.")
        self._values = pd.concat(parts, keys=range(len(parts)), names=["sheet", "line"]).reset_index()
        self._leave_out_the_untimed()
        if not self._is_used.any():
            raise InputError(f"{name} has no samples that can be used. {' '.join(map(str, self.accounts))}")
        self._put_on_the_clock()
        self._apply_the_detection_limit()

    @property
    def _is_used(self) -> pd.Series:
        return self._values["reason"] == ""

    @property
    def table(self) -> pd.DataFrame:
        """`node`, `time_s`, `mg_per_l`, and `is_below` if that is a detection limit."""
        return self._values.loc[self._is_used, ["node", "time_s", "mg_per_l", "is_below"]].astype(
            {"node": object, "is_below": bool}
        )

    def leave_out(self, rows: pd.Index, reason: str) -> None:
        """`rows` are from the index of `table`."""
        self._values.loc[rows, "reason"] = reason

    @property
    def accounts(self) -> list[Account]:
        """A row counts as used if any of its values is."""
        found = []
        for number, begun in enumerate(self._begun):
            own = self._values[self._values["sheet"] == number]
            is_used = own["line"].isin(own["line"][own["reason"] == ""])
            account = Account(begun.place, begun.columns, begun.rows, dict(begun.left_out), begun.gaps)
            account.gaps += int((is_used & ~own["reason"].isin(["", "with no value"])).sum())
            telling_first = own[~is_used].sort_values(
                "reason", key=lambda reasons: reasons == "with no value", kind="stable"
            )
            for reason, count in telling_first.drop_duplicates("line")["reason"].value_counts().items():
                account.leave_out(str(reason), count)
            found.append(account)
        return found

    def _of_sheet(self, sheet: Sheet, has_others: bool) -> _Part | None:
        declared = is_among(list(self._study.calibration.columns.model_dump(exclude_none=True).values()))

        def is_site(cell: str) -> bool:
            return any(self._sites.node(each) or each in self._sites.tags for each in (cell, split_unit(cell)[0]))

        if (signals := self._signals(sheet)) and not self._study.calibration.columns.node:
            return self._of_export(sheet, signals)
        table = headed(sheet, lambda cell: declared(cell) or headings.is_heading(cell), is_site, _SECTION)
        if (table := table or self._in_epanets_form(sheet)) is None or (
            has_others and not self._may_hold_samples(table)
        ):
            self.notes.append(f"{sheet.place} was left out: it has no columns of node, time and value.")
            return None
        read = SampleSheet(table, self._study, self._sites).read()
        return _Part(read, Account(table.place, read.columns, len(table.cells)))

    def _of_the_best_kind(self, parts: list[_Part]) -> list[pd.DataFrame]:
        """A workbook may have a sheet for each substance."""
        ranks = {"free chlorine": 0, "chlorine": 0, "total chlorine": 1, "chloramine": 2, None: 3}
        best, kept = min((ranks[part.read.kind] for part in parts), default=0), []
        for read, account in parts:
            if ranks[read.kind] > best:
                self.notes.append(
                    f"{account.place} was left out: it has {read.kind or 'values of an unnamed substance'}."
                )
                continue
            self.warnings += read.warnings
            self._begun.append(account)
            kept.append(read.values)
        return kept

    def _may_hold_samples(self, table: Table) -> bool:
        """A workbook's other sheets may be a list of sites, or notes."""
        declared = self._study.calibration.columns
        has_values = any(
            headings.substance(name) or headings.has_role(name, "value") or self._sites.node(name)
            for name in table.header
        )
        return (
            len(table.cells) > 0
            and (has_values or bool(declared.value))
            and any(
                headings.has_role(name, "time")
                or name in (declared.time, declared.date)
                or table.mostly(i, timestamps.is_timestamp)
                for i, name in enumerate(table.header)
            )
        )

    def _in_epanets_form(self, sheet: Sheet) -> Table | None:
        """Node, time and value without a header. A line without a node continues the last."""
        rows = {line: row for line, row in sheet.rows().items() if not row[0].startswith(";")}
        is_data = [len(row) > 1 and bool(re.search(r"\d", row[-2])) for row in rows.values()]
        if not any(is_data):
            return None
        first = next(iter(rows))
        if (
            len(rows[first]) > 2
            and not is_data[0]
            and not re.search(r"\d", rows[first][-1])
            and sheet.separator != SPACES
        ):
            header = rows.pop(first)  # though none of its words is known
            return Table(sheet.place, header, framed(sheet, rows, len(header)), (), _SECTION)
        if max(map(len, rows.values())) > 3 or any(timestamps.is_timestamp(row[-1]) for row in rows.values()):
            return None
        last_s = -np.inf
        for line, row in ((line, row) for line, row in rows.items() if len(row) > 1):
            time_s = elapsed_s(row[-2], "h")
            # Where nodes are numbers, a line without a value would pass for a time and a value, but for its order.
            if len(row) == 2 and self._sites.node(row[0]) and time_s < last_s:
                raise InputError(
                    f"{sheet.place}, line {line}: {row[0]!r} may be a node or a time. Give all three fields."
                )
            last_s = time_s
        full = {line: ["", *row] if len(row) == 2 else row for line, row in rows.items()}
        return Table(sheet.place, ["node", "time", "value"], framed(sheet, full, 3), (), _SECTION)

    def _signals(self, sheet: Sheet) -> list[Signal]:
        """Of a historian's export with a column for each tag: those of chlorine, and any that are named as nodes."""
        tags = {tag: each for tag, each in self._sites.tags.items() if each.chlorine}
        for row in sheet.head().values() if tags else ():
            if any(map(timestamps.is_timestamp, row)) or any(re.fullmatch(r"\d*[.,]\d+", cell) for cell in row):
                continue
            if present := [tag for tag in tags if places_of(tag, row)]:
                names = (split_unit(cell)[0] for cell in row if cell and cell not in self._sites.tags)
                others = {name: node for name in names if name not in tags and (node := self._sites.node(name))}
                found = [Signal(tag, "chlorine", tags[tag].chlorine or "", tags[tag].unit, "mg/L") for tag in present]
                return found + [Signal(name, "chlorine", node, None, "mg/L") for name, node in others.items()]
        return []

    def _of_export(self, sheet: Sheet, signals: list[Signal]) -> _Part:
        live = self._study.live
        self._network.nodes([signal.name for signal in signals], "live.tags")
        export = Reader(signals, live.timezone, live.day_first, live.good_quality).read(sheet)
        for doubt in export.doubts:
            raise InputError(doubt)
        wide = export.table.rename_axis("stamp").reset_index()
        long = wide.melt("stamp", var_name="node", value_name="mg_per_l", ignore_index=False).dropna()
        reasons = np.where(long["mg_per_l"] < 0, "with an unreadable or rejected value", "").astype(object)
        values = long.assign(time_s=np.nan, is_utc=export.is_utc, is_below=False, lacks_clock=False, reason=reasons)
        return _Part(Read(values, {}, [], "chlorine"), export.account)

    def _leave_out_the_untimed(self) -> None:
        """A date alone, among samples with times, says too little. Some systems write midnight for it."""
        stamped = self._values[self._is_used & self._values["stamp"].notna()]
        clock_s = (stamped["stamp"] - stamped["stamp"].dt.normalize()).dt.total_seconds()
        if len(stamped) and not clock_s.any():
            self.notes.append("No sample has a time of day, so all were taken to be from midnight.")
            return
        self.leave_out(stamped.index[stamped["lacks_clock"]], "with a date but no time of day")
        clock_s = clock_s[~stamped["lacks_clock"] & ~stamped["is_utc"]]
        if (count := (clock_s == 0).sum()) and _stands_apart(np.unique(clock_s[clock_s > 0])):
            self.leave_out(clock_s.index[clock_s == 0], "at exactly midnight")
            self.warnings.append(
                f"{count:,} samples are at exactly midnight, far from the hours of all the others. That often "
                "stands for no time, so they were left out. If they were taken then, write 00:01."
            )

    def _put_on_the_clock(self) -> None:
        used = self._values[self._is_used]
        if used["stamp"].isna().all():
            return
        if used["stamp"].isna().any():
            raise InputError("Some of the samples have hours, and others timestamps. Use one or the other.")
        stamps, is_utc = used["stamp"].to_numpy("datetime64[s]"), used["is_utc"].to_numpy(bool)
        self._values.loc[used.index, "time_s"] = self._since_the_start(stamps, is_utc)

    def _apply_the_detection_limit(self) -> None:
        if limit := self._study.calibration.detection_limit_mg_per_l:
            is_below = (self._values["mg_per_l"] < limit) & ~self._values["is_below"]
            self._values.loc[is_below, ["mg_per_l", "is_below"]] = limit, True

    def _since_the_start(self, stamps: np.ndarray, is_utc: Mask) -> Floats:
        """On the wall clock, which the patterns follow."""
        zone, given = self._study.live.timezone, self._study.calibration.starts_at
        if is_utc.any() and not zone:
            raise InputError("The samples' times have a zone, so set live.timezone to that of the network's patterns.")
        local = pd.DatetimeIndex(stamps)
        if is_utc.any():
            local = local.where(~is_utc, local.tz_localize(UTC).tz_convert(zone).tz_localize(None))
        if given is None:
            clock = pd.Timedelta(seconds=self._network.start_clock_s)
            start = (local.min() - clock).normalize() + clock
            self.notes.append(f"The file's time 0 was taken to be {start:%Y-%m-%d %H:%M}. Set calibration.starts_at.")
        else:
            parsed = timestamps.parse(pd.Series([given], [1], object), None, "calibration.starts_at")
            if np.isnat(parsed.time[0]) or parsed.is_utc[0]:
                raise InputError(f'calibration.starts_at: {given!r} is not a local time such as "2026-03-02 06:00".')
            start = pd.Timestamp(parsed.time[0])
        return (local - start).total_seconds().to_numpy()


def _stands_apart(clock_s: Floats) -> bool:
    """Whether midnight is further from these times of day than any of them is from the next."""
    return len(clock_s) > 2 and min(clock_s[0], DAY_S - clock_s[-1]) > np.diff(clock_s).max()
