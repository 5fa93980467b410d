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
        "Chlorine ratio": f"{chlorine_ratio(study, summary):.2f}",
        "Peak mg/L": f"{summary['highest_mg_per_l']:.2f}",
        "Decay learnt": f"{summary['decay_factor']:.2f}",
        "Reported": ", ".join(f"{node} {s['fault']}" for node, s in summary["sensors"].items() if s["fault"]),
    }


def seeded_run(job: tuple[str, int]) -> list[float]:
    plant = {"demand_error": 0.1, "decay_error": 0.2, "seed": job[1]}
    summary = wqopt.run(case("net3").updated({"plant": plant}), job[0]).summary
    return [summary[key] for key in ("in_band_percent", "kg_per_day", "highest_mg_per_l")]


def main() -> None:
    publish("sensors", apart(sensor_row, SETUPS))
    rows, usual_kg = [], None
    for name in ("condensed-qp", "robust-qp"):
        in_band, kg, peak = np.transpose(apart(seeded_run, [(name, seed) for seed in SEEDS]))
        usual_kg = usual_kg or kg.mean()
        rows.append(
            {
                "Formulation": name,
                "Worst in band": f"{in_band.min():.2f}%",
                "Mean in band": f"{in_band.mean():.2f}%",
                "Mean kg a day": f"{kg.mean():.1f}",
                "Extra chlorine": f"{kg.mean() / usual_kg - 1:.0%}",
                "Highest mg/L": f"{peak.max():.2f}",
            }
        )
    publish("robust", rows)
