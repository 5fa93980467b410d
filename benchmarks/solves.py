"""The formulations against each other, on the scalability table's problems."""

from statistics import median

import numpy as np

import wqopt
from benchmarks.docs import publish
from benchmarks.speed import RIVALS, row
from formulations import AnalyticalLaw, CondensedQP, FullStateLP, UnconstrainedQP
from wqopt.analyses.harness.scalability import table_study

LP_LIMIT_S = 240


def total_s(formulation: wqopt.Formulation, horizon: wqopt.Horizon, *way: str, repeats: int, **more: object) -> float:
    solutions = [formulation.solve(horizon, *way, **more) for _ in range(repeats)]
    return median(s.build_s + s.solve_s if s.status in ("optimal", "timed-out") else np.inf for s in solutions)


def condensed(network: str) -> dict:
    horizon, repeats = wqopt.horizon(table_study(network, "condensed-qp")), 3 if network == "three-node" else 1
    assert horizon.dynamics  # predicted beforehand, as Z is
    lp = {}
    for name in ("highs", "piqp", "clarabel"):  # none is waited for once it can no longer be the fastest
        limit = f"{min([LP_LIMIT_S, *lp.values()]):.3f} s"
        lp[name] = total_s(FullStateLP(), horizon, "cvxpy", name, repeats=repeats, time_limit=limit)
    best = min(lp, key=lp.get)
    rival = f"The LP with {best}" if lp[best] < LP_LIMIT_S else "The LP, out of time with every solver"
    return row(
        "Condensed QP",
        network,
        total_s(CondensedQP(), horizon, "direct", "piqp", repeats=7),
        rival,
        min(lp[best], LP_LIMIT_S),
    )


def law(network: str) -> dict:
    horizon = wqopt.horizon(table_study(network, "analytical-law"))
    theirs = total_s(UnconstrainedQP(), horizon, "cvxpy", "osqp", repeats=5, options=RIVALS["osqp"])
    return row(
        "Analytical law, warm", network, total_s(AnalyticalLaw(), horizon, repeats=15), "cvxpy with OSQP", theirs
    )


def main() -> None:
    rows = [condensed(name) for name in ("three-node", "net1")]
    rows += [law(name) for name in ("three-node", "net1", "net3")]
    publish("solves", rows, 3)
