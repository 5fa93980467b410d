"""Planning for scenarios, against planning for the forecast alone, on seeded plants."""

import numpy as np

import wqopt
from benchmarks.cases import case
from benchmarks.docs import apart, publish

SEEDS = range(20)
SHARED = {"duration": "72 h", "controller.interval": "1 h"}
VARIANTS = {
    "condensed-qp": {},
    "robust-qp": {},
    "cvar-lp": {"robust.scenarios": 9, "solver.name": "piqp"},
}


def seeded_run(job: tuple[str, int]) -> list[float]:
    name, seed = job
    plant = {"demand_error": 0.1, "decay_error": 0.2, "seed": seed}
    summary = wqopt.run(case("net3").updated({"plant": plant, **SHARED, **VARIANTS[name]}), name).summary
    return [summary[key] for key in ("in_band_percent", "kg_per_day", "highest_mg_per_l", "failed_decisions")]


def main() -> None:
    rows, usual_kg = [], None
    for name in VARIANTS:
        in_band, kg, peak, failed = np.transpose(apart(seeded_run, [(name, seed) for seed in SEEDS]))
        usual_kg = usual_kg or kg.mean()
        rows.append(
            {
                "Formulation": name,
                "Worst in band": f"{in_band.min():.2f}%",
                "Mean in band": f"{in_band.mean():.2f}%",
                "Mean kg a day": f"{kg.mean():.1f}",
                "Extra chlorine": f"{kg.mean() / usual_kg - 1:.0%}",
                "Highest mg/L": f"{peak.max():.2f}",
                "Failed decisions": f"{failed.sum():.0f}",
            }
        )
    publish("robust", rows)
