"""A Horizon as plain data, for a file or a pickle. What it would find when first asked for is found now."""

from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from wqopt.arrays import Sparse
from wqopt.errors import InputError, WqoptError
from wqopt.modeling.dynamics import Dynamics
from wqopt.support import trees

FORMAT = 1
_MOST_STATE_VARIABLES = 250_000
"""A larger state-space form takes longer to build than the rest takes to solve."""
Tree = dict[str, Any]


def is_small(h: Any) -> bool:
    """Whether its state-space form is worth keeping, although nobody has asked for it yet."""
    return len(h.make_labels()) * len(np.unique(h.row_time_s)) <= _MOST_STATE_VARIABLES


def as_tree(h: Any, with_dynamics: bool) -> Tree:
    """A state-space form that has been built is kept in any case."""
    plain = {item.name: getattr(h, item.name) for item in fields(h) if not item.name.startswith("make_")}
    has_dynamics = "dynamics" in vars(h) or (with_dynamics and h.make_dynamics is not _no_dynamics)
    return {
        "fields": plain | {"Z": _packed(h.Z), "stations": list(h.stations.items())},
        "labels": h.make_labels(),
        "spread": h.spread,
        "scenarios": [as_tree(each, with_dynamics=False) for each in h.scenarios],
        "dynamics": [_packed(part) for part in h.dynamics[:-1]] if has_dynamics else None,
    }


def from_tree(kind: type, tree: Tree) -> Any:
    """`kind` is the class Horizon."""
    plain, labels = tree["fields"], tuple(tree["labels"])
    scenarios = [from_tree(kind, each) for each in tree["scenarios"]]
    dynamics = tree["dynamics"] and partial(Dynamics._make, [*map(_unpacked, tree["dynamics"]), labels])
    return kind(
        **plain
        | {"Z": _unpacked(plain["Z"]), "stations": dict(plain["stations"]), "boosters": tuple(plain["boosters"])},
        make_labels=partial(tuple, labels),
        make_spread=tree["spread"].copy,
        make_scenarios=partial(tuple, scenarios),
        make_dynamics=dynamics or _no_dynamics,
    )


def _no_dynamics() -> Dynamics:
    raise WqoptError(
        "This horizon was stored without its state-space form. Use `horizon.dynamics` before storing it. A trace keeps "
        "that form only if the run's own formulation used it."
    )


def _packed(part: Any) -> Any:
    if not sparse.issparse(part):
        return part
    part = part.tocsr()
    return {"csr": [part.data, part.indices, part.indptr], "shape": part.shape}


def _unpacked(part: Any) -> Sparse:
    return sparse.csr_array(tuple(part["csr"]), shape=tuple(part["shape"])) if isinstance(part, dict) else part


def write(path: Path, horizon: Tree, solution: Tree | None = None) -> None:
    trees.write(path, {"format": FORMAT, "horizon": horizon, "solution": solution}, is_compressed=True)


def read(kind: type, path: Path) -> tuple[Any, Tree | None]:
    """The horizon, and the fields of its solution if the file is a trace's."""
    try:
        tree, _ = trees.read(path)
        version, horizon = int(tree["format"]), tree["horizon"]
        if version <= FORMAT:
            return from_tree(kind, horizon), tree["solution"]
    except FileNotFoundError:
        raise InputError(f"There is no file {path}.") from None
    except trees.DAMAGE:
        raise InputError(f"{path} is not a saved horizon, or it is damaged.") from None
    raise InputError(f"{path} is in horizon format {version}, which needs a newer wqopt.")
