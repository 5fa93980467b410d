"""CSV files in which users' IDs stay text: a spreadsheet must not run one as a formula."""

import csv
import re
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd

_ACTIVE = re.compile(r"'*[=+\-@\t\r]")
_PLAIN_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")
DIGITS = "%.8g"


def inert(text: object) -> object:
    """Text with an apostrophe before it, if it would otherwise start a formula."""
    if isinstance(text, str) and _ACTIVE.match(text) and not _PLAIN_NUMBER.fullmatch(text):
        return f"'{text}"
    return text


def original(text: str) -> str:
    return text[1:] if text.startswith("'") and _ACTIVE.match(text) else text


def write_table(table: pd.DataFrame, path: Path, index: bool = True) -> None:
    table = table.reset_index() if index else table.copy()
    for name in table.columns:
        if not pd.api.types.is_numeric_dtype(table[name]):
            table[name] = table[name].map(inert)
    table.to_csv(path, index=False, float_format="%.12g", lineterminator="\n")


def read_table(path: Path, text: Collection[str]) -> pd.DataFrame:
    """`text` are the columns that hold words. IDs such as "010" and "NA" come back as they were."""
    table = pd.read_csv(path, dtype=str, keep_default_na=False)
    for name in table.columns:
        if name in text:
            table[name] = table[name].map(original)
        elif table[name].isin(["True", "False"]).all():
            table[name] = table[name] == "True"
        else:
            table[name] = table[name].replace("", "nan").astype(float)
    return table


def write_series(table: pd.DataFrame, path: Path) -> None:
    """Numbers by time and ID."""
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerow(["time_s", *map(inert, table.columns)])
        line = ",".join(["%d", *[DIGITS] * table.shape[1]]) + "\n"
        for time_s, row in zip(table.index, table.to_numpy(), strict=True):
            file.write(line % (time_s, *row.tolist()))


def read_series(path: Path) -> pd.DataFrame:
    with path.open(encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    values = np.array(rows, dtype=float).reshape(len(rows), len(header))
    index = pd.Index(values[:, 0].astype(np.int64), name="time_s")
    return pd.DataFrame(values[:, 1:], index, [original(name) for name in header[1:]])
