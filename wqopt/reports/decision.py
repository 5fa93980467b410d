"""One decision of a traced run: its plan and its prediction, against what then happened."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from wqopt.errors import InputError, nearest
from wqopt.modeling.solution import Solution
from wqopt.reports.figures import DOSED, INK, LIMIT, Plot, plain, tidy
from wqopt.reports.plots import label_strip
from wqopt.results.record import Record
from wqopt.support.durations import HOUR_S, clock

_SHOWN_TAPS, _SHOWN_BOOSTERS = 3, 6


def decision_plot(result: Record, solution: Solution, nodes: Sequence[str] | None) -> Plot:
    h, plan, rows = solution.horizon, solution.doses, _predictions(solution)
    nodes = _nearest_the_limit(rows, result.study.band.lower_mg_per_l) if nodes is None else nodes
    for node in set(nodes) - set(rows["node"]):
        raise InputError(f"This decision predicted nothing for node {node!r}. {nearest(node, set(rows['node']))}")
    busiest = (h.kg * h.moves(solution.u)).reshape(h.shape).sum(axis=0).argsort()[::-1][:_SHOWN_BOOSTERS]
    heights = [1.5] * len(nodes) + [0.8] * len(busiest)
    figure = Plot(height=1.2 + sum(heights))
    panels = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
    span_s = h.block_s[0], h.block_s[-1]
    for axes, node in zip(panels, nodes, strict=False):
        _draw_node(axes, result, node, rows[rows["node"] == node], span_s)
    for axes, booster in zip(panels[len(nodes) :], sorted(busiest), strict=True):
        _draw_booster(axes, result, booster, plan.iloc[:, booster], span_s)
    for axes in {panels[0], panels[len(nodes)]}:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, fontsize=8, borderaxespad=0)
    figure.suptitle(f"The decision at {clock(span_s[0])}, and what then happened", x=0.01, ha="left", fontweight="bold")
    panels[-1].set(xlim=np.divide(span_s, HOUR_S), xlabel="Time (h)")
    return figure


def _predictions(solution: Solution) -> pd.DataFrame:
    """The rows that are a node's residual."""
    h = solution.horizon
    kinds, _, names = np.char.partition(h.rows["output"].to_numpy(str), " ").T
    rows = h.rows.assign(node=names, y=h.free + h.Z @ solution.u, spread=h.spread, weight=h.weight)
    is_residual = np.isin(kinds, ["junction", "tank", "reservoir"])
    is_residual[np.r_[h.thm, h.headroom]] = False
    return rows[is_residual]


def _nearest_the_limit(rows: pd.DataFrame, lower_mg_per_l: float) -> list[str]:
    """The taps with the most water that is predicted to be near the lower limit, or below it."""
    at_stake_m3 = rows["weight"] * lower_mg_per_l / rows["y"].clip(lower_mg_per_l or 1e-9).pow(4)
    return list(at_stake_m3.groupby(rows["node"]).sum().nlargest(_SHOWN_TAPS).index)


def _draw_node(axes: Any, result: Record, node: str, rows: pd.DataFrame, span_s: tuple[float, float]) -> None:
    hours, happened = rows["time_s"] / HOUR_S, result.concentrations[node].loc[span_s[0] : span_s[1]]
    axes.plot(hours, rows["y"], color=DOSED, label="Predicted")
    low, high = (rows["y"] - rows["spread"]).clip(0), rows["y"] + rows["spread"]
    axes.fill_between(hours, low, high, color=DOSED, alpha=0.2, linewidth=0, label="± 1 standard deviation")
    axes.plot(happened.index / HOUR_S, happened, color=INK, linewidth=1, label="Happened")
    axes.axhline(result.study.band.lower_mg_per_l, color=LIMIT, linewidth=1, linestyle="--", label="Lower limit")
    axes.set_ylabel(f"Node {plain(node)}\nmg/L", rotation=0, ha="right", va="center", fontsize=8.5)
    axes.set_ylim(bottom=0)
    tidy(axes)


def _draw_booster(axes: Any, result: Record, booster: int, planned: pd.Series, span_s: tuple[float, float]) -> None:
    applied = result.doses.iloc[:, booster]
    applied = applied[(applied.index >= span_s[0]) & (applied.index < span_s[1])]
    end_h = min(span_s[1] / HOUR_S, result.summary["hours"])
    axes.stairs(planned, np.r_[planned.index, span_s[1]] / HOUR_S, fill=True, color=DOSED, alpha=0.4, label="Planned")
    axes.stairs(applied, np.r_[applied.index / HOUR_S, end_h], baseline=None, color=INK, label="Applied")
    label_strip(axes, f"Booster {planned.name}", result.summary["units"][booster], max(planned.max(), applied.max()))
