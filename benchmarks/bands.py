"""A narrow band against the best common setpoint, and setpoint stations against flow-paced boosters."""

import wqopt
from benchmarks.cases import case, disturbed_case
from benchmarks.docs import apart, publish
from benchmarks.reference import chlorine_ratio

SEED = 4
"""No constant was chosen on this plant."""
NARROW = {"band": {"lower_mg_per_l": 0.2, "upper_mg_per_l": 0.4, "safety_limit_mg_per_l": 4}}
LEVELS = (0.3, 0.35, 0.4, 0.45, 0.5)


def narrow(name: str) -> dict:
    study = disturbed_case(name, SEED).updated(NARROW)

    def at_setpoint(level: float) -> dict:
        levels = {booster.node: level for booster in study.boosters}
        return wqopt.run(study.updated({"baselines.setpoints_mg_per_l": levels}), "setpoints").summary

    ours = wqopt.run(study).summary
    best = min(map(at_setpoint, LEVELS), key=lambda summary: summary["mean_violation_mg_per_l"])
    return {
        "Network": name,
        "In band": f"{ours['in_band_percent']:.1f}%",
        "Violation, mg/L": f"{ours['mean_violation_mg_per_l']:.4f}",
        "Setpoint: in band": f"{best['in_band_percent']:.1f}%",
        "Setpoint: violation": f"{best['mean_violation_mg_per_l']:.4f}",
    }


def stations(name: str) -> dict:
    row = {"Network": name}
    for forecast, study in (("Exact", case(name)), ("Disturbed", disturbed_case(name, SEED))):
        summary = wqopt.run(study.updated({"dosing.kind": "setpoint"})).summary
        row[f"{forecast}: in band"] = f"{summary['in_band_percent']:.2f}%"
        row[f"{forecast}: ratio"] = f"{chlorine_ratio(study, summary):.2f}"
    return row


def main() -> None:
    networks = ("net3", "net2", "net1")
    publish("narrow", apart(narrow, networks))
    publish("stations", apart(stations, networks))
