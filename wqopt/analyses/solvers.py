"""The solvers of what is optimised outside the loop: sites, schedules and whole-run plans.

They are the study's own wherever those fit. That solver is meant for a formulation, and may not take another kind.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from wqopt.errors import InputError
from wqopt.modeling import registry, selection
from wqopt.modeling.formulation import Formulation
from wqopt.modeling.horizon import Horizon
from wqopt.modeling.solution import Solution, SolveError
from wqopt.modeling.solvers import Choice, Kind
from wqopt.modeling.solving import solve
from wqopt.study.control import Control, Solver

_LEAST_TIME_S = 600.0
"""Such a plan covers days, and nobody waits on it for a dose."""


class Optimiser(NamedTuple):
    """Solves the default formulation's model, which has the least chlorine within a horizon's bounds."""

    formulation: Formulation
    choice: Choice
    notes: tuple[str, ...]

    def solved(self, h: Horizon) -> Solution:
        solution = solve(self.formulation, h, self.choice)
        if solution.u is None:
            raise SolveError(solution.status, solution.message)
        return solution


def optimiser(
    settings: Solver, kind: Kind = "QP", backends: tuple[str, ...] = ("direct", "cvxpy", "pyomo")
) -> Optimiser:
    choice, notes = _chosen(settings, kind, backends)
    screens = settings.screen and choice.backend != "direct"
    choice = replace(choice, time_limit_s=max(settings.time_limit, _LEAST_TIME_S), screens=screens)
    return Optimiser(registry.load(Control().formulation), choice, notes)


def _chosen(settings: Solver, kind: Kind, backends: tuple[str, ...]) -> tuple[Choice, tuple[str, ...]]:
    """Options are for the solver that the study names, or else for the usual one of its formulation."""
    backend = settings.backend if settings.backend in backends else None
    own = settings.model_copy(update={"backend": backend, "options": settings.options if settings.name else {}})
    try:
        return selection.choose("the plan", kind, backends, own, True), ()
    except InputError:
        if not selection.is_installed(settings.name):
            raise
    usual = selection.choose("the plan", kind, backends, Solver(), True)
    return usual, (f"{settings.name} cannot solve this {kind}, so {usual.name} did.",)


class SitingSolvers:
    """Each is chosen when it is first needed."""

    def __init__(self, settings: Solver) -> None:
        self._settings = settings

    @cached_property
    def linear(self) -> Optimiser:
        """For the MILP, which is a Pyomo model, and for its LPs."""
        settings = self._settings
        if settings.name == "scip" and settings.backend != "pyomo":  # cvxpy's name for what Pyomo calls so
            settings = settings.model_copy(update={"name": "scip_direct"})
        return optimiser(settings, "MILP", ("pyomo",))

    @property
    def is_highs(self) -> bool:
        """Whether that is HiGHS, as it is by default. A run's next step is spared importing Pyomo to find out."""
        return self._settings.name in (None, "highs") or self.linear.choice.name == "highs"

    @cached_property
    def quadratic(self) -> Optimiser:
        return optimiser(self._settings)
