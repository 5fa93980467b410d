"""The base class of every formulation."""

from collections.abc import Callable
from pathlib import Path
from time import perf_counter
from typing import Any, ClassVar

import numpy as np

from wqopt.arrays import Floats
from wqopt.errors import InputError
from wqopt.modeling import selection
from wqopt.modeling.horizon import Horizon
from wqopt.modeling.solution import Sizes, Solution, SolveError, Status
from wqopt.modeling.solvers import Choice, Kind
from wqopt.study.control import Solver
from wqopt.support.durations import clock, to_text
from wqopt.support.numeric_locale import decimal_points
from wqopt.support.validation import validated

_METHODS = {"direct": "direct", "cvxpy": "to_cvxpy", "pyomo": "to_pyomo"}
_FILE_FORMATS = {".lp": "cpxlp", ".mps": "mps"}
_NAMED_ROWS = 5


class Formulation:
    """Turns a Horizon into a model. A subclass defines `to_cvxpy`, `to_pyomo` or both.

    The model's moves must be named `dose`, and be indexed by block and then booster.
    """

    kind: ClassVar[Kind] = "QP"
    """Decides which solvers fit."""
    uses_states: ClassVar[bool] = False
    """Whether it reads `horizon.dynamics`, so that a network too large for that is refused at once."""
    uses_scenarios: ClassVar[bool] = False
    """Whether it reads `horizon.scenarios`, which are predicted only if so."""
    uses_reference: ClassVar[bool] = False
    """Whether it tracks a reference even if the study gives none."""
    uses_bounds: ClassVar[bool] = True
    """Whether it has the horizon's bounds. They then count in its size, and HiGHS gets its shortfalls scaled."""

    def __init_subclass__(cls, **more: Any) -> None:
        super().__init_subclass__(**more)
        if "uses_reference" in vars(cls) and "uses_bounds" not in vars(cls):
            cls.uses_bounds = not cls.uses_reference  # what plug-ins that set only that flag rely on

    def to_cvxpy(self, horizon: Horizon) -> Any:
        """The decision as a `cvxpy.Problem`."""
        raise InputError(f"{type(self).__name__} has no cvxpy form.")

    def to_pyomo(self, horizon: Horizon) -> Any:
        """The decision as a `pyomo.environ.ConcreteModel`."""
        raise InputError(f"{type(self).__name__} has no Pyomo form.")

    def direct(self, horizon: Horizon, solver: Choice) -> tuple[Floats, float]:
        """The emitted model's optimal u and objective, found without a modelling layer."""
        raise InputError(f"{type(self).__name__} has no direct solve.")

    @classmethod
    def backends(cls) -> list[str]:
        """The forms on offer. A class that redefines some loses the rest, which would solve another problem."""
        for ancestor in cls.__mro__[: cls.__mro__.index(Formulation)]:
            if offered := [name for name, method in _METHODS.items() if method in vars(ancestor)]:
                return offered
        raise InputError(f"{cls.__name__} defines neither to_cvxpy nor to_pyomo.")

    def solve(
        self,
        horizon: Horizon,
        backend: str | None = None,
        solver: str | None = None,
        time_limit: str = "60 s",
        options: dict[str, Any] | None = None,
    ) -> Solution:
        """Build and solve. The arguments are those of a study's [solver]."""
        given = {"backend": backend, "name": solver, "time_limit": time_limit, "options": options or {}}
        return solve(self, horizon, choose(self, validated(Solver, given)))

    def write(self, horizon: Horizon, path: str | Path) -> None:
        """Write the model as an .lp or .mps file."""
        path = Path(path)
        if path.suffix.lower() not in _FILE_FORMATS:
            raise InputError(f"{path}: a model file ends in .lp or .mps.")
        if self.kind == "closed form":
            raise InputError(f"{type(self).__name__} has no variables, so there is no model to write.")
        if "pyomo" in self.backends():
            labels = {"symbolic_solver_labels": True}
            self.to_pyomo(horizon).write(str(path), format=_FILE_FORMATS[path.suffix.lower()], io_options=labels)
        else:
            from wqopt.modeling.backends.cvxpy_backend import write

            with decimal_points():
                write(self.to_cvxpy(horizon), path)


def choose(formulation: Formulation, settings: Solver) -> Choice:
    name, offered = type(formulation).__name__, formulation.backends()
    return selection.choose(name, formulation.kind, offered, settings, formulation.uses_bounds)


def solve(
    formulation: Formulation,
    horizon: Horizon,
    choice: Choice,
    built: Callable[[Sizes, float], None] | None = None,
) -> Solution:
    """Whatever goes wrong in a formulation or a solver comes back as a status. Only bad input is raised."""
    backend = selection.backend(choice.backend)
    status: Status = "optimal"
    sizes, u, objective, message = Sizes(), None, None, ""
    build_s, started = None, perf_counter()
    try:
        model = backend.emit(formulation, horizon, choice)
        run = backend.prepare(model, horizon, choice)
        build_s = perf_counter() - started
        sizes = backend.sizes(model)
        if built:
            built(sizes, build_s)
        started = perf_counter()
        found, objective = run()
        if perf_counter() - started > choice.time_limit_s:
            raise SolveError("timed-out", "")
        if not np.isfinite(found).all():
            raise SolveError("failed", "The doses are not all finite numbers.")
        u = found
    except InputError:
        raise
    except Exception as error:
        late = build_s is not None and perf_counter() - started >= choice.time_limit_s
        status = error.status if isinstance(error, SolveError) else "failed"
        message = str(error) if isinstance(error, SolveError) else f"{type(error).__name__}: {error}"
        if status == "timed-out" or (status == "failed" and late):
            status, message = "timed-out", f"{choice.name} did not finish within {to_text(choice.time_limit_s)}."
        elif status == "infeasible":
            message = _why_infeasible(horizon) or message
        objective = None
    last_s = perf_counter() - started
    times = (last_s, 0.0) if build_s is None else (build_s, last_s)
    return Solution(status, objective, choice.backend, choice.name, *sizes, *times, message, u, horizon)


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
