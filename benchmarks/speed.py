"""Ratios of times, each pair measured in turn in one process."""

from collections.abc import Callable
from contextlib import chdir
from functools import partial
from statistics import median
from time import perf_counter

import numpy as np

import wqopt
from benchmarks.cases import case
from benchmarks.docs import publish
from formulations import CondensedQP
from wqopt.analyses.harness.process import environment
from wqopt.control.assembly import Assembly
from wqopt.network.project import EN
from wqopt.support.durations import DAY_S
from wqopt.transport.state import Samples

RIVALS = {"clarabel": {}, "piqp": {}, "osqp": {"eps_abs": 1e-5, "eps_rel": 1e-5}}
"""cvxpy's solvers, with their options. OSQP gets cvxpy's own tolerances, since wqopt's would slow it down."""


def seconds(work: Callable[[], object]) -> float:
    started = perf_counter()
    work()
    return perf_counter() - started


def shown(time_s: float) -> str:
    return f"{time_s:.3g} s" if time_s >= 1 else f"{1000 * time_s:.3g} ms"


def row(work: str, network: str, ours_s: float, rival: str, theirs_s: float, *, as_cost: bool = False) -> dict:
    times = theirs_s / ours_s
    ratio = f"{ours_s / theirs_s:.2f} times its time" if as_cost else f"{times:,.{times < 10:d}f} times as fast"
    return {
        "Work": work,
        "Network": network,
        "Against": rival,
        "wqopt": shown(ours_s),
        "Rival": shown(theirs_s),
        "Ratio": ratio,
    }


class EpanetQuality:
    """24 h of EPANET's quality solver alone, at a 300 s step, on hydraulics solved beforehand."""

    def __init__(self, parts: Assembly) -> None:
        self.project = parts.network.file.open()
        self.project.api.settimeparam(EN.EN_DURATION, DAY_S)
        self.project.api.settimeparam(EN.EN_QUALSTEP, 300)
        with chdir(self.project.folder):  # EPANET puts its hydraulics file in the working directory
            self.project.api.solveH()
        self.project.api.openQ()

    def __call__(self, tolerance: float = 0.01, hourly: list | None = None) -> None:
        api = self.project.api
        api.setoption(EN.EN_TOLERANCE, tolerance)
        api.initQ(0)
        while True:
            if api.runQ() % 3600 == 0 and hourly is not None:
                hourly.append(self.project.node_values(EN.EN_QUALITY))
            if not api.nextQ():
                return


def transport(name: str) -> list[dict]:
    study = case(name).updated({"boosters": []})
    parts, plant = Assembly(study), wqopt.Plant(study)
    model, flows, epanet = parts.transport, parts.typical, EpanetQuality(parts)
    truth, taps = (
        np.array([plant.advance({}, 3600 * hour).nodes[-1] for hour in range(1, 25)]),
        flows.demand.max(axis=0) > 0,
    )

    def ours() -> np.ndarray:
        edges = model.edges(flows, 0, DAY_S)
        hourly = Samples.each(np.arange(len(taps)), edges[1:] % 3600 == 0)
        return model.advance(model.initial_state(), flows, edges, 0.0, hourly).reshape(24, -1)

    def error(levels: np.ndarray) -> str:
        return f"error {100 * abs(levels - truth)[:, taps].sum() / truth[:, taps].sum():.2f}%"

    rows = []
    for tolerance in (0.001, 0.01):
        work, hourly = f"24 h of transport, {error(ours())}", []
        epanet(tolerance, hourly)
        rival = f"EPANET at tolerance {tolerance}, {error(np.array(hourly)[1:, parts.forecast.run.nodes])}"
        own, theirs = np.median([[seconds(ours), seconds(partial(epanet, tolerance))] for _ in range(15)], axis=0)
        rows.append(row(work, name, own, rival, theirs))
    return rows


def decision(name: str) -> dict:
    """Whole steps of a controller in closed loop, after its first hour."""
    study, ours, theirs = case(name), [], []
    controller, plant, large = wqopt.Controller(study), wqopt.Plant(study), name in ("net6", "bwsn2")
    epanet, by_solver = EpanetQuality(Assembly(study)), {solver: [] for solver in RIVALS}
    for step in range(12 if large else 100):
        readings, signals, started = plant.read(), plant.telemetry(), perf_counter()
        doses = controller.step(plant.time_s, readings, **signals)
        if step >= 4:
            ours.append(perf_counter() - started)
            if large:
                theirs.append(seconds(epanet))
            elif step % 13 == 0:
                horizon = controller.last_decision.solution.horizon
                for solver, options in RIVALS.items():
                    solution = CondensedQP().solve(horizon, "cvxpy", solver, options=options, screen=True)
                    by_solver[solver].append(solution.build_s + solution.solve_s if solution.u is not None else np.inf)
        plant.advance(doses, plant.time_s + 900)
    if large:
        return row("A warm decision", name, median(ours), "One EPANET quality run", median(theirs), as_cost=True)
    fastest = min(RIVALS, key=lambda solver: median(by_solver[solver]))
    return row("A warm decision", name, median(ours), f"cvxpy with {fastest}, screened", median(by_solver[fastest]))


def in_turn(work: str, name: str, changes: dict, rival: str, its_changes: dict) -> dict:
    """Two controllers, each with a plant of its own, take turns. The forecast is exact, so any telemetry agrees."""
    studies = [case(name).updated(changes), case(name).updated(its_changes)]
    loops, times = [(wqopt.Controller(study), wqopt.Plant(study)) for study in studies], [[], []]
    for _ in range(36):
        for (controller, plant), taken in zip(loops, times, strict=True):
            readings, signals, started = plant.read(), plant.telemetry(), perf_counter()
            doses = controller.step(plant.time_s, readings, **signals)
            taken.append(perf_counter() - started)
            plant.advance(doses, plant.time_s + 900)
    ours, theirs = (median(taken[4:]) for taken in times)
    return row(work, name, ours, rival, theirs, as_cost=True)


def main() -> None:
    rows = [each for name in ("l-town", "net6", "bwsn2") for each in transport(name)]
    rows += [decision(name) for name in ("net3", "l-town", "net6", "bwsn2")]
    rows.append(in_turn("A decision with telemetry", "net6", {}, "One without", {"telemetry.signals": []}))
    rows.append(in_turn("A decision by robust-qp", "net3", {"controller.formulation": "robust-qp"}, "condensed-qp", {}))
    publish("speed", rows, 3)
    publish("machine", "{hardware}. {versions}.\n".format(**environment()))
