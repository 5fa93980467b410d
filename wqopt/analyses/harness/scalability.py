"""The paper's scalability table: a booster at every node, 300 steps of 1 s, and 100 segments a pipe."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from wqopt.analyses.harness.grid import earlier_limit_s, run_grid
from wqopt.analyses.harness.sweep import make_request
from wqopt.analyses.harness.table import Measurements
from wqopt.control.assembly import Assembly
from wqopt.errors import InputError, nearest
from wqopt.network.model import RESERVOIR
from wqopt.study.control import Solver
from wqopt.study.study import Study
from wqopt.support.progress import Progress
from wqopt.support.validation import validated

STUDIES = {"three-node": "three-node", "net1": "net1-paper", "net3": "net3-paper"}
PAPER_VARIABLES = {
    "full-state-lp": {"three-node": 32_100, "net1": 366_900, "net3": 3_568_800},
    "unconstrained-qp": {"three-node": 900, "net1": 3_300, "net3": 29_100},
    "analytical-law": {"three-node": 0, "net1": 0, "net3": 0},
    "condensed-qp": {"three-node": 900, "net1": 3_300, "net3": 29_100},
}
"""As printed, to show beside the counts of the built models."""
WAYS = (
    ("full-state-lp", "cvxpy", "highs"),
    ("unconstrained-qp", "cvxpy", "osqp"),
    ("analytical-law", "cvxpy", "none"),
    ("condensed-qp", "cvxpy", "piqp"),
    ("condensed-qp", "direct", "piqp"),
)
_MEMORY_LIMIT_MB = 12_000
_TIME_LIMIT_S = 240.0
"""The LP for net1 needs over a minute."""


def table_study(network: str, formulation: str) -> Study:
    """The table's problem. The pipes start at the lower limit and the supply is below it, so dosing is needed at once.

    The bounded formulations minimise chlorine alone under hard bounds, and the others track the paper's reference.
    """
    if network not in STUDIES:
        raise InputError(f"The table has no network {network!r}. {nearest(network, STUDIES)}")
    paper = Study.load(STUDIES[network])
    parts = Assembly(paper)
    ids, flows = np.array(parts.network.node_ids), parts.typical
    flowing = parts.network.outflow(np.arange(len(ids)), flows.flow[:1], flows.demand[:1])[0] > 0
    flowing[parts.network.node_kind == RESERVOIR], flowing[parts.network.tanks] = False, True
    changes = {
        "boosters": ids.tolist(),
        "sensors": [],
        "estimator.pipe_sensors": [],
        "controller.nodes": ids[flowing].tolist(),  # no dose can act on a junction whose water stands still
        "controller.pipes": [],
        "model.tank_dosing": "contents",
        "plant": {"simulator": "model"},
        "band": {"bounds": "hard", "lower_margin_mg_per_l": 0, "upper_margin_mg_per_l": 0},
        "chlorine.supply_mg_per_l": 0.1,
        "chlorine.initial_mg_per_l": 0.2,
        "chlorine.initial_tank_mg_per_l": 0.5,
    }
    bounded = formulation in ("full-state-lp", "condensed-qp")
    return paper.updated(changes | ({"objective.reference_mg_per_l": None} if bounded else {}))


def scalability(
    networks: Iterable[str] = tuple(STUDIES),
    *,
    counts_only: bool = False,
    time_limit: str | None = None,
    out: str | Path | None = None,
    progress: Progress | None = None,
) -> Measurements:
    """Build, count and solve the table's models, each in its own process. An unfinished table in `out` is resumed.

    Each solve gets the `time_limit`. By default that is the unfinished table's, or else 4 minutes.
    """
    path = None if out is None else Path(out) / "scalability.csv"
    if time_limit is None:
        seconds = (earlier_limit_s(path) if path else None) or _TIME_LIMIT_S
    else:
        seconds = validated(Solver, {"time_limit": time_limit}).time_limit
    ways = [way for way in WAYS if not (counts_only and way[1] == "direct")]
    requests = [
        make_request(network, table_study(network, way[0]), (), way, seconds, _MEMORY_LIMIT_MB, solve=not counts_only)
        for network in networks
        for way in ways
    ]
    table = run_grid(requests, path, 1, None, progress)
    printed = [PAPER_VARIABLES[row.formulation][row.network] for row in table.itertuples()]
    table.insert(11, "paper_variables", pd.array(printed, dtype="Int64"))
    measured = Measurements(table)
    if path:
        measured.write_views(path.parent, path.stem)
    return measured
