"""Model predictive chlorine dosing for drinking-water networks.

The names here are imported when first used, so that `wqopt --help` starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from wqopt.analyses.calibration.calibrate import calibrate
    from wqopt.analyses.comparison.compare import compare
    from wqopt.analyses.diagnosis.diagnose import diagnose
    from wqopt.analyses.experiments.experiment import experiment
    from wqopt.analyses.harness.scalability import scalability
    from wqopt.analyses.harness.sweep import sweep
    from wqopt.analyses.matrices import horizon, state_space
    from wqopt.analyses.result import Result
    from wqopt.analyses.run import run, simulate
    from wqopt.analyses.siting.search import site
    from wqopt.analyses.siting.sensors import site_sensors
    from wqopt.control.controller import Controller
    from wqopt.control.policies.policy import Policy
    from wqopt.errors import InputError, WqoptError
    from wqopt.live.exports.readings import read_readings
    from wqopt.modeling import Formulation, Horizon, Solution
    from wqopt.plant.plant import Plant
    from wqopt.study.study import Study
    from wqopt.transport.statespace import StateSpace

_HOMES = {
    "analyses.calibration.calibrate": ["calibrate"],
    "analyses.comparison.compare": ["compare"],
    "analyses.diagnosis.diagnose": ["diagnose"],
    "analyses.experiments.experiment": ["experiment"],
    "analyses.harness.scalability": ["scalability"],
    "analyses.harness.sweep": ["sweep"],
    "analyses.matrices": ["horizon", "state_space"],
    "analyses.result": ["Result"],
    "analyses.run": ["run", "simulate"],
    "analyses.siting.search": ["site"],
    "analyses.siting.sensors": ["site_sensors"],
    "control.controller": ["Controller"],
    "control.policies.policy": ["Policy"],
    "errors": ["InputError", "WqoptError"],
    "live.exports.readings": ["read_readings"],
    "modeling": ["Formulation", "Horizon", "Solution"],
    "plant.plant": ["Plant"],
    "study.study": ["Study"],
    "transport.statespace": ["StateSpace"],
}
__all__ = [
    "Controller",
    "Formulation",
    "Horizon",
    "InputError",
    "Plant",
    "Policy",
    "Result",
    "Solution",
    "StateSpace",
    "Study",
    "WqoptError",
    "calibrate",
    "compare",
    "diagnose",
    "experiment",
    "horizon",
    "read_readings",
    "run",
    "scalability",
    "simulate",
    "site",
    "site_sensors",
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
