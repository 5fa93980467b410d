"""What a run says about THM, in words."""

import pandas as pd

from wqopt.reports.numbers import amount, named, percent
from wqopt.results.record import Record

_OFTEN_LIMITING = 3


def limit_of(result: Record) -> float | None:
    """None unless the plant had THM to judge by it."""
    return None if result.thm is None else result.study.band.thm_ug_per_l


def verdict(result: Record) -> str:
    """A sentence without its full stop; empty if there is no THM."""
    summary, limit = result.summary, limit_of(result)
    if result.thm is None or summary["in_band_percent"] is None:
        return ""
    peak = f"THM reaches {summary['highest_thm_ug_per_l']:.1f} µg/L"
    if limit is None:
        return peak
    if not summary["over_thm_percent"]:
        return f"{peak}, under its limit of {limit:g}"
    return f"{peak}, and is over its limit of {limit:g} in {share(summary['over_thm_percent'])} of the water"


def share(over_percent: float | None) -> str:
    """Never rounded down to nothing."""
    if not over_percent:
        return "none"
    return f"{over_percent:.2f}%" if over_percent >= 0.01 else "under 0.01%"


def facts(result: Record) -> list[tuple[str, str]]:
    summary, limit = result.summary, limit_of(result)
    if result.thm is None:
        return []
    undosed = f", against {summary['undosed_highest_thm_ug_per_l']:.1f} without dosing" if summary["boosters"] else ""
    rows = [("Highest THM at a tap", f"{summary['highest_thm_ug_per_l']:.1f} µg/L{undosed}")]
    if limit is not None:
        rows.append((f"Water over {limit:g} µg/L", share(summary["over_thm_percent"])))
        rows.append(("In band and under that", percent(summary["compliant_percent"])))
    return rows


def conflicts(result: Record) -> list[str]:
    """Where the residual and the limit could not both be kept, and which gave way."""
    if (limit := limit_of(result)) is None or not result.summary["boosters"]:
        return []
    nodes, found, lines = result.nodes, result.summary.get("thm_conflicts"), []
    if found and len(short := nodes["below_m3"][nodes["cause"] == "thm"]):
        limiting = named(found["limiting"], _OFTEN_LIMITING)
        lines.append(
            f"The residual gave way at {_places(short)}. More chlorine would have broken the THM limit at {limiting}."
        )
    over = nodes["over_thm_m3"][nodes["over_thm_m3"] > 0]
    is_over_anyway = nodes["undosed_highest_thm_ug_per_l"][over.index] > limit
    if len(dosed := over[~is_over_anyway]):
        lines.append(f"The THM limit gave way at {_places(dosed)}. Without dosing it holds there.")
    if len(anyway := over[is_over_anyway]):
        lines.append(
            f"THM is over its limit at {_places(anyway)}, as it is at times without any dosing. That takes cleaner "
            "or younger water."
        )
    return lines


def _places(m3: pd.Series) -> str:
    worst_first = list(m3.sort_values(ascending=False, kind="stable").index)
    return f"{named(worst_first)}, in {amount(m3.sum())} m³"
