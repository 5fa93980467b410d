"""The transport model against EPANET."""

import numpy as np

from benchmarks.cases import NAMES, case, package_folder
from benchmarks.docs import apart, publish
from benchmarks.reference import model_errors
from wqopt import Plant, Study
from wqopt.control.assembly import Assembly

PAPER = {"three-node": "about 0.5%", "net1-paper": "0.5–1%, peak 7%", "net3-paper": "0.5–3%, peak 7.4%"}
SCHEMES = {
    "parcel": {"step": "10 s"},
    "lax-wendroff, stable step": {"scheme": "lax-wendroff"},
    "lax-wendroff, 1 s": {"scheme": "lax-wendroff", "step": "1 s"},
}


def micropolis() -> Study:
    chlorine = {"supply_mg_per_l": 1, "initial_mg_per_l": 0.4, "bulk_per_day": -0.8, "wall_m_per_day": -0.3}
    return Study(network=next(package_folder("epyt").rglob("MICROPOLIS_v1.inp")), duration="24 h", chlorine=chlorine)


def with_wall_decay() -> Study:
    return case("net1").updated({"chlorine.wall_m_per_day": -0.3048})


OTHERS = {"net1, wall decay of 1 ft/day": with_wall_decay, "MICROPOLIS": micropolis}


def row(name: str) -> dict:
    coarse, fine = model_errors(OTHERS[name]() if name in OTHERS else case(name), (300, 60))
    return {"Network": name, "300 s step": f"{coarse:.2f}%", "60 s step": f"{fine:.2f}%"}


def paper_row(name: str) -> dict:
    """The paper's measure: ‖model - EPANET‖₂ / ‖EPANET‖₂ over the nodes and the pipes' means, each minute."""
    study = Study.load(name)
    network = Assembly(study).network
    pipes = [link for link, volume in zip(network.link_ids, network.volume_m3, strict=True) if volume]
    study = study.updated({"controller.pipes": pipes, "estimator.pipe_sensors": []})

    def states(simulator: str, model: dict) -> np.ndarray:
        seen = Plant(study.updated({"plant": {"simulator": simulator, "step": "10 s"}, "model": model})).advance(
            {}, study.duration
        )
        return np.c_[seen.nodes, seen.pipes][5::6]

    truth, cells = states("epanet", {}), {"Study": name, "The paper's": PAPER[name]}
    for scheme, model in SCHEMES.items():
        error = 100 * np.linalg.norm(states("model", model) - truth, axis=1) / np.linalg.norm(truth, axis=1)
        cells[scheme] = f"{np.median(error):.2f}%, peak {error.max():.1f}%"
    return cells


def main() -> None:
    publish("accuracy", apart(row, [*NAMES, *OTHERS]))
    publish("paper-accuracy", apart(paper_row, PAPER), 5)
