"""One solve of a formulation: building its model, running the solver, and saying what became of that."""

import traceback
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from wqopt.errors import InputError
from wqopt.modeling import selection
from wqopt.modeling.horizon import Horizon
from wqopt.modeling.screening import Screen
from wqopt.modeling.solution import Sizes, Solution, SolveError, Status
from wqopt.modeling.solvers import Answer, Choice
from wqopt.support.durations import clock, to_text

_NAMED_ROWS = 5
Built = Callable[[Sizes, float], None]
"""It is told the model's size, and the seconds that building it took."""


def solve(formulation: Any, horizon: Horizon, choice: Choice, built: Built | None = None) -> Solution:
    """Whatever goes wrong in a formulation or a solver comes back as a status. Only bad input is raised."""
    attempt = _Attempt(formulation, horizon, selection.for_horizon(choice, horizon), built)
    try:
        return attempt.solution(attempt.screened() if choice.screens else attempt.answer(horizon))
    except InputError:
        raise
    except Exception as error:
        return attempt.failure(error)


class _Attempt:
    def __init__(self, formulation: Any, horizon: Horizon, choice: Choice, built: Built | None) -> None:
        self._formulation, self._horizon, self._choice, self._built = formulation, horizon, choice, built
        self._sizes, self._seconds = Sizes(), {"build": 0.0, "solve": 0.0}

    def _timed(self, phase: str, work: Callable[..., Any], *arguments: Any) -> Any:
        started = perf_counter()
        try:
            return work(*arguments)
        finally:
            self._seconds[phase] += perf_counter() - started

    @property
    def _left_s(self) -> float:
        return self._choice.time_limit_s - self._seconds["solve"]

    def answer(self, h: Horizon) -> Answer:
        backend, choice = selection.backend(self._choice.backend), replace(self._choice, time_limit_s=self._left_s)
        model = self._timed("build", backend.emit, self._formulation, h, choice)
        run = self._timed("build", backend.prepare, model, h, choice)
        self._sizes = backend.sizes(model)
        if self._built:
            self._built(self._sizes, self._seconds["build"])
        answer: Answer = self._timed("solve", run)
        if self._left_s <= 0 and answer.gap is None:  # an integer solve's best doses stand, however late
            raise SolveError("timed-out", "")
        if not np.isfinite(answer.u).all():
            raise SolveError("failed", "The doses are not all finite numbers.")
        return answer

    def screened(self) -> Answer:
        """The rounds share the time limit."""
        screen = Screen(self._horizon, self._formulation.uses_scenarios)
        while True:
            answer = self.answer(self._timed("build", screen.horizon))
            if not screen.admit(answer.u):
                return answer
            if self._left_s <= 0:
                raise SolveError("timed-out", "")

    def _outcome(self, status: Status, message: str, objective: float | None, u: Any, **more: Any) -> Solution:
        choice, (build_s, solve_s) = self._choice, self._seconds.values()
        solved = choice.backend, choice.name, *self._sizes, build_s, solve_s
        return Solution(status, objective, *solved, message, u, self._horizon, **more)

    def solution(self, answer: Answer) -> Solution:
        status: Status = "optimal" if answer.is_optimal else "feasible"
        stopped = self._too_late if self._left_s <= 0 else f"{self._choice.name} stopped at one of its limits."
        message = "" if answer.is_optimal else f"{stopped} These are its best doses."
        return self._outcome(status, message, answer.objective, answer.u, gap=answer.gap, make_duals=answer.duals)

    @property
    def _too_late(self) -> str:
        return f"{self._choice.name} did not finish within {to_text(self._choice.time_limit_s)}."

    def failure(self, error: Exception) -> Solution:
        status = error.status if isinstance(error, SolveError) else "failed"
        if status == "timed-out" or (status == "failed" and self._left_s <= 0):
            return self._outcome("timed-out", self._too_late, None, None)
        if isinstance(error, SolveError):
            why = _why_infeasible(self._horizon) if status == "infeasible" else ""
            return self._outcome(status, why or str(error), None, None)
        message = f"{type(error).__name__}: {error}{_place_in(self._formulation, error)}"
        return self._outcome(status, message, None, None, traceback="".join(traceback.format_exception(error)))


def _place_in(formulation: Any, error: Exception) -> str:
    """The last line that the error passed in any file of the formulation's classes."""
    modules = {cls.__module__ for cls in type(formulation).__mro__}
    places = [
        f" ({Path(frame.f_code.co_filename).name}, line {line})"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__") in modules
    ]
    return places[-1] if places else ""


def _why_infeasible(h: Horizon) -> str:
    if not h.hard:
        return ""
    least, most = h.free + h.Z @ h.u_min, h.free + h.Z @ h.u_max
    broken, cause = (most < h.lower) | (least > h.upper), "No dose can hold"
    if (over := h.thm[least[h.thm] < h.lower[h.thm]]).size:
        name, time_s = h.rows.iloc[over[0]]
        fault = f"{name} is over its limit, less band.thm_margin, from {clock(time_s)}"
        return f'With the least dosing, {fault}. Set band.bounds = "soft".'
    broken[h.thm] = False
    if not broken.any():
        bounds = "The THM limit, the upper bound" if h.thm.size else "The upper bound"
        broken, cause = least < h.lower, f"{bounds} or the limit on change keeps the boosters from holding all of"
    first = h.rows[broken].drop_duplicates("output")
    places = [f"{name} from {clock(time_s)}" for name, time_s in first.head(_NAMED_ROWS).itertuples(index=False)]
    more = f" and {len(first) - _NAMED_ROWS} more" if len(first) > _NAMED_ROWS else ""
    return f'{cause} {", ".join(places)}{more} in band. Add a booster upstream, or set band.bounds = "soft".'
