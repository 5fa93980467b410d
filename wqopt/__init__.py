"""Model predictive chlorine dosing for drinking-water networks.

The names here are imported when first used, so that `wqopt --help` starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from wqopt.comparison import compare
    from wqopt.controller import Controller
    from wqopt.errors import InputError, WqoptError
    from wqopt.harness.scalability import scalability
    from wqopt.harness.sweep import sweep
    from wqopt.modeling import Formulation, Horizon, Solution
    from wqopt.plant import Plant
    from wqopt.readings import read_readings
    from wqopt.results.result import Result
    from wqopt.runs import horizon, run, simulate, state_space
    from wqopt.siting.search import site
    from wqopt.study import Study
    from wqopt.transport.statespace import StateSpace

_HOMES = {
    "comparison": ["compare"],
    "controller": ["Controller"],
    "errors": ["InputError", "WqoptError"],
    "harness.scalability": ["scalability"],
    "harness.sweep": ["sweep"],
    "modeling": ["Formulation", "Horizon", "Solution"],
    "plant": ["Plant"],
    "readings": ["read_readings"],
    "results.result": ["Result"],
    "runs": ["horizon", "run", "simulate", "state_space"],
    "siting.search": ["site"],
    "study": ["Study"],
    "transport.statespace": ["StateSpace"],
}
__all__ = [
    "Controller",
    "Formulation",
    "Horizon",
    "InputError",
    "Plant",
    "Result",
    "Solution",
    "StateSpace",
    "Study",
    "WqoptError",
    "compare",
    "horizon",
    "read_readings",
    "run",
    "scalability",
    "simulate",
    "site",
    "state_space",
    "sweep",
]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("wqopt")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"wqopt.{module}"), name)
    raise AttributeError(f"module 'wqopt' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
