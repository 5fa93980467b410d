"""Several runs of one study, side by side: a table, plots and a page."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import LogLocator, NullFormatter

from wqopt.reports import numbers, thm, wording
from wqopt.reports.figures import INK, PALETTE, Plot, hours_axis, plain, tidy
from wqopt.reports.findings import Runs, Terms, best, findings
from wqopt.reports.live_map import live_map
from wqopt.reports.pages import render, tone
from wqopt.reports.plots import draw_range, first_hour, range_legend
from wqopt.study.analyses import SETPOINTS

_COLUMNS = {
    "in_band_percent": ("In band", numbers.percent),
    "kg_per_day": ("kg a day", numbers.amount),
    "highest_mg_per_l": ("Peak mg/L", "{:.2f}".format),
    "highest_thm_ug_per_l": ("Peak THM", "{:.1f}".format),
    "over_thm_percent": ("Over THM", thm.share),
    "deviation": ("Deviation", "{:.3g}".format),
    "smoothness": ("Smoothness", "{:.3g}".format),
    "cost_usd": None,
    "variables": ("Variables", "{:,}".format),
    "median_decision_s": ("ms a decision", lambda seconds: numbers.amount(1000 * seconds)),
    "failed_decisions": ("Failed", "{:,}".format),
}
_MARKERS = "osD^vP<>X"
_SHOWN_RANGE = 30
"""The curves are shown down to this part of the cheapest run's chlorine."""


def measures(runs: Runs) -> pd.DataFrame:
    keys = [*_COLUMNS, "constraints", "backend", "solver", "hours", "settled_kg_per_day"]
    if all(run.thm is None for run in runs.values()):
        keys = [key for key in keys if "thm" not in key]
    return pd.DataFrame([run.summary for run in runs.values()], pd.Index(list(runs), name="formulation"), keys)


def shown(runs: Runs, terms: Terms | None) -> pd.DataFrame:
    """The measures as text. Those of tracking are there only if every run tracks a reference."""
    table = measures(runs).assign(kg_per_day=[wording.daily_kg(run) for run in runs.values()])
    left_out = ("deviation", "smoothness") if terms or table["deviation"].isna().any() else ()
    columns = {"Controller": list(runs)}
    for key, column in _COLUMNS.items():
        if column is None:
            columns |= _costs(runs, table)
        elif key in table and key not in left_out and table[key].notna().any():
            columns[column[0]] = ["" if pd.isna(value) else column[1](value) for value in table[key]]
    if terms and any(remarks := [terms.remark(name, run) for name, run in runs.items()]):
        columns["Remark"] = remarks
    return pd.DataFrame(columns)


def _costs(runs: Runs, table: pd.DataFrame) -> dict[str, list[str]]:
    """Dollars are shown only with their price."""
    study = next(iter(runs.values())).study
    if price := study.chemical.price_usd_per_kg:
        return {f"$ a day at ${price:g}/kg": [numbers.amount(price * kg) for kg in table["kg_per_day"]]}
    if study.objective.scaling == "paper":
        return {f"$ at ${study.objective.price:g}/mg": [numbers.amount(cost) for cost in table["cost_usd"]]}
    return {}


def side_by_side(runs: Runs) -> Plot:
    rows = -(-len(runs) // 2)
    figure = Plot(height=0.8 + 2.3 * rows)
    for place, (name, run) in enumerate(runs.items(), start=1):
        axes, summary = figure.add_subplot(rows, min(len(runs), 2), place), run.summary
        draw_range(axes, run)
        hours_axis(axes, summary["hours"], first_hour(run))
        in_band, kg = numbers.percent(summary["in_band_percent"]), numbers.amount(wording.daily_kg(run))
        axes.set_title(f"{plain(name)}: {in_band} in band, {kg} kg a day", loc="left", fontsize=10)
        axes.set_ylabel("mg/L")
    range_legend(figure, figure.axes[0], loc="outside upper left")
    return figure


def tradeoff(runs: Runs, curves: pd.DataFrame) -> Plot:
    figure = Plot(height=4.6)
    axes: Any = figure.subplots()
    dosed = {name: run for name, run in runs.items() if wording.daily_kg(run) > 0 and run.summary["in_band_percent"]}
    colours = dict(zip(dosed, cycle(PALETTE)))
    least_kg = min(map(wording.daily_kg, dosed.values()), default=0.0) / _SHOWN_RANGE
    for (name, run), marker in zip(dosed.items(), cycle(_MARKERS)):
        style = {"marker": marker, "s": 80, "facecolor": "none", "edgecolor": colours[name], "linewidth": 2}
        axes.scatter(run.summary["in_band_percent"], wording.daily_kg(run), label=plain(name), zorder=3, **style)
    for name, curve in curves[curves["kg_per_day"] > least_kg].groupby("name", sort=False):
        line = {"color": colours[name], "linewidth": 1.2} if name in colours else {"color": INK, "linestyle": "--"}
        axes.plot(curve["in_band_percent"], curve["kg_per_day"], label=None if name in colours else name, **line)
    axes.set(xlabel="Delivered water in band (%)", ylabel="Chlorine (kg a day)")
    if dosed:
        shares = np.array([run.summary["in_band_percent"] for run in dosed.values()])
        undosed = next(iter(dosed.values())).summary["undosed_in_band_percent"] or 0
        left = min(max(100 - 4 * (100 - shares.max()) - 1, undosed), shares.min())
        axes.set(yscale="log", xlim=(left - 0.04 * (100 - left), 100 + 0.02 * (100 - left) + 1e-3))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_minor_formatter(NullFormatter())
        figure.legend(loc="outside right upper", frameon=False, title="Marks: runs\nLines: the model")
    tidy(axes)
    return figure


def page(
    runs: Runs, folders: list[str], partial: bool, terms: Terms | None, curves: pd.DataFrame, notes: list[str]
) -> str:
    """`folders` hold each run's own report."""
    table, (winner, _), (headline, *others) = shown(runs, terms), best(runs, terms), findings(runs, terms)
    warnings = [f"{name}: {line}" for name, run in runs.items() for line in run.summary["warnings"]]
    if partial:
        warnings.append("The comparison stopped before every controller had run.")
    assumed = (line for run in runs.values() for line in wording.assumptions(run))
    held = (run.study.baselines.setpoints_mg_per_l for run in runs.values() if run.summary["formulation"] == SETPOINTS)
    return render(
        "comparison.html",
        title=runs[winner].summary["title"],
        tone=tone(runs[winner], bool(warnings)),
        verdict=f"{headline} {wording.verdict(runs[winner])}",
        findings=others,
        terms=terms,
        best=winner,
        headings=table.columns,
        rows=zip(folders, table.to_numpy().tolist(), strict=True),
        setpoints=next(held, {}),
        tradeoff=tradeoff(runs, curves),
        side_by_side=side_by_side(runs),
        map=live_map(runs[winner]),
        assumptions=[*notes, *(line for line in dict.fromkeys(assumed) if "schedule.inp" not in line)],
        warnings=warnings,
    )
