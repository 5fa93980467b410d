"""Steering by a target: with an exact forecast, on disturbed plants, and against rivals at the same share."""

from statistics import geometric_mean

import pandas as pd

import wqopt
from benchmarks.cases import case, disturbed_case
from benchmarks.docs import apart, picture, publish
from benchmarks.reference import chlorine_ratio
from wqopt.analyses.comparison.rivals import PLAN
from wqopt.reports.wording import daily_kg

TARGETS = {"net1": 92, "net2": 99.5, "net3": 99, "l-town": 99}
SEEDS = (1, 2, 3)
KEY = "objective.target_in_band_percent"


def measured(job: tuple[str, int]) -> dict:
    name, seed = job
    study = (disturbed_case(name, seed) if seed else case(name)).updated({KEY: TARGETS[name]})
    summary = wqopt.run(study).summary
    return summary | {"name": name, "seed": seed, "ratio": chlorine_ratio(study, summary)}


def row(name: str, runs: pd.DataFrame) -> dict:
    exact, wrong = runs[runs["seed"] == 0].iloc[0], runs[runs["seed"] > 0]
    return {
        "Network": name,
        "Target": f"{TARGETS[name]}%",
        "In band": f"{exact['in_band_percent']:.2f}%",
        "kg a day": f"{exact['kg_per_day']:.3g}",
        "Chlorine ratio": f"{exact['ratio']:.2f}",
        "Disturbed: points from the target": ", ".join(f"{x - TARGETS[name]:+.2f}" for x in wrong["in_band_percent"]),
        "Disturbed: ratio": f"{geometric_mean(wrong['ratio']):.2f}",
        "Peak mg/L": f"{runs['highest_mg_per_l'].max():.2f}",
    }


def rivals(name: str) -> dict:
    study = case(name).updated({KEY: TARGETS[name]})
    comparison = wqopt.compare(study, ["condensed-qp", "schedule", "setpoints", "setpoint", "constant"])
    if name == "net1":
        picture("rivals", comparison.plot_tradeoff())
    curves = comparison.curves
    plan = curves[(curves["name"] == PLAN) & (curves["in_band_percent"] >= TARGETS[name] - 0.005)]
    cells = {
        each: f"{daily_kg(run):.3g}"
        + ("" if comparison.terms.is_kept_by(run) else f" ({run.summary['in_band_percent']:.2f}%)")
        for each, run in comparison.results.items()
    }
    return {"kg a day": name, "Whole-run plan": f"{plan['kg_per_day'].min():.3g}", **cells}


def headline() -> None:
    result = wqopt.run("net3-sited")
    picture("net3-sited", result.plot())
    summary = result.summary
    publish(
        "headline",
        f"That study takes the water in band from {summary['undosed_in_band_percent']:.1f}% to "
        f"{summary['in_band_percent']:.1f}% on {daily_kg(result):.1f} kg of chlorine a day, and no tap gets more than "
        f"{summary['highest_mg_per_l']:.2f} mg/L.\n",
    )


def main() -> None:
    headline()
    runs = pd.DataFrame(apart(measured, [(name, seed) for name in TARGETS for seed in (0, *SEEDS)]))
    publish("targets", [row(name, each) for name, each in runs.groupby("name", sort=False)])
    publish("rivals", apart(rivals, TARGETS))
