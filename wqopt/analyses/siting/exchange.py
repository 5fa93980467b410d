"""Sites for a target share. The MILP cannot count water, so its choice is improved by exchanging one site at a time."""

from collections.abc import Iterable

from wqopt.analyses.siting.problem import Outcome, Problem

_BETTER = 0.99


class Exchange:
    def __init__(self, problem: Problem, percent: float, highest_price: float) -> None:
        self._problem, self._goal = problem, (percent, highest_price)
        self._outcomes: dict[frozenset[int], Outcome] = {}
        self._last: frozenset[int] = frozenset()

    def outcome(self, chosen: Iterable[int]) -> Outcome:
        if (key := frozenset(chosen)) not in self._outcomes:
            self._outcomes[key] = self._problem.best_for(sorted(key), *self._goal)
        return self._outcomes[key]

    def _cost(self, chosen: frozenset[int]) -> float:
        return self.outcome(chosen).objective

    def _with_one_more(self, chosen: frozenset[int]) -> list[frozenset[int]]:
        return [chosen | {i} for i in range(len(self._problem.ids)) if i not in chosen]

    def improved(self, candidates: list[int]) -> list[int]:
        """Call it for each count in turn: it also starts from the last count's sites."""
        best = frozenset(candidates)
        if best:
            best = min([best, *self._with_one_more(self._last)], key=self._cost)
        before = None
        while best != before:
            before = best
            for site in sorted(before):
                rival = min(self._with_one_more(best - {site}), key=self._cost)
                best = rival if self._cost(rival) < _BETTER * self._cost(best) else best
        self._last = best
        return sorted(best)
