"""The paper's case studies."""

import numpy as np
import pandas as pd

import wqopt
from benchmarks.docs import apart, picture, publish
from wqopt.reports.figures import PALETTE, Plot, tidy


def minutes_to_recover(levels: pd.Series, drop_min: int, within: float = 0.05) -> str:
    """Until it stays within 0.05 mg/L of its value before the drop, for ten minutes."""
    near = (levels - levels[60 * (drop_min - 1)]).abs().loc[60 * drop_min :] <= within
    return f"{np.argmax(np.convolve(near, np.ones(10), 'valid') == 10)} min"


def findings(*rows: tuple[str, str, str]) -> list[dict]:
    return [dict(zip(("Finding", "The paper", "wqopt"), row, strict=True)) for row in rows]


def three_node() -> dict:
    comparison = wqopt.compare("three-node", ["analytical-law", "rules"])
    result, table = comparison.results["analytical-law"], comparison.table
    junction, pipe = result.concentrations["2"], result.pipes["23"]
    figure = Plot(height=3)
    for axes, (name, each) in zip(figure.subplots(1, 2, sharey=True), comparison.results.items(), strict=True):
        series = {
            "Junction 2": each.concentrations["2"],
            "Pipe 23": each.pipes["23"],
            "Tank 3": each.concentrations["3"],
        }
        for colour, (label, levels) in zip(PALETTE, series.items(), strict=False):
            axes.plot(levels.index / 60, levels, color=colour, linewidth=1, label=label)
        axes.set(title=name, xlabel="Time (min)", ylabel="mg/L", xlim=(170, 290))
        tidy(axes)
    figure.axes[0].legend(frameon=False)
    picture("three-node", figure)
    objectives = {"deviation": "1.22e3 and 3.73e3", "smoothness": "1.73e7 and 2.42e10", "cost_usd": "5.99e3 and 6.64e3"}
    return {
        "three-node": findings(
            ("Chlorine a day", "5.99e6 mg", f"{result.summary['total_mg'] / 1e6:.2f}e6 mg"),
            ("Junction 2, median", "2.0 mg/L", f"{junction.median():.3f} mg/L"),
            ("Junction 2, highest", "2.8 mg/L", f"{junction.max():.2f} mg/L"),
            ("Junction 2 back after the drop", "15 min", minutes_to_recover(junction, 200)),
            ("Pipe 23 back after the drop", "50 min", minutes_to_recover(pipe, 200)),
            *(
                (
                    f"{key.split('_')[0].capitalize()}: MPC and rules",
                    printed,
                    " and ".join(f"{v:.2e}".replace("+0", "").replace("+", "") for v in table[key]),
                )
                for key, printed in objectives.items()
            ),
        )
    }


def net1() -> dict:
    study = wqopt.Study.load("net1-paper")
    result, free = wqopt.run(study), wqopt.run(study.updated({"objective.price": 0, "duration": "12 h"}))
    share, levels = result.mass_mg.sum() / result.summary["total_mg"], result.concentrations
    return {
        "net1-paper": findings(
            ("Booster 11's share of the chlorine", "most", f"{share['11']:.0%}"),
            ("Junction 11 back after the drop", "12 min", minutes_to_recover(levels["11"], 3000)),
            (
                "Mean over the controlled junctions",
                "below 2.0 mg/L",
                f"{levels[list(study.controller.nodes)].mean().mean():.2f} mg/L",
            ),
            ("Junction 11, median", "near 2.0 mg/L", f"{levels['11'].median():.2f} mg/L"),
            ("The same with a price of 0, first 12 h", "", f"{free.concentrations['11'].median():.2f} mg/L"),
        )
    }


def net3() -> dict:
    study = wqopt.Study.load("net3-paper")
    area, dosed = list(study.controller.nodes), wqopt.run(study).concentrations
    undosed = wqopt.run(study.updated({"controller.formulation": "none"})).concentrations
    raised = (dosed["211"] - undosed["211"] > 0.005).mean()
    return {
        "net3-paper": findings(
            ("Area's mean with dosing", "0.52 mg/L", f"{dosed[area].mean().mean():.2f} mg/L"),
            ("Area's mean without, after a day", "0.2 mg/L", f"{undosed[area].iloc[-1].mean():.2f} mg/L"),
            ("Junction 239, median", "near 0.6 mg/L", f"{dosed['239'].median():.2f} mg/L"),
            ("Junction 211, median", "near 0.6 mg/L", f"{dosed['211'].median():.2f} mg/L"),
            ("Share of the day in which dosing raises 211", "", f"{raised:.0%}"),
        )
    }


def call(name: str) -> dict:
    return globals()[name]()


def main() -> None:
    for tables in apart(call, ["net1", "three_node", "net3"]):
        for name, rows in tables.items():
            publish(name, rows, 3)
