"""Control of a plant that differs from the model, with and without sensors."""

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


def main() -> None:
    publish("sensors", apart(sensor_row, SETUPS))
