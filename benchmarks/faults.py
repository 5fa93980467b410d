"""How soon a booster or a sensor that fails is named, on plants with lasting errors."""

from collections.abc import Callable, Iterable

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
SENSOR_FAULTS = "Blocked", "Stuck at 1.5 mg/L", "Swapped", "Drifting"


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


def misread(fault: str, readings: dict[str, float], sensor: str, since_s: int) -> dict[str, float]:
    other = next(name for name in readings if name != sensor)
    wrong = {
        "Blocked": {sensor: max(np.random.default_rng(since_s).normal(0.03, 0.02), 0)},
        "Stuck at 1.5 mg/L": {sensor: 1.5},
        "Swapped": {sensor: readings[other], other: readings[sensor]},
        "Drifting": {sensor: max(readings[sensor] - 0.3 * since_s / 86_400, 0)},
    }
    return readings | wrong[fault]


def hours_to_sensor_alarm(job: tuple[str, str, str]) -> float:
    """The pumps report their doses, which tells a blocked sensor from a dead booster in water with no chlorine."""
    name, sensor, fault = job
    study = disturbed_case(name, 4).updated({"telemetry.signals": ["levels", "link-states", "flows", "given"]})
    controller, plant = wqopt.Controller(study), wqopt.Plant(study)
    for time_s in range(0, round(study.duration), INTERVAL_S):
        readings = plant.read() if time_s < FAILS_S else misread(fault, plant.read(), sensor, time_s - FAILS_S)
        doses = controller.step(time_s, readings, **plant.telemetry())
        if controller.summary()["sensors"][sensor]["fault"]:
            return (time_s - FAILS_S) / 3600
        plant.advance(doses, time_s + INTERVAL_S)
    return np.inf


def table(heading: str, faults: Iterable[str], hours_to: Callable[[tuple[str, str, str]], float]) -> list[dict]:
    hours = iter(apart(hours_to, [(*booster, fault) for fault in faults for booster in BOOSTERS]))
    return [
        {heading: fault} | {" ".join(booster): f"{next(hours):g}".replace("inf", "not found") for booster in BOOSTERS}
        for fault in faults
    ]


def main() -> None:
    publish("faults", table("Booster", FAULTS, hours_to_alarm))
    publish("sensor-faults", table("Sensor", SENSOR_FAULTS, hours_to_sensor_alarm))
