"""Field samples, on the network's nodes and clock."""

import re
from datetime import UTC
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from wqopt.analyses.calibration import headings
from wqopt.analyses.calibration.headings import SECONDS_PER, Columns
from wqopt.analyses.calibration.sheets import Rows, sheets
from wqopt.arrays import Floats
from wqopt.errors import InputError, nearest
from wqopt.live import cells, timestamps
from wqopt.live.export import Reader
from wqopt.live.flags import is_good
from wqopt.live.layout import split_unit
from wqopt.live.tags import Signal, signals_of
from wqopt.network.model import Network
from wqopt.study.study import Study
from wqopt.support.durations import HOUR_S

_NOT_DETECTED = re.compile(r"n\.?d\.?|bdl|n\.?n\.?|<\s*[a-z]{2,4}|not detected", re.I)
_NOT_CHLORINE = re.compile(r"chlor(ide?|ite|ate|o)", re.I)
_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d))?")
_LOWEST_HEADER = 30
_STRONGEST_MG_PER_L = 20


class Samples(NamedTuple):
    table: pd.DataFrame
    """`node`, `time_s`, `mg_per_l`, and `is_below` if that is a detection limit."""
    notes: list[str]


def read_samples(source: str | Path | pd.DataFrame, study: Study, network: Network) -> Samples:
    reader = _SampleReader(study, network)
    if isinstance(source, pd.DataFrame):
        body = source.astype(object).where(source.notna(), "").astype(str).to_numpy().tolist()
        tables = [reader.of_rows("The samples", dict(enumerate([list(map(str, source.columns)), *body], start=1)))]
    elif any(tag.chlorine for tag in study.live.tags.values()) and reader.is_export(Path(source)):
        tables = [reader.of_export(Path(source), study.sensor_ids)]
    else:
        tables = [reader.of_rows(place, rows) for place, rows in sheets(Path(source)) if rows]
    if not (found := [table for table in tables if table is not None and len(table)]):
        name = "The table" if isinstance(source, pd.DataFrame) else source
        raise InputError(f"{name} has no samples. Give it the columns node, time and value, or one for each node.")
    return Samples(reader.on_the_clock(pd.concat(found, ignore_index=True)), reader.notes)


class _SampleReader:
    def __init__(self, study: Study, network: Network) -> None:
        self._study, self._network, self._ids = study, network, set(network.node_ids)
        self.notes: list[str] = []

    def is_export(self, path: Path) -> bool:
        """Whether it names any of the live service's tags."""
        tags = set(self._study.live.tags)
        rows = (row for _, each in sheets(path) for row in each.values())
        return path.suffix.lower() != ".xlsx" and any(split_unit(cell)[0] in tags for row in rows for cell in row)

    def of_export(self, path: Path, sensors: tuple[str, ...]) -> pd.DataFrame:
        live = self._study.live
        tags = {tag: meaning for tag, meaning in live.tags.items() if meaning.chlorine}
        signals = signals_of(sensors, tags, {})
        self._network.nodes([signal.name for signal in signals], "live.tags")
        export = Reader(signals, live.timezone, live.day_first, live.good_quality).read(path)
        for doubt in export.doubts:
            raise InputError(doubt)
        self._note_bad(int(export.bad_cells.to_numpy().sum()), str(path))
        long = export.table.rename_axis("stamp").reset_index().melt("stamp", var_name="node", value_name="mg_per_l")
        return long.dropna().assign(is_utc=export.is_utc, is_below=False)

    def of_rows(self, place: str, rows: Rows) -> pd.DataFrame | None:
        width = max(map(len, rows.values()))
        for number, header in list(rows.items())[:_LOWEST_HEADER]:
            below = {line: row for line, row in rows.items() if line > number}
            if columns := headings.long_columns(header, place):
                for line in (line for line, row in below.items() if any(row[len(header) :])):
                    raise InputError(f"{place}, line {line}: there are more fields than the header's {len(header)}.")
                return self._of_columns(place, _frame(below, width), columns)
            times = headings.time_columns(header)
            if times and any(split_unit(name)[0] in self._ids for name in header):
                return self._of_wide(place, _frame(below, width), header, times)
        # EPANET's form, in which a line without a node continues the last.
        data = {line: ["", *row] if len(row) == 2 else row for line, row in rows.items()}
        if width > 3 or not any(row[0] in self._ids or re.fullmatch(r"[\d.,]+", row[-1]) for row in data.values()):
            self.notes.append(f"{place} was left out: it has no columns of node, time and value.")
            return None
        self._refuse_a_node_without_value(place, rows)
        return self._of_columns(place, _frame(data, 3), Columns(0, (1,), 2))

    def _refuse_a_node_without_value(self, place: str, rows: Rows) -> None:
        """Where nodes are numbers, such a line would pass for a time and a value. It shows as a step back in time."""
        last_s = -np.inf
        for line, row in ((line, row) for line, row in rows.items() if len(row) > 1):
            time_s = _elapsed_s(row[-2], "h")
            if len(row) == 2 and row[0] in self._ids and time_s < last_s:
                raise InputError(f"{place}, line {line}: {row[0]!r} may be a node or a time. Give all three fields.")
            last_s = time_s

    def _of_wide(self, place: str, frame: pd.DataFrame, header: list[str], times: tuple[int, ...]) -> pd.DataFrame:
        time_unit, tables = headings.time_unit(header, times, place), []
        for i, (name, unit) in enumerate(map(split_unit, header)):
            if name and i not in times:
                named_so = frame.assign(node=header[i] if header[i] in self._ids else name).set_axis(
                    range(frame.shape[1] + 1), axis=1
                )
                tables.append(
                    self._of_columns(place, named_so, Columns(frame.shape[1], times, i, None, time_unit, unit))
                )
        return pd.concat(tables)

    def _of_columns(self, place: str, frame: pd.DataFrame, columns: Columns) -> pd.DataFrame:
        nodes = frame[columns.node].replace("", None).ffill()
        is_there = frame[columns.value] != ""
        if columns.analyte is not None:
            is_there &= self._is_chlorine(place, frame[columns.analyte])
        has_time = (frame[list(columns.time)] != "").any(axis=1)
        if untimed := int((is_there & ~has_time).sum()):
            self.notes.append(f"In {place}, {untimed:,} values had no time, and were left out.")
        frame, nodes = frame[is_there & has_time], nodes[is_there & has_time]
        for line, name in nodes[~nodes.isin(self._ids)].items():
            if pd.isna(name):
                raise InputError(f"{place}, line {line}: there is no node, and none before it to continue.")
            advice = nearest(name, self._network.node_ids)
            raise InputError(f"{place}, line {line}: {self._network.name} has no node {name!r}. {advice}")
        table = pd.DataFrame(
            {"node": nodes, **self._values(place, frame, columns), **self._times(place, frame, columns)}
        )
        self._note_bad(int(table["mg_per_l"].isna().sum()), place)
        return table.dropna(subset="mg_per_l")

    def _is_chlorine(self, place: str, analytes: pd.Series) -> pd.Series:
        names = sorted(set(analytes) - {""})
        found = [name for name in names if headings.CHLORINE.fullmatch(name) and not _NOT_CHLORINE.search(name)]
        if len(found) != 1:
            raise InputError(f"{place} has samples of {', '.join(found or names)}. Keep those of one kind of chlorine.")
        if len(names) > 1:
            self.notes.append(f"In {place}, only the samples of {found[0]} were used.")
        return analytes == found[0]

    def _values(self, place: str, frame: pd.DataFrame, columns: Columns) -> dict[str, np.ndarray]:
        texts, signal = frame[columns.value], Signal("value", "chlorine", "", None, "mg/L")
        values, _ = cells.numbers(texts, signal, signal.factor(columns.unit))
        is_undetected = texts.str.fullmatch(_NOT_DETECTED).to_numpy(bool)
        limit = self._study.calibration.detection_limit_mg_per_l
        for line in texts.index[is_undetected] if limit is None else ():
            raise InputError(f"{place}, line {line}: {texts[line]!r} needs calibration.detection_limit_mg_per_l.")
        is_below = texts.str.match("[<≤]").to_numpy(bool)
        values = np.select([is_undetected, is_below], [limit or 0.0, 2 * values], values)  # it was read as half
        values[texts.str.match("[>≥]").to_numpy(bool)] = np.nan
        if columns.quality is not None:
            values[~is_good(frame[columns.quality], "", self._study.live.good_quality, place)] = np.nan
        if np.isfinite(values).any() and np.nanmedian(values) > _STRONGEST_MG_PER_L:
            raise InputError(
                f"{place}: values around {np.nanmedian(values):g} are not mg/L. Put the unit in the heading."
            )
        return {"mg_per_l": np.where(values < 0, np.nan, values), "is_below": is_below | is_undetected}

    def _times(self, place: str, frame: pd.DataFrame, columns: Columns) -> dict[str, np.ndarray]:
        texts = frame[columns.time[0]]
        if len(columns.time) == 2:  # a spreadsheet's date comes with a time of midnight
            texts = (
                texts.replace("", None).ffill().fillna("").str.removesuffix(" 00:00:00") + " " + frame[columns.time[1]]
            )
        seconds = np.array([_elapsed_s(text, columns.time_unit) for text in texts], float)
        found: dict[str, np.ndarray] = {"time_s": seconds}
        is_unread = np.isnan(seconds)
        if 2 * is_unread.sum() > len(texts):
            stamps = timestamps.parse(texts, self._study.live.day_first, place)
            found, is_unread = {"stamp": stamps.time, "is_utc": stamps.is_utc}, np.isnat(stamps.time)
        for line in texts.index[is_unread]:
            problem = f"{texts[line]!r} is not hours, h:mm or a timestamp like the others."
            if columns.time_unit not in (None, *SECONDS_PER):
                problem += f" Its heading's unit is {columns.time_unit!r}, and not s, min, h or d."
            raise InputError(f"{place}, line {line}: {problem}")
        return found

    def _note_bad(self, count: int, place: str) -> None:
        if count:
            self.notes.append(
                f"In {place}, {count:,} values were unreadable, over range or flagged, and were left out."
            )

    def on_the_clock(self, table: pd.DataFrame) -> pd.DataFrame:
        if "stamp" in table:
            if table["stamp"].isna().any():
                raise InputError("Some of the samples have hours, and others timestamps. Use one or the other.")
            table["time_s"] = self._since_the_start(
                table["stamp"].to_numpy("datetime64[s]"), table["is_utc"].to_numpy(bool)
            )
        if limit := self._study.calibration.detection_limit_mg_per_l:
            is_below = (table["mg_per_l"] < limit) & ~table["is_below"]
            table["mg_per_l"], table["is_below"] = table["mg_per_l"].mask(is_below, limit), table["is_below"] | is_below
        return table[["node", "time_s", "mg_per_l", "is_below"]].astype({"node": object, "is_below": bool})

    def _since_the_start(self, stamps: np.ndarray, is_utc: np.ndarray) -> Floats:
        """On the wall clock, which the patterns follow."""
        zone, given = self._study.live.timezone, self._study.calibration.starts_at
        if is_utc.any() and not zone:
            raise InputError("The samples' times have a zone, so set live.timezone to that of the network's patterns.")
        local = pd.DatetimeIndex(stamps)
        if is_utc.any():
            local = local.where(~is_utc, local.tz_localize(UTC).tz_convert(zone).tz_localize(None))
        if (local == local.normalize()).all():
            self.notes.append("No sample has a time of day, so all were taken to be from midnight.")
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


def _frame(rows: Rows, width: int) -> pd.DataFrame:
    return pd.DataFrame([row + [""] * (width - len(row)) for row in rows.values()], list(rows), range(width), object)


def _elapsed_s(text: str, unit: str | None) -> float:
    if clock := _CLOCK.fullmatch(text):
        return sum(int(part or 0) * size for part, size in zip(clock.groups(), (HOUR_S, 60, 1), strict=True))
    if not re.fullmatch(r"-?\d*[.,]?\d+", text) or (unit is None and timestamps.is_count_of_time(text)):
        return np.nan
    return float(text.replace(",", ".")) * SECONDS_PER.get(unit or "h", np.nan)
