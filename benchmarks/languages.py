"""Decisions through cvxpy and Pyomo, with their rows screened and with every row."""

from statistics import median

import wqopt
from benchmarks.cases import case
from benchmarks.docs import publish
from benchmarks.speed import row
from formulations import CondensedQP

WAYS = {"l-town": ("cvxpy", "clarabel"), "net3": ("pyomo", "highs")}
STEPS, EVERY = 32, 4


def measured(name: str) -> dict:
    backend, solver = WAYS[name]
    study, pairs = case(name).updated({"solver.backend": backend, "solver.name": solver}), []
    controller, plant = wqopt.Controller(study), wqopt.Plant(study)
    for step in range(1, STEPS + 1):
        plant.advance(controller.step(plant.time_s, plant.read(), **plant.telemetry()), 900 * step)
        if step % EVERY == 0:
            horizon = controller.last_decision.solution.horizon
            pairs.append([CondensedQP().solve(horizon, backend, solver, screen=screen) for screen in (True, False)])
    screened_s, whole_s = (median(each.build_s + each.solve_s for each in side) for side in zip(*pairs, strict=True))
    both = [(ours, whole) for ours, whole in pairs if ours.u is not None and whole.u is not None]
    return row(f"A screened solve by {backend} with {solver}", name, screened_s, "Every row", whole_s) | {
        f"Failed, of {STEPS}": controller.summary()["failed_decisions"],
        "Objectives differ by": f"{max(abs(ours.objective / whole.objective - 1) for ours, whole in both):.0e}",
    }


def main() -> None:
    publish("languages", [measured(name) for name in WAYS], 3)
