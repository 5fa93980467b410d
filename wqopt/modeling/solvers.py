"""Choosing a back end and a solver, and refusing ones that do not fit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, Literal, Protocol

from wqopt.arrays import Floats
from wqopt.errors import InputError
from wqopt.modeling.horizon import Horizon
from wqopt.modeling.solution import Sizes
from wqopt.settings import Solver

Kind = Literal["LP", "QP", "closed form"]
Run = Callable[[], tuple[Floats, float]]
"""A solve that is ready to start. It returns u and the objective, or raises SolveError."""
NO_SOLVER = "none"
_USUAL = {("direct", "QP"): "daqp", ("cvxpy", "QP"): "clarabel"}
_TIME_LIMIT_OPTION = {
    "clarabel": "time_limit",
    "daqp": "time_limit",
    "gurobi": "TimeLimit",
    "highs": "time_limit",
    "osqp": "time_limit",
    "scs": "time_limit_secs",
}
_TUNED: dict[tuple[str, str], dict[str, Any]] = {
    # By default these stop while the doses are still well off.
    ("osqp", "QP"): {"eps_abs": 1e-7, "eps_rel": 1e-7, "max_iter": 1_000_000},
    ("osqp", "LP"): {"eps_abs": 1e-7, "eps_rel": 1e-7, "max_iter": 1_000_000},
    ("scs", "QP"): {"eps_abs": 1e-7, "eps_rel": 1e-7},
    # On the full-state LP, the simplex method fails where the interior point method succeeds.
    ("highs", "LP"): {"solver": "ipm"},
    ("highs", "QP"): {"small_matrix_value": 1e-12},
}
# HiGHS takes shortfall variables below 1e-4 for zero, then rejects its own answer, unless they are scaled by 2¹⁰.
# Other QPs go unscaled: it would shrink their faintest Hessian entries to a size at which HiGHS stops.
_HIGHS_SHORTFALLS = {"user_bound_scale": 10, "qp_regularization_value": 1e-10}


@dataclass(frozen=True)
class Choice:
    """A back end and a solver that are installed, and fit the formulation."""

    backend: str
    name: str
    kind: Kind
    time_limit_s: float
    given: dict[str, Any] = field(default_factory=dict)
    bounded: bool = True

    def options(self, seconds: float | None = None) -> dict[str, Any]:
        limit = {_TIME_LIMIT_OPTION[self.name]: seconds or self.time_limit_s} if self.name in _TIME_LIMIT_OPTION else {}
        scaled = (self.name, self.kind) == ("highs", "QP") and self.bounded and self.backend != "direct"
        return _TUNED.get((self.name, self.kind), {}) | (_HIGHS_SHORTFALLS if scaled else {}) | limit | self.given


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


def choose(formulation: str, kind: Kind, offered: Sequence[str], settings: Solver, bounded: bool) -> Choice:
    if settings.backend and settings.backend not in offered:
        raise InputError(f"solver.backend: {formulation} has no {settings.backend} form. It has: {', '.join(offered)}.")
    for name in [settings.backend] if settings.backend else offered:
        solver = NO_SOLVER if kind == "closed form" else settings.name or _USUAL.get((name, kind), "highs")
        if kind == "closed form" or backend(name).fits(solver, kind):
            return _with_known_options(Choice(name, solver, kind, settings.time_limit, settings.options, bounded))
    would_fit = "; ".join(f"{name} with {', '.join(fitting(name, kind)) or 'none'}" for name in offered)
    through = f" through {settings.backend}" if settings.backend else ""
    raise InputError(
        f"solver.name: {solver!r} is not installed, or cannot solve {formulation}'s {kind}{through}. "
        f"These can: {would_fit}."
    )


def _with_known_options(choice: Choice) -> Choice:
    """Try the options on a tiny problem, or they would fail every decision. Some interfaces would ignore them."""
    if choice.given and choice.name != NO_SOLVER:
        try:
            if choice.name == "highs":
                _set_highs_options(choice.given)
            else:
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
