"""Closed-loop decisions through cvxpy and Pyomo, against the last release that gave them every row."""

import tempfile
from pathlib import Path

import wqopt
from benchmarks.cases import case
from benchmarks.docs import publish
from benchmarks.release import ROOT, checked_out, python, study_file
from benchmarks.speed import row
from formulations import CondensedQP

RELEASE = "ee2c488"
WAYS = {"l-town": ("cvxpy", "clarabel"), "net3": ("pyomo", "highs")}
STEPS = 32
DECISIONS = f"""
import sys, wqopt
study = wqopt.Study.load(sys.argv[1]).updated({{"solver.backend": sys.argv[2], "solver.name": sys.argv[3]}})
controller, plant = wqopt.Controller(study), wqopt.Plant(study)
for step in range({STEPS}):
    plant.advance(controller.step(900 * step, plant.read(), **plant.telemetry()), 900 * (step + 1))
summary = controller.summary()
print(summary["median_decision_s"], summary["failed_decisions"])
"""


def objective_difference(name: str) -> float:
    """Between the screened model's optimum and the whole model's, at the last of those decisions, as a share."""
    controller, plant = wqopt.Controller(case(name)), wqopt.Plant(case(name))
    for step in range(STEPS):
        plant.advance(controller.step(900 * step, plant.read(), **plant.telemetry()), 900 * (step + 1))
    horizon = controller.last_decision.solution.horizon
    screened, whole = (CondensedQP().solve(horizon, *WAYS[name], screen=screen).objective for screen in (True, False))
    return abs(screened / whole - 1)


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        sides = {"new": ROOT, "old": checked_out(folder / "release", RELEASE)}
        for name, way in WAYS.items():
            arguments = "-c", DECISIONS, study_file(name, folder), *way
            ours, theirs = (python(source, folder / side, *arguments)[1].split() for side, source in sides.items())
            measured = row("A decision by {} with {}".format(*way), name, float(ours[0]), RELEASE, float(theirs[0]))
            measured[f"Failed, of {STEPS}"] = f"{ours[1]}, against {theirs[1]}"
            rows.append(measured | {"Objectives differ by": f"{objective_difference(name):.0e}"})
    publish("languages", rows, 3)
