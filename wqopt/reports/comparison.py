"""Several runs of one study, side by side: a table, a plot and a page."""

from collections.abc import Mapping

import pandas as pd

from wqopt.reports import wording
from wqopt.reports.figures import Plot, hours_axis, plain
from wqopt.reports.maps import network_map
from wqopt.reports.pages import render, tone
from wqopt.reports.plots import draw_range
from wqopt.results.record import Record

Runs = Mapping[str, Record]
_COLUMNS = {
    "in_band_percent": ("In band", wording.percent),
    "kg_per_day": ("kg a day", wording.amount),
    "highest_mg_per_l": ("Peak mg/L", "{:.2f}".format),
    "deviation": ("Deviation", "{:.3g}".format),
    "smoothness": ("Smoothness", "{:.3g}".format),
    "cost_usd": ("Cost $", wording.amount),
    "variables": ("Variables", "{:,}".format),
    "median_decision_s": ("ms a decision", lambda seconds: wording.amount(1000 * seconds)),
    "failed_decisions": ("Failed", "{:,}".format),
}


def measures(runs: Runs) -> pd.DataFrame:
    keys = [*_COLUMNS, "constraints", "backend", "solver", "hours"]
    return pd.DataFrame([run.summary for run in runs.values()], pd.Index(list(runs), name="formulation"), keys)


def shown(runs: Runs) -> pd.DataFrame:
    """The measures that every run has, as text."""
    table = measures(runs)
    columns = {
        heading: [show(value) for value in table[key]]
        for key, (heading, show) in _COLUMNS.items()
        if table[key].notna().all()
    }
    return pd.DataFrame({"Controller": list(runs), **columns})


def side_by_side(runs: Runs) -> Plot:
    rows = -(-len(runs) // 2)
    figure = Plot(height=0.4 + 2.3 * rows)
    for place, (name, run) in enumerate(runs.items(), start=1):
        axes, summary = figure.add_subplot(rows, min(len(runs), 2), place), run.summary
        draw_range(axes, run, legend=False)
        hours_axis(axes, summary["hours"])
        in_band, kg = wording.percent(summary["in_band_percent"]), wording.amount(summary["kg_per_day"])
        axes.set_title(f"{plain(name)}: {in_band} in band, {kg} kg a day", loc="left", fontsize=10)
        axes.set_ylabel("mg/L")
    return figure


def _best(runs: Runs) -> tuple[str, str]:
    table = measures(runs)
    if table["deviation"].notna().all():
        return table["deviation"].idxmin(), "stays closest to the reference concentration"
    ranked = table.round({"in_band_percent": 2}).sort_values(["in_band_percent", "kg_per_day"], ascending=[False, True])
    return ranked.index[0], "keeps the most water in band, or as much on less chlorine"


def page(runs: Runs, folders: list[str], partial: bool) -> str:
    """`folders` hold each run's own report."""
    table, (best, merit) = shown(runs), _best(runs)
    warnings = [f"{name}: {line}" for name, run in runs.items() for line in run.summary["warnings"]]
    if partial:
        warnings.append("The comparison stopped before every controller had run.")
    assumed = (line for run in runs.values() for line in wording.assumptions(run))
    return render(
        "comparison.html",
        title=runs[best].summary["title"],
        tone=tone(runs[best], bool(warnings)),
        verdict=f"Of these, “{best}” {merit}. {wording.verdict(runs[best])}",
        best=best,
        headings=table.columns,
        rows=zip(folders, table.to_numpy().tolist(), strict=True),
        side_by_side=side_by_side(runs),
        network_map=network_map(runs[best]),
        assumptions=[line for line in dict.fromkeys(assumed) if "schedule.inp" not in line],
        warnings=warnings,
    )
