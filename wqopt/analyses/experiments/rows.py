"""The columns of runs.csv and curves.csv."""

from collections.abc import Sequence

import pandas as pd

from wqopt.analyses.harness.supervisor import Row

DONE = "done"
SUMMARY_KEYS = (
    *("in_band_percent", "kg_per_day", "mean_violation_mg_per_l", "highest_mg_per_l", "undosed_in_band_percent"),
    *("decisions", "failed_decisions", "median_decision_s", "counted_from_hour", "settled"),
)
"""The columns that come from a run's summary as they are."""
LABELS = ("network", "variant", "seed")
_COLUMNS = (
    *(*LABELS, "status", *SUMMARY_KEYS, "target_percent", "counted_kg_per_day"),
    *("in_band_points", "violation_ratio", "chlorine_ratio", "unpaired", "best_rival", "best_rival_ratio"),
    *("reason", "warnings", "assumptions", "settings"),
    *("run_s", "peak_mb", "time_limit_s", "memory_limit_mb", "cell", "hardware", "versions"),
)
_TYPES = {"seed": "Int64", "decisions": "Int64", "failed_decisions": "Int64", "settled": "boolean"}
_TEXT = (
    *("network", "variant", "status", "unpaired", "best_rival", "reason", "warnings", "assumptions", "settings"),
    *("cell", "hardware", "versions"),
)


def name_of(row: Row) -> str:
    return f"{row['network']}, {row['variant']}" + ("" if row["seed"] is None else f", seed {row['seed']}")


def runs_table(rows: Sequence[Row]) -> pd.DataFrame:
    numbers = {name: _TYPES.get(name, "float64") for name in _COLUMNS if name not in _TEXT}
    filled = [row | {name: row.get(name) or "" for name in _TEXT} for row in rows]
    return pd.DataFrame(filled, columns=_COLUMNS).astype(numbers)


def curves_table(rows: Sequence[Row]) -> pd.DataFrame:
    points = [(*map(row.get, LABELS), *point) for row in rows for point in row.get("curve") or ()]
    return pd.DataFrame(points, columns=[*LABELS, "in_band_percent", "counted_kg_per_day"]).astype({"seed": "Int64"})
