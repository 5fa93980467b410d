"""An experiment's summary as a table for people, and as a plot."""

from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from wqopt.reports.numbers import amount, percent

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_INCHES_PER_MARK = 0.13


def caption(reference: str, confidence: float) -> str:
    return (
        f"Points and ratios compare each run with that of “{reference}” on the same plant, and chlorine is compared at "
        f"the same share in band. Parentheses hold {confidence:.0%} confidence intervals: over the seeds for a "
        "network, and over the networks for a group. “2 of 3” means that only those runs could be compared."
    )


def estimate(row: pd.Series, name: str, form: str = ".2f") -> str:
    """A paired measure with its interval, and with the number of pairs if some runs have none."""
    if pd.isna(row[name]):
        return "no pairs"
    text = f"{row[name]:{form}}"
    if pd.notna(row[f"{name}_low"]):
        text += f" ({row[f'{name}_low']:{form}} to {row[f'{name}_high']:{form}})"
    return text + (f", {row[f'{name}_pairs']} of {row['runs']}" if row[f"{name}_pairs"] < row["runs"] else "")


def shown(summary: pd.DataFrame, reference: str, rivals: Collection[str]) -> pd.DataFrame:
    """Columns that would say nothing are left out."""
    lines = []
    has_other_rivals = bool(set(rivals) - {reference})
    has_failed_runs = (summary["done"] < summary["runs"]).any()
    for _, row in summary.iterrows():
        line = {"Network": row["network"], "Variant": row["variant"]}
        if has_failed_runs:
            line["Done"] = f"{row['done']} of {row['runs']}"
        if row["done"]:
            line |= _means(row)
        if row["done"] and row["variant"] != reference:
            line["Points in band"] = estimate(row, "in_band_points", "+.2f")
            line["Chlorine ratio"] = estimate(row, "chlorine_ratio")
        if row["done"] and has_other_rivals and row["variant"] not in rivals:
            line["Ratio to best rival"] = estimate(row, "best_rival_ratio")
        lines.append(line)
    columns = dict.fromkeys(name for line in sorted(lines, key=len, reverse=True) for name in line)
    return pd.DataFrame(lines, columns=list(columns)).fillna("")


def _means(row: pd.Series) -> dict[str, str]:
    def blank_or(value: float, text: str) -> str:
        return "" if pd.isna(value) else text

    violation, decision_ms = row["mean_violation_mg_per_l"], 1000 * row["median_decision_s"]
    return {
        "In band": percent(row["in_band_percent"]),
        "Violation mg/L": blank_or(violation, f"{violation:.4f}"),
        "kg a day": blank_or(row["kg_per_day"], amount(row["kg_per_day"])),
        "Peak mg/L": f"{row['highest_mg_per_l']:.2f}",
        "Failed": str(row["failed_decisions"]),
        "Decision ms": blank_or(decision_ms, amount(decision_ms)),
    }


def forest(summary: pd.DataFrame, reference: str, groups: Collection[str]) -> "Figure":
    """A band for each network or group, with a mark and an interval for each variant."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    from wqopt.reports.figures import INK, PALETTE, Plot, plain

    scopes = list(summary["network"].unique())
    variants = [variant for variant in summary["variant"].unique() if variant != reference]
    figure = Plot(height=1.8 + _INCHES_PER_MARK * len(scopes) * (len(variants) + 1))
    chlorine, share = figure.subplots(1, 2, sharey=True)
    for i, variant in enumerate(variants):
        rows = summary[summary["variant"] == variant]
        y = rows["network"].map(scopes.index).to_numpy(float) + (i + 1) / (len(variants) + 1) - 0.5
        style = {"color": PALETTE[i % len(PALETTE)], "marker": "osD^vPX"[i % 7], "markersize": 4.5, "linestyle": ""}
        _marks(chlorine, rows, "chlorine_ratio", y, style)
        _marks(share, rows, "in_band_points", y, style | {"label": plain(variant)})
    for axes, parity in ((chlorine, 1), (share, 0)):
        axes.axvline(parity, color=INK, linewidth=0.8)
        axes.spines[["top", "right"]].set_visible(False)
        for place in range(0, len(scopes), 2):
            axes.axhspan(place - 0.5, place + 0.5, color="#f2f2f2", zorder=0)
    if variants and summary["chlorine_ratio"][summary["variant"] != reference].isna().all():
        said = "None: the reference was not run\nat the others' shares in band"
        chlorine.text(0.5, 0.5, said, transform=chlorine.transAxes, ha="center", va="center", backgroundcolor="#f2f2f2")
    chlorine.set_xscale("log")
    chlorine.set_xlim(_limits(np.r_[summary["chlorine_ratio"].dropna(), 1]))
    chlorine.xaxis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 5, 7)))
    chlorine.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    chlorine.xaxis.set_minor_formatter(NullFormatter())
    chlorine.set_yticks(range(len(scopes)), [plain(scope) for scope in scopes])
    for label, scope in zip(chlorine.get_yticklabels(), scopes, strict=True):
        label.set_fontweight("bold" if scope in groups else "normal")
    chlorine.set(ylim=(len(scopes) - 0.5, -0.5), xlabel="Chlorine ratio at the same share (lower is better)")
    share.set(xlabel="Percentage points in band (higher is better)")
    remark = "with confidence intervals" if variants else "there is no other variant to show"
    figure.suptitle(f"Against “{plain(reference)}”, {remark}", fontsize=11)
    if variants:
        figure.legend(loc="outside lower center", ncols=min(len(variants), 4), frameon=False, fontsize=9)
    return figure


def _marks(axes: Any, rows: pd.DataFrame, name: str, y: np.ndarray, style: dict[str, Any]) -> None:
    axes.hlines(y, rows[f"{name}_low"], rows[f"{name}_high"], color=style["color"], linewidth=1.2)
    axes.plot(rows[name], y, **style)


def _limits(ratios: np.ndarray) -> tuple[float, float]:
    """An interval from two seeds can span decades, so the means set the scale."""
    return ratios.min() / 1.6, ratios.max() * 1.6
