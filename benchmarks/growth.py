"""How time and memory grow with nodes, boosters, the horizon and the duration."""

from matplotlib.ticker import LogLocator

import wqopt
from benchmarks.cases import NAMES, case, with_spread_boosters
from benchmarks.docs import apart, picture, publish
from benchmarks.footprint import footprint
from wqopt.reports.figures import DOSED, Plot, tidy


def measured(study: wqopt.Study) -> dict:
    wqopt.run(case("net1").updated({"duration": "1 h"}))  # loads the compiled kernels
    result, run_s, peak = footprint(study)
    tables = (result.concentrations, result.doses, result.mass_mg, result.ranges)
    return {
        "nodes": len(result.nodes),
        "run_s": run_s,
        "decision_ms": 1000 * result.summary["median_decision_s"],
        "peak_mb": peak / 2**20,
        "result_mb": sum(table.to_numpy().nbytes for table in tables) / 2**20,
    }


def main() -> None:
    town, counts, hours, days = case("l-town").updated({"duration": "6 h"}), (2, 5, 10, 20), (6, 12, 24, 60), (2, 20)
    by_nodes = apart(measured, [case(name).updated({"duration": "24 h"}) for name in NAMES], 1)
    curves = {
        "Nodes": ([each["nodes"] for each in by_nodes], by_nodes),
        "Boosters, on l-town": (counts, apart(measured, [with_spread_boosters(town, count) for count in counts], 1)),
        "Horizon (h), on l-town": (
            hours,
            apart(measured, [town.updated({"controller.horizon": f"{h} h"}) for h in hours], 1),
        ),
    }
    figure = Plot(height=3)
    for axes, (label, (sizes, runs)) in zip(figure.subplots(1, 3, sharey=True), curves.items(), strict=True):
        axes.loglog(sizes, [each["decision_ms"] for each in runs], "o-", color=DOSED)
        axes.set_xticks(sizes if label != "Nodes" else [10, 100, 1000, 10_000])
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.minorticks_off()
        axes.set_xlabel(label)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter("{x:,g}")
        tidy(axes)
    figure.axes[0].set_ylabel("Median decision (ms)")
    picture("growth", figure)

    longer = apart(measured, [town.updated({"duration": f"{d} days"}) for d in days], 1)
    labels = [*(f"{name}, 24 h" for name in NAMES), *(f"l-town, {d} days" for d in days)]
    rows = [
        {
            "Run": label,
            "Nodes": f"{each['nodes']:,}",
            "Whole run, s": f"{each['run_s']:.1f}",
            "Decision, ms": f"{each['decision_ms']:.0f}",
            "Peak MB": f"{each['peak_mb']:,.0f}",
            "Results, MB": f"{each['result_mb']:.1f}",
        }
        for label, each in zip(labels, by_nodes + longer, strict=True)
    ]
    publish("growth", rows)
