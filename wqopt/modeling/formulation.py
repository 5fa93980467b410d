"""The base class of every formulation."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

from wqopt.arrays import Floats
from wqopt.errors import InputError
from wqopt.modeling import selection
from wqopt.modeling.horizon import Horizon
from wqopt.modeling.solution import Solution
from wqopt.modeling.solvers import Choice, Kind
from wqopt.modeling.solving import solve
from wqopt.study.control import Solver
from wqopt.support.numeric_locale import decimal_points
from wqopt.support.validation import validated

_NO_SCENARIOS = (
    "plans for the forecast alone, because this horizon has no scenarios. A trace keeps them only if the run's own "
    "formulation used them."
)
_METHODS = {"direct": "direct", "cvxpy": "to_cvxpy", "pyomo": "to_pyomo"}
_FILE_FORMATS = {".lp": "cpxlp", ".mps": "mps"}


class Formulation:
    """Turns a Horizon into a model. A subclass defines `to_cvxpy`, `to_pyomo` or both.

    The model's moves must be named `dose`, and be indexed by block and then booster. If the subclass is a dataclass,
    its fields are its options.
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
    allows_screening: ClassVar[bool] = False
    """Whether a bound that its optimum keeps could as well be left out. A subclass that redefines a model must say so
    again."""

    def __init_subclass__(cls, **more: Any) -> None:
        super().__init_subclass__(**more)
        if "uses_reference" in vars(cls) and "uses_bounds" not in vars(cls):
            cls.uses_bounds = not cls.uses_reference  # what plug-ins that set only that flag rely on
        if "allows_screening" not in vars(cls):
            cls.allows_screening = _inherits_screening(cls)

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
        screen: bool = False,
    ) -> Solution:
        """Build and solve. The arguments are those of a study's [solver], but the whole model is built unless asked."""
        if self.uses_scenarios and not horizon.scenarios:
            warnings.warn(f"{type(self).__name__} {_NO_SCENARIOS}", RuntimeWarning, stacklevel=2)
        given = {"backend": backend, "name": solver, "time_limit": time_limit, "options": options or {}}
        return solve(self, horizon, choose(self, validated(Solver, given | {"screen": screen})))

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


def _inherits_screening(cls: type) -> bool:
    """The promise holds only for the methods of the class that made it. A mixin may replace them too."""
    for ancestor in cls.__mro__:
        if "allows_screening" in vars(ancestor):
            return bool(vars(ancestor)["allows_screening"])
        if vars(ancestor).keys() & set(_METHODS.values()):
            break
    return False


def choose(formulation: Formulation, settings: Solver) -> Choice:
    name, offered = type(formulation).__name__, formulation.backends()
    choice = selection.choose(name, formulation.kind, offered, settings, formulation.uses_bounds)
    return replace(choice, screens=settings.screen and formulation.allows_screening and choice.backend != "direct")
