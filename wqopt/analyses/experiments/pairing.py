"""Each run beside the reference's run on the same network and seed. Chlorine is compared only at the same share."""

from collections.abc import Sequence

import numpy as np

from wqopt.analyses.comparison.tuning import tolerance_points
from wqopt.analyses.experiments.rows import DONE
from wqopt.analyses.harness.supervisor import Row

_OTHER_SHARE = "the two keep different shares in band, and neither is a tuned rival with a curve"
_OUT_OF_REACH = "the tuned rival cannot keep the other's share in band"
_NO_DOSING = "it keeps its share without dosing"
_NONE_NEEDED = "the reference keeps that share without dosing, so the ratio would be infinite"
_NOT_DONE = "the reference's run did not finish"


def paired(rows: Sequence[Row], reference: str) -> list[Row]:
    """The rows with their comparisons added."""
    by_plant: dict[tuple[str, int | None], dict[str, Row]] = {}
    for row in filter(_is_scored, rows):
        by_plant.setdefault((row["network"], row["seed"]), {})[row["variant"]] = row

    def comparisons(row: Row) -> Row:
        others = by_plant[row["network"], row["seed"]]
        against_reference = {} if row["variant"] == reference else _against(row, others.get(reference))
        return against_reference | ({} if row.get("curve") else _against_the_best(row, list(others.values())))

    return [row | comparisons(row) if _is_scored(row) else row for row in rows]


def _is_scored(row: Row) -> bool:
    return row["status"] == DONE and row["in_band_percent"] is not None


def _against(row: Row, reference: Row | None) -> Row:
    if reference is None:
        return {"unpaired": _NOT_DONE}
    ratio, obstacle = _chlorine_ratio(row, reference)
    violations = row["mean_violation_mg_per_l"], reference["mean_violation_mg_per_l"]
    return {
        "in_band_points": row["in_band_percent"] - reference["in_band_percent"],
        "violation_ratio": violations[0] / violations[1] if all(violations) else None,
        "chlorine_ratio": ratio,
        "unpaired": obstacle,
    }


def _against_the_best(row: Row, others: list[Row]) -> Row:
    """The best rival is the tuned one that keeps this run's share on the least chlorine."""
    needed = {other["variant"]: _kg_at(other, row["in_band_percent"]) for other in others if other.get("curve")}
    able = {variant: kg for variant, kg in needed.items() if kg is not None}
    if not able:
        return {"is_unrivalled": bool(needed)}
    best = min(able, key=able.__getitem__)
    has_ratio = able[best] and row["counted_kg_per_day"]
    return {"best_rival": best, "best_rival_ratio": row["counted_kg_per_day"] / able[best] if has_ratio else None}


def _chlorine_ratio(row: Row, reference: Row) -> tuple[float | None, str]:
    """The ratio, or why there is none."""
    if reference.get("curve"):
        ours, theirs = row["counted_kg_per_day"], _kg_at(reference, row["in_band_percent"])
    elif row.get("curve"):
        ours, theirs = _kg_at(row, reference["in_band_percent"]), reference["counted_kg_per_day"]
    elif abs(row["in_band_percent"] - reference["in_band_percent"]) <= tolerance_points(reference["in_band_percent"]):
        ours, theirs = row["counted_kg_per_day"], reference["counted_kg_per_day"]
    else:
        return None, _OTHER_SHARE
    if ours is None or theirs is None:
        return None, _OUT_OF_REACH
    if not (ours and theirs):
        return None, _NONE_NEEDED if ours else _NO_DOSING
    return ours / theirs, ""


def _kg_at(rival: Row, percent: float) -> float | None:
    """Between the two nearest points of its curve, unless a cheaper point keeps what counts as the same share."""
    shares, kg_per_day = np.transpose(rival["curve"])
    as_good = kg_per_day[shares >= percent - tolerance_points(percent)]
    return float(min(np.interp(percent, shares, kg_per_day), as_good[0])) if len(as_good) else None
