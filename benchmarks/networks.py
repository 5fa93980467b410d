"""Every network that epyt and wntr ship: none of them was used to choose the defaults, bar the four of `control`."""

import re
from pathlib import Path

import numpy as np

import wqopt
from benchmarks.cases import package_folder, with_spread_boosters
from benchmarks.docs import apart, publish
from benchmarks.reference import model_errors
from wqopt.control.assembly import Assembly
from wqopt.reports.numbers import percent

CHLORINE = {"supply_mg_per_l": 0.5, "initial_mg_per_l": 0.4, "bulk_per_day": -1, "wall_m_per_day": -0.1}


def row(path: Path) -> dict:
    package = next(name for name in ("epyt", "wntr") if package_folder(name) in path.parents)
    cells = {"Network": f"{package}: {path.parent.name}/{path.stem}"}
    try:
        study = wqopt.Study(network=path, duration="24 h", chlorine=CHLORINE)
        (error,) = model_errors(study, (60,))
        result = wqopt.run(with_spread_boosters(study, 3))
    except wqopt.WqoptError as refusal:
        return cells | {"Message": re.sub(r"\s+", " ", "\n".join(str(refusal).splitlines()[:2]))}
    summary = result.summary
    if not Assembly(study).typical.flow.any():
        return cells | {"Message": "It runs, but no water moves, and EPANET then never updates a node."}
    return cells | {
        "Nodes": f"{len(result.nodes):,}",
        "Error %": f"{error:.2f}",
        "In band, undosed": percent(summary["undosed_in_band_percent"]),
        "Dosed": percent(summary["in_band_percent"]),
        "Peak mg/L": f"{summary['highest_mg_per_l']:.2f}",
        "Failed decisions": summary["failed_decisions"],
    }


def rows(paths: list[Path]) -> list[dict]:
    return [row(path) for path in paths]


def main() -> None:
    paths = [path for name in ("epyt", "wntr") for path in sorted(package_folder(name).rglob("*.inp"))]
    found = sorted(
        (each for part in apart(rows, [paths[i::8] for i in range(8)]) for each in part),
        key=lambda each: each["Network"],
    )
    ran = [each for each in found if "Message" not in each]
    errors, peaks = (np.array([float(each[key]) for each in ran]) for key in ("Error %", "Peak mg/L"))
    publish("networks", ran)
    publish("networks-refused", [each for each in found if "Message" in each], 2)
    publish(
        "networks-summary",
        f"Of {len(found)} files, {len(ran)} can be compared. Their median error is {np.median(errors):.2f}% and the "
        f"largest {errors.max():.2f}%; {np.sum(errors > 1)} are above 1%. In closed loop the highest concentration at "
        f"any tap is {peaks.max():.2f} mg/L, and {sum(each['Failed decisions'] for each in ran)} decisions fail.\n",
    )
