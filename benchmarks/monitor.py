"""The estimate at an analyser that is left out, on logged field data, which wqopt does not ship.

    python -m benchmarks.monitor NETWORK.inp READINGS.csv

The readings have a column `hours` and one for each node. The first 72 hours calibrate the model, and the rest score it.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtr

import wqopt
from benchmarks.docs import apart, publish
from wqopt.control.unattended import UnattendedLoop
from wqopt.network.loading import model_network

CALIBRATED_H, EVERY_H, LOWER = 72, 2, 0.2


def left_out(job: tuple[str, pd.DataFrame, str]) -> dict:
    network, readings, name = job
    sensors, rows = [each for each in readings if each != name], []
    controller = wqopt.Controller(wqopt.Study(network=network, sensors=sensors))
    for hour, row in readings.iterrows():
        controller.step(3600 * hour, row[sensors].to_dict())
        if hour >= CALIBRATED_H and hour % EVERY_H == 0:
            rows.append(controller.estimate().loc[name].to_dict() | {"reading": row[name]})
    seen = pd.DataFrame(rows)
    return {
        "Left out": name,
        "RMSE, mg/L": f"{np.sqrt(((seen['mg_per_l'] - seen['reading']) ** 2).mean()):.3f}",
        "Mean error, mg/L": f"{(seen['mg_per_l'] - seen['reading']).mean():+.3f}",
        "Held": f"{seen['reading'].between(seen['low'], seen['high']).mean():.0%}",
        "Width, mg/L": f"{(seen['high'] - seen['low']).mean():.3f}",
    }


def foreseen(job: tuple[str, pd.DataFrame, str, bool]) -> str:
    """How many of a node's low readings had been called likely, or possible, at any time in the day before."""
    network, readings, name, is_read = job
    sensors, chances = [each for each in readings if is_read or each != name], {}
    monitor = UnattendedLoop(wqopt.Study(network=network, sensors=sensors))
    node = monitor.parts.network.node_ids.index(name)
    for hour, row in readings.iterrows():
        monitor.step(3600 * hour, row[sensors].to_dict())
        if hour >= CALIBRATED_H - 24 and hour % EVERY_H == 0:
            _, levels, deviations = monitor.course(86_400, 1800)
            chances[hour] = ndtr((LOWER - levels[:, node]) / deviations[:, node]).max()
    low_h = readings.index[(readings[name] < LOWER) & (readings.index >= CALIBRATED_H)]
    before = np.array([pd.Series(chances).loc[hour - 24 : hour - 0.1].max() for hour in low_h])
    return (
        f"{'With' if is_read else 'Without'} its own analyser, of {name}'s {len(low_h)} readings below {LOWER} mg/L, "
        f"{(before > 0.5).sum()} had been called likely in the day before, and {(before > 0.05).sum()} possible.\n"
    )


def main(path: str, readings: pd.DataFrame, folder: Path) -> None:
    given = model_network(wqopt.Study(network=path))
    study = wqopt.Study(network=path, calibration={"bulk_per_day": 86_400 * float(given.bulk_per_s.min())})
    fit = wqopt.calibrate(study, readings.loc[:CALIBRATED_H].reset_index(), out=folder / "fit")
    network, analysers = str(fit.folder / "calibrated.inp"), list(fit.sites.index)
    publish("monitor", apart(left_out, [(network, readings, name) for name in analysers]))
    lowest = readings[analysers].min().idxmin()
    publish("foreseen", "".join(apart(foreseen, [(network, readings, lowest, is_read) for is_read in (False, True)])))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1], pd.read_csv(sys.argv[2], index_col="hours"), Path(scratch))
