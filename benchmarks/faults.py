"""How soon a booster that fails is named, on plants with lasting errors."""

import numpy as np

import wqopt
from benchmarks.cases import disturbed_case
from benchmarks.docs import apart, publish
from benchmarks.uncertainty import SENSORS

FAILS_S, END_S, INTERVAL_S = 24 * 3600, 60 * 3600, 900
DOSING_MG_PER_L = 0.1
BOOSTERS = (("net1", "11"), ("net1", "22"), ("net2", "1"), ("net3", "123"), ("net3", "237"))
FAULTS = {
    "Dead": (0.0, {}),
    "Dead, no telemetry": (0.0, {"telemetry.signals": []}),
    "At 40%": (0.4, {}),
    "Dead, sensors downstream only": (
        0.0,
        {"sensors": {"net1": ["12", "23", "32"], "net2": ["5", "16"], "net3": SENSORS}},
    ),
}


def hours_to_alarm(job: tuple[str, str, str]) -> float:
    """Those in which the failed booster was set to dose."""
    name, booster, fault = job
    share, changes = FAULTS[fault]
    changes = changes | {key: by_network[name] for key, by_network in changes.items() if key == "sensors"}
    faults = [{"node": booster, "at": f"{FAILS_S} s", "share": share}]
    study = disturbed_case(name, 4).updated(changes | {"plant.booster_faults": faults})
    controller, plant, dosing_s = wqopt.Controller(study), wqopt.Plant(study), 0
    for time_s in range(0, END_S, INTERVAL_S):
        doses = controller.step(time_s, plant.read(), **plant.telemetry())
        if any(line.startswith(f"Booster {booster} ") for line in controller.summary()["warnings"]):
            return dosing_s / 3600
        if time_s >= FAILS_S and doses[booster] >= DOSING_MG_PER_L:
            dosing_s += INTERVAL_S
        plant.advance(doses, time_s + INTERVAL_S)
    return np.inf


def main() -> None:
    hours = iter(apart(hours_to_alarm, [(*booster, fault) for fault in FAULTS for booster in BOOSTERS]))
    rows = [
        {"Booster": fault} | {" ".join(booster): f"{next(hours):g}".replace("inf", "not found") for booster in BOOSTERS}
        for fault in FAULTS
    ]
    publish("faults", rows)
