"""A shortlist of candidates, by greedy choice and exchange. The MILP then chooses among them exactly."""

from functools import cache

import numpy as np

from wqopt.analyses.siting.problem import Outcome, Problem
from wqopt.arrays import Floats

_TRIED = 5
"""How many of the most promising candidates get an LP each time."""


def shortlist(problem: Problem, count: int, size: int) -> list[str]:
    """The best set found for each number of boosters up to `count`, then the members of the next best sets."""
    objectives: dict[frozenset[int], float] = {}

    @cache
    def outcome(chosen: frozenset[int]) -> Outcome:
        found = problem.best_doses(sorted(chosen))
        objectives[chosen] = found.objective
        return found

    def grown(chosen: frozenset[int]) -> frozenset[int]:
        ranked = [int(i) for i in np.argsort(-savings(problem, outcome(chosen).u), kind="stable") if i not in chosen]
        return min((chosen | {i} for i in ranked[:_TRIED]), key=lambda more: outcome(more).objective)

    best: frozenset[int] = frozenset()
    winners: list[frozenset[int]] = []
    for _ in range(count):
        best = grown(best)
        while True:
            rival = min((grown(best - {i}) for i in sorted(best)), key=objectives.__getitem__)
            if objectives[rival] >= objectives[best] - 1e-9:
                break
            best = rival
        winners.insert(0, best)
    sure = dict.fromkeys(i for chosen in winners for i in sorted(chosen))
    listed = sure | dict.fromkeys(
        i for chosen in sorted(objectives, key=objectives.__getitem__) for i in sorted(chosen)
    )
    return [problem.ids[i] for i in list(listed)[: max(size, len(sure))]]


def savings(problem: Problem, u: Floats) -> Floats:
    """What each candidate would save if it were added, with the other doses as they are, summed over its blocks."""
    Z, short = problem.Z, np.maximum(problem.wanted - problem.Z @ u, 0)
    # Where the present doses just suffice, more chlorine would let them be lowered: count a little for that too.
    short = np.where(problem.Z @ u < problem.wanted + 1e-6, short + 1e-3, 0)
    column = np.repeat(np.arange(Z.shape[1]), np.diff(Z.indptr))
    best = np.zeros(Z.shape[1])
    for level in 0.5 ** np.arange(10):
        dose = level * problem.u_max
        mended = problem.penalty[Z.indices] * np.minimum(Z.data * dose[column], short[Z.indices])
        best = np.maximum(best, np.bincount(column, mended, len(best)) - problem.b * dose)
    return best.reshape(-1, problem.blocks).sum(axis=1)
