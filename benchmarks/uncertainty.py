"""Control of a plant that differs from the model: with sensors, and with scenarios."""

import numpy as np

import wqopt
from benchmarks.cases import case
from benchmarks.docs import apart, publish
from benchmarks.reference import chlorine_ratio

SENSORS = ["15", "141", "183", "219", "253"]
SETUPS = {
    "No sensors": {"sensors": []},
    "Five sensors": {},
    "Noise of 0.02 mg/L, a fifth lost": {"plant.sensor_noise_mg_per_l": 0.02, "plant.sensor_gaps": 0.2},
    **{f"Sensor {name} stuck at zero": {"plant.stuck_sensors": {name: 0}} for name in SENSORS},
}
SEEDS = range(20)


def sensor_row(name: str) -> dict:
    study = case("net3").updated({"sensors": SENSORS, "plant.chlorine.bulk_per_day": -1.5} | SETUPS[name])
    summary = wqopt.run(study).summary
    return {
        "Sensors": name,
        "In band": f"{summary['in_band_percent']:.2f}%",
        "Chlorine ratio": f"{chlorine_ratio(study.updated({'chlorine.bulk_per_day': -1.5}), summary):.2f}",
        "Peak mg/L": f"{summary['highest_mg_per_l']:.2f}",
        "Decay learnt": f"{summary['decay_factor']:.2f}",
        "Reported": ", ".join(f"{node} {s['fault']}" for node, s in summary["sensors"].items() if s["fault"]),
    }


def robust_row(job: tuple[str, bool]) -> dict:
    formulation, sensed = job
    study = case("net3").updated({"controller.formulation": formulation, "sensors": None if sensed else []})
    plants = ({"demand_error": 0.1, "decay_error": 0.2, "seed": seed} for seed in SEEDS)
    summaries = [wqopt.run(study.updated({"plant": plant})).summary for plant in plants]
    in_band, kg, peak = (
        np.array([s[key] for s in summaries]) for key in ("in_band_percent", "kg_per_day", "highest_mg_per_l")
    )
    return {
        "Formulation": formulation,
        "Sensors": "at the boosters" if sensed else "none",
        "Worst in band": f"{in_band.min():.2f}%",
        "Mean in band": f"{in_band.mean():.2f}%",
        "Mean kg a day": f"{kg.mean():.1f}",
        "Highest mg/L": f"{peak.max():.2f}",
    }


def main() -> None:
    publish("sensors", apart(sensor_row, SETUPS))
    jobs = [(name, sensed) for name in ("condensed-qp", "robust-qp") for sensed in (False, True)]
    publish("robust", apart(robust_row, jobs), 2)
