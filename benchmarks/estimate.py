"""How near the estimate is at the taps that have no sensor, and how often its interval holds."""

import numpy as np

import wqopt
from benchmarks.cases import disturbed_case
from benchmarks.docs import apart, publish
from benchmarks.uncertainty import SENSORS
from wqopt.network.forecast import Forecast
from wqopt.network.hydraulics import HydraulicRun
from wqopt.support.durations import DAY_S, HOUR_S

NAMES, SEEDS, AHEAD_S, INTERVAL_S = ("net1", "net2", "net3", "l-town"), (4, 5, 6), 6 * HOUR_S, 900


def scores(job: tuple[str, int]) -> np.ndarray:
    """For now and for ahead: the mean error, the share that the interval holds, and its mean width."""
    study = disturbed_case(*job)
    study = study.updated({"sensors": [*study.sensor_ids, *(SENSORS if job[0] == "net3" else ())]})
    controller, plant = wqopt.Controller(study), wqopt.Plant(study)
    flows, is_unread = Forecast(HydraulicRun(plant.network)), ~np.isin(plant.network.node_ids, study.sensor_ids)
    estimates, measures, weights = {}, [], []
    for time_s in range(0, round(study.duration), INTERVAL_S):
        doses = controller.step(time_s, plant.read(), **plant.telemetry())
        if time_s >= DAY_S - AHEAD_S and time_s % HOUR_S == 0:
            estimates[time_s] = [controller.estimate(ahead).to_numpy().T for ahead in (0, AHEAD_S)]
        if time_s >= DAY_S and time_s % HOUR_S == 0:
            truth, pair = plant.node_mg_per_l, (estimates[time_s][0], estimates[time_s - AHEAD_S][1])
            measures.append(
                [(abs(mean - truth), (low <= truth) & (truth <= high), high - low) for mean, low, high in pair]
            )
            weights.append(flows.window(time_s, time_s + 1).drawn[0] * is_unread)
        plant.advance(doses, time_s + INTERVAL_S)
    return np.einsum("tamn,tn->am", np.array(measures), np.array(weights)) / np.sum(weights)


def main() -> None:
    found = np.reshape(apart(scores, [(name, seed) for name in NAMES for seed in SEEDS]), (len(NAMES), -1, 2, 3))
    rows = [
        {
            "Network": name,
            "For": when,
            "Mean error, mg/L": f"{error:.3f}",
            "Held": f"{held:.0%}",
            "Width, mg/L": f"{width:.2f}",
        }
        for name, by_seed in zip(NAMES, found, strict=True)
        for when, (error, held, width) in zip(("Now", "6 h ahead"), by_seed.mean(axis=0), strict=True)
    ]
    publish("estimate", rows)
