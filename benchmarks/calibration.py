"""Calibration: on samples made by EPANET, and on field data if their folder is given.

python -m benchmarks calibration
python -m benchmarks.calibration FOLDER    a folder of NAME.inp and NAME.dat
"""

import sys
from pathlib import Path
from time import perf_counter

import numpy as np
import pandas as pd

import wqopt
from benchmarks.cases import case
from benchmarks.docs import apart, publish
from wqopt.analyses.calibration.samples import Samples
from wqopt.network.loading import model_network
from wqopt.network.quality import node_series

BULK, WALL, NOISE = -0.6, -0.15, 0.02
SEEDS = range(20)
DEALINGS = 10


def sampled(network: wqopt.Study, nodes: list[str], every_h: int, seed: int) -> pd.DataFrame:
    model = model_network(network)
    time_s, levels = node_series(model, model.nodes(nodes, "nodes"), network.duration)
    hours = np.arange(every_h, network.duration / 3600 + 1, every_h)
    exact = pd.DataFrame(levels, time_s / 3600, nodes).loc[hours]
    noisy = (exact + np.random.default_rng(seed).normal(0, NOISE, exact.shape)).clip(lower=0).round(3)
    return noisy.rename_axis("hours").reset_index().melt("hours", var_name="node")


def taps(study: wqopt.Study, count: int, seed: int) -> list[str]:
    nodes = wqopt.simulate(study.updated({"duration": "6 h"})).nodes
    return np.random.default_rng(seed).choice(nodes.index[nodes["is_tap"]], count, replace=False).tolist()


def recovered(job: tuple[float, int]) -> dict:
    wall, seed = job
    guess = case("net3").updated({"boosters": [], "chlorine.supply_mg_per_l": 1, "duration": "72 h"})
    truth = guess.updated({"chlorine.bulk_per_day": BULK, "chlorine.wall_m_per_day": wall})
    summary = wqopt.calibrate(guess, sampled(truth, taps(guess, 15, seed), 3, seed)).summary
    row = {"wall": wall, "has_wall": summary["wall_order"] is not None}
    for name, true in (("bulk", BULK), ("wall", wall)):
        found = summary["parameters"].get(name) if name == "bulk" or summary["wall_order"] == 1 else None
        row[f"{name} error"] = abs(found["value"] / true - 1) if found and true else np.nan
        row[f"{name} held"] = bool(found and found["low"] <= true <= found["high"])
    return row


def recoveries(jobs: list[tuple[float, int]]) -> list[dict]:
    return [recovered(job) for job in jobs]


def recovery() -> None:
    parts = apart(recoveries, [[(wall, seed) for seed in SEEDS] for wall in (WALL, 0.0)])
    rows = []
    for runs in map(pd.DataFrame, parts):
        row = {
            "True wall decay": f"{runs['wall'].iloc[0]:g} m a day",
            "Wall claimed in": f"{runs['has_wall'].sum()} of {len(runs)}",
        }
        for name in ("bulk", "wall") if runs["wall"].iloc[0] else ("bulk",):
            row[f"{name.capitalize()}: worst error"] = f"{runs[f'{name} error'].max():.1%}"
            row[f"{name.capitalize()}: interval holds"] = f"{runs[f'{name} held'].sum()} of {len(runs)}"
        rows.append(row)
    publish("recovery", rows)


def held_out(path: Path, seed: int) -> float:
    """The sites are dealt to three folds at random. Each is predicted by a whole calibration on the other two."""
    study = wqopt.Study(network=path)
    samples = Samples(path.with_suffix(".dat"), study, model_network(study)).table[["node", "time_s", "mg_per_l"]]
    sites, errors = np.random.default_rng(seed).permutation(sorted(set(samples["node"]))).tolist(), []
    for fold in range(3):
        is_out = samples["node"].isin(sites[fold::3])
        network = wqopt.calibrate(study, samples[~is_out]).network
        time_s, levels = node_series(network, network.nodes(sites, "sites"), samples["time_s"].max())
        errors += [
            np.interp(t, time_s, levels[:, sites.index(node)]) - mg for node, t, mg in samples[is_out].to_numpy()
        ]
    return float(np.sqrt(np.mean(np.square(errors))))


def field_row(path: Path) -> dict:
    summary = wqopt.calibrate(path, path.with_suffix(".dat")).summary
    errors = [held_out(path, seed) for seed in range(DEALINGS)]
    return {
        "Set": path.stem,
        "Fit": summary["structure"],
        "Sites, samples": f"{summary['sites']}, {summary['samples']}",
        "The file": f"{summary['rmse_before_mg_per_l']:.3f}",
        "Fitted": f"{summary['rmse_mg_per_l']:.3f}",
        "Held out: mean": f"{np.mean(errors):.3f}",
        "Held out: worst": f"{max(errors):.3f}",
        "wqopt's own estimate": f"{summary['held_out_rmse_mg_per_l']:.3f}",
    }


def main() -> None:
    recovery()
    study = case("l-town").updated({"boosters": [], "chlorine.supply_mg_per_l": 1})
    truth = study.updated({"chlorine.bulk_per_day": BULK, "chlorine.wall_m_per_day": WALL})
    samples, started = sampled(truth, taps(study, 10, 0), 1, 0), perf_counter()
    wqopt.calibrate(study, samples)
    publish(
        "calibration-time",
        f"L-Town, with ten sensors read hourly for two days, takes {perf_counter() - started:.0f} s.\n",
    )


if __name__ == "__main__":
    publish(
        "field", apart(field_row, [each.with_suffix(".inp") for each in sorted(Path(sys.argv[1]).glob("*.dat"))]), 2
    )
