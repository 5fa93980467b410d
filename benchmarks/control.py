"""The default controller against setpoint boosters, with an exact forecast and with wrong ones."""

import tempfile
from statistics import geometric_mean

import pandas as pd

import wqopt
from benchmarks.cases import case, disturbed_case
from benchmarks.docs import apart, publish
from benchmarks.reference import chlorine_ratio

NETWORKS = ("net1", "net2", "net3", "l-town")
SEEDS = (1, 2, 3)
EXACT, WRONG, BLIND = "exact", "wrong", "wrong, no telemetry"


def measured(job: tuple[str, str, int]) -> dict:
    name, forecast, seed = job
    study = case(name) if forecast == EXACT else disturbed_case(name, seed)
    if forecast == BLIND:
        study = study.updated({"telemetry.signals": []})
    with tempfile.TemporaryDirectory() as folder:
        result = wqopt.run(study, out=folder if forecast == EXACT else None)
    summary = result.summary
    blamed = sum(
        line.startswith(("Sensor ", "Booster ", "The level", "The flow", "The state")) for line in summary["warnings"]
    )
    return summary | {
        "name": name,
        "forecast": forecast,
        "nodes": len(result.nodes),
        "ratio": chlorine_ratio(study, summary),
        "blamed": blamed,
    }


def row(runs: pd.DataFrame) -> dict:
    return {
        "In band, undosed": f"{runs['undosed_in_band_percent'].mean():.1f}%",
        "In band": f"{runs['in_band_percent'].mean():.2f}%",
        "kg a day": f"{runs['kg_per_day'].mean():.3g}",
        "Chlorine ratio": f"{geometric_mean(runs['ratio']):.2f}",
        "Peak mg/L": f"{runs['highest_mg_per_l'].max():.2f}",
    }


def main() -> None:
    ways = [(EXACT, 0), *((forecast, seed) for forecast in (WRONG, BLIND) for seed in SEEDS)]
    runs = pd.DataFrame(apart(measured, [(name, *way) for name in NETWORKS for way in ways]))
    groups = list(runs.groupby(["name", "forecast"], sort=False))
    headline = [
        {"Network": f"{name}, {each['nodes'].iloc[0]} nodes" if forecast == EXACT else "", "Forecast": forecast}
        | row(each)
        for (name, forecast), each in groups
        if forecast != BLIND
    ]
    publish("control", headline, 2)
    publish("blind", [{"Network": name} | row(each) for (name, forecast), each in groups if forecast == BLIND])
    publish(
        "blamed",
        f"In those {len(runs)} runs, false alarms on sensors, signals or boosters came to {runs['blamed'].sum()}.\n",
    )
    exact = runs[runs["forecast"] == EXACT].itertuples()
    publish("schedule", [{"Network": run.name, "Difference": f"{run.schedule_error_percent:.2f}%"} for run in exact])
