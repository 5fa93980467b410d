"""Choosing a back end and a solver, and refusing ones that do not fit."""

from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module
from typing import Any, Protocol

import numpy as np

from wqopt.errors import InputError
from wqopt.modeling import newton
from wqopt.modeling.horizon import Horizon
from wqopt.modeling.solution import Sizes
from wqopt.modeling.solvers import KINDS, NEWTON, NO_SOLVER, Choice, Kind, Run
from wqopt.study.control import Solver

_USUAL = {
    ("direct", "QP"): "daqp",
    ("cvxpy", "QP"): "clarabel",
    ("cvxpy", "SOCP"): "clarabel",
    ("cvxpy", "MIQP"): "scip",
    ("pyomo", "SOCP"): "scip_direct",
    ("pyomo", "MIQP"): "scip_direct",
}
_MOST_DENSE_MOVES = 400
"""At 250 moves DAQP is as fast or faster, and at 2,500 it times out."""
_BEYOND_HIGHS = " HiGHS solves no cone, and no QP with integers. SCIP does: pip install pyscipopt."


class Backend(Protocol):
    """What each module of `backends` provides."""

    def fits(self, name: str, kind: Kind) -> bool: ...
    def candidates(self) -> Sequence[str]: ...
    def try_out(self, choice: Choice) -> None: ...
    def emit(self, formulation: Any, horizon: Horizon, choice: Choice) -> Any: ...
    def sizes(self, model: Any) -> Sizes: ...
    def prepare(self, model: Any, horizon: Horizon, choice: Choice) -> Run: ...


def backend(name: str) -> Backend:
    return import_module(f"wqopt.modeling.backends.{name}_backend")  # each is slow to import


def fitting(backend_name: str, kind: Kind) -> list[str]:
    if kind == "closed form":
        return [NO_SOLVER]
    module = backend(backend_name)
    return [name for name in module.candidates() if module.fits(name, kind)]


def is_installed(name: str | None) -> bool:
    """Whether any back end finds a solver of that name."""
    return name is not None and any(backend(each).fits(name, "LP") for each in ("direct", "cvxpy", "pyomo"))


def choose(formulation: str, kind: Kind, offered: Sequence[str], settings: Solver, bounded: bool) -> Choice:
    if kind not in KINDS:
        raise InputError(f"{formulation}.kind is {kind!r}, and must be one of: {', '.join(KINDS)}.")
    if settings.backend and settings.backend not in offered:
        raise InputError(f"solver.backend: {formulation} has no {settings.backend} form. It has: {', '.join(offered)}.")
    for name in [settings.backend] if settings.backend else offered:
        solver = NO_SOLVER if kind == "closed form" else settings.name or _USUAL.get((name, kind), "highs")
        if kind == "closed form" or backend(name).fits(solver, kind):
            is_open = name == "direct" and kind == "QP" and bounded and not (settings.name or settings.options)
            choice = Choice(name, solver, kind, settings.time_limit, settings.options, bounded, is_by_size=is_open)
            return _with_known_options(choice)
    would_fit = "; ".join(f"{name} with {', '.join(fitting(name, kind)) or 'none'}" for name in offered)
    through = f" through {settings.backend}" if settings.backend else ""
    raise InputError(
        f"solver.name: {solver!r} is not installed, or cannot solve {formulation}'s {kind}{through}. "
        f"These can: {would_fit}.{_BEYOND_HIGHS if kind in ('SOCP', 'MIQP') else ''}"
    )


def for_horizon(choice: Choice, h: Horizon) -> Choice:
    """The usual solver is dense, so many moves get the sparse one."""
    is_large = choice.is_by_size and len(h.b) > _MOST_DENSE_MOVES and newton.suits(h)
    return replace(choice, name=NEWTON) if is_large else choice


def misdeclared(kind: Kind, choice: Choice) -> InputError:
    """For a model that has turned out to be of a kind which its solver cannot take."""
    return InputError(
        f'The formulation\'s model is of the kind {kind}, which {choice.name} cannot solve. Set kind = "{kind}" in its '
        f"class, in place of {choice.kind}.{_BEYOND_HIGHS if kind in ('SOCP', 'MIQP') else ''}"
    )


def _with_known_options(choice: Choice) -> Choice:
    """Try the options on a tiny problem, or they would fail every decision. Some interfaces would ignore them."""
    if choice.given and choice.name != NO_SOLVER:
        try:
            if choice.name in _SET_DIRECTLY:
                _SET_DIRECTLY[choice.name](choice.without_verbose)
            backend(choice.backend).try_out(choice)
        except Exception as error:
            raise InputError(f"solver.options: {choice.name} refuses {choice.given}: {error}") from None
    return choice


def _set_highs_options(options: dict[str, Any]) -> None:
    import highspy

    highs = highspy.Highs()
    highs.silent()
    for key, value in options.items():
        if highs.setOptionValue(key, value) == highspy.HighsStatus.kError:
            raise ValueError(f"{key} is unknown, or cannot take that value")


def _set_daqp_options(options: dict[str, Any]) -> None:
    import daqp

    daqp.solve(np.eye(1), np.ones(1), np.eye(1), np.ones(1), **options)


def _set_piqp_options(options: dict[str, Any]) -> None:
    import piqp

    solver = piqp.SparseSolver()
    for key, value in options.items():
        if key != "backend":  # the interfaces' own choice of dense or sparse
            setattr(solver.settings, key, value)


_SET_DIRECTLY = {"highs": _set_highs_options, "daqp": _set_daqp_options, "piqp": _set_piqp_options}
