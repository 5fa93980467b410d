"""Public networks from the wntr and epyt packages, with chlorine and boosters.

Net1-3: US EPA. Net6: Watson, Murray and Hart. L-Town: BattLeDIM. BWSN-2: Ostfeld and others.
"""

from importlib.util import find_spec
from pathlib import Path

import numpy as np

from wqopt import Study
from wqopt.control.assembly import Assembly


def package_folder(name: str) -> Path:
    return Path(find_spec(name).origin).parent


def _junctions(numbers: str) -> str:
    return " ".join(f"JUNCTION-{number}" for number in numbers.split())


_EPYT = package_folder("epyt") / "networks"
_CASES = {  # network, hours, supply, initial, bulk decay, boosters
    "net1": ("wntr:Net1", 96, 0.3, 0.5, -2, "11 22 31"),
    "net2": ("wntr:Net2", 96, 0.0, 0.5, -0.5, "1 9 25"),
    "net3": ("wntr:Net3", 96, 0.3, 0.5, -1, "123 101 131 217 237"),
    "l-town": (_EPYT / "L-TOWN.inp", 48, 0.3, 0.5, -2, "n300 n388 n346 n115 n389"),
    "net6": ("wntr:Net6", 24, 0.3, 0.3, -1, _junctions("0 1 3 89 1191 1285 2532 2584 3183 3290")),
    "bwsn2": (
        _EPYT / "asce-tf-wdst" / "BWSN_Network_2.inp",
        24,
        0.3,
        0.3,
        -1,
        _junctions("1196 5422 6724 6829 7456 8477 8899 9488 11321 12136"),
    ),
}
NAMES = tuple(_CASES)


def settings(name: str) -> dict:
    network, hours, supply, initial, bulk, boosters = _CASES[name]
    chlorine = {"supply_mg_per_l": supply, "initial_mg_per_l": initial, "bulk_per_day": bulk, "wall_m_per_day": 0}
    return {"network": str(network), "duration": f"{hours} h", "boosters": boosters.split(), "chlorine": chlorine}


def case(name: str) -> Study:
    return Study(**settings(name))


def disturbed_case(name: str, seed: int) -> Study:
    """With lasting errors in the plant, and noise in its chlorine readings."""
    return case(name).updated({"plant": {"disturbed": True, "seed": seed, "sensor_noise_mg_per_l": 0.02}})


def with_spread_boosters(study: Study, count: int) -> Study:
    """Boosters placed without thought: at ranks spread evenly over the busier half of the junctions."""
    parts = Assembly(study.updated({"boosters": []}))
    junctions = np.flatnonzero(
        parts.network.node_kind == parts.network.node_kind.min()
    )  # without junctions, the supplies
    flow = parts.network.outflow(junctions, parts.typical.flow, parts.typical.demand).mean(axis=0)
    ranks = np.unique(np.linspace(0, len(junctions) // 2, count).astype(int))
    return study.updated({"boosters": [parts.network.node_ids[i] for i in junctions[np.argsort(-flow)[ranks]]]})
