"""Five chosen sensors against random fives, on Net3 plants whose decay differs by zone."""

from dataclasses import replace

import numpy as np
from scipy.cluster.vq import kmeans2

import wqopt
from benchmarks.cases import case
from benchmarks.docs import apart, publish
from wqopt.analyses.calibration import selection
from wqopt.analyses.calibration.fit import Data
from wqopt.analyses.calibration.forward import Forward
from wqopt.analyses.calibration.structures import without_wall
from wqopt.control.assembly import Assembly
from wqopt.network.quality import node_series
from wqopt.network.reader import read_network
from wqopt.network.recalibrated import with_coefficients

PLANTS, RANDOM, ZONES, SPREAD, NOISE = range(6), 30, 5, 0.4, 0.02
STUDY = {"boosters": [], "chlorine.supply_mg_per_l": 1, "chlorine.bulk_per_day": -0.8, "duration": "72 h"}
HOURS_S = 3600.0 * np.arange(24, 73)


def errors(job: tuple[int, list[list[int]]]) -> list[float]:
    """For each five: the error at the other taps, by demand, after calibrating on its hourly readings."""
    seed, fives = job
    parts, random = Assembly(case("net3").updated(STUDY)), np.random.default_rng(seed)
    model, hydraulics = parts.network, parts.forecast.window(0, HOURS_S[-1] + 3600)
    zone = kmeans2(model.coordinates, ZONES, minit="++", seed=seed)[1]
    factor = np.exp(random.normal(0, SPREAD, ZONES))[zone]
    plant = replace(
        model,
        bulk_per_s=model.bulk_per_s * factor[model.start],
        tank_bulk_per_s=model.tank_bulk_per_s * factor[model.tanks],
    )
    plant = read_network(replace(model.file, text=with_coefficients(plant), chlorine=type(model.file.chlorine)()))
    nodes = np.arange(len(model.node_ids))
    time_s, levels = node_series(plant, nodes, HOURS_S[-1])
    truth = levels[np.searchsorted(time_s, HOURS_S)].T
    read, drawn = truth + random.normal(0, NOISE, truth.shape), hydraulics.drawn[hydraulics.period_at(HOURS_S - 1)].T
    everywhere = Forward(model, hydraulics, np.repeat(nodes, len(HOURS_S)), np.tile(HOURS_S, len(nodes)))
    # What wqopt's model misses even with the true decay is no sensor's fault.
    blur = everywhere(plant).reshape(truth.shape) - truth
    found = []
    for five in fives:
        site = np.repeat(np.arange(5), len(HOURS_S))
        data = Data(site, (read + blur)[five].ravel(), np.zeros(len(site), bool))
        forward = Forward(model, hydraulics, np.array(five)[site], np.tile(HOURS_S, 5))
        tried = list(
            selection.candidates(without_wall(model, parts.study.calibration, None, [], 0), model, forward, data)
        )
        gaps = everywhere(selection.chosen(tried, site >= 0).network).reshape(truth.shape) - truth - blur
        found.append(float(np.sqrt(np.average(np.delete(gaps, five, 0) ** 2, weights=np.delete(drawn, five, 0)))))
    return found


def main() -> None:
    study = case("net3").updated(STUDY)
    undosed = wqopt.simulate(study.updated({"chlorine.initial_mg_per_l": 1}))
    ids, is_tap = undosed.nodes.index, undosed.nodes["is_tap"].to_numpy()
    chosen = ids.get_indexer(wqopt.site_sensors(study, 5).sensors).tolist()
    oldest = ids.get_indexer(undosed.concentrations.loc[86_400:, is_tap].mean().nsmallest(5).index).tolist()
    random = np.random.default_rng(0)
    fives = [chosen, oldest, *(random.choice(np.flatnonzero(is_tap), 5, replace=False).tolist() for _ in range(RANDOM))]
    overall = np.sqrt(np.mean(np.square(apart(errors, [(seed, fives) for seed in PLANTS])), axis=0))
    rows = [
        {
            "Five sensors": name,
            "Error, mg/L": f"{error:.4f}",
            "Random fives that it beats": f"{np.mean(error < overall[2:]):.0%}",
        }
        for name, error in {
            "Chosen": overall[0],
            "At the oldest water": overall[1],
            "Random: the median": np.median(overall[2:]),
        }.items()
    ]
    publish("sensor-siting", rows)
