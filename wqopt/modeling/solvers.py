"""A chosen solver, and the options that it gets."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, get_args

from wqopt.arrays import Floats
from wqopt.support import limits

Kind = Literal["LP", "QP", "SOCP", "MILP", "MIQP", "closed form"]
KINDS: tuple[Kind, ...] = get_args(Kind)
NO_SOLVER = "none"
NEWTON = "newton"
"""wqopt's own sparse solver, for the direct solve."""
FEASIBLE_MG_PER_L = 1e-7
_TIME_LIMIT_OPTION = {
    "clarabel": "time_limit",
    "daqp": "time_limit",
    "gurobi": "TimeLimit",
    "highs": "time_limit",
    "osqp": "time_limit",
    "scip": "limits/time",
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


def check_dense(moves: int) -> None:
    """Under soft bounds, the direct solve's QPs are dense for every solver but its own."""
    remedy = (
        "Leave out solver.name and solver.options, and keep objective.smoothness above 0, to get the sparse solver."
    )
    limits.check("moves in a dense QP", moves, limits.DENSE_VARIABLES, remedy)


class Answer(NamedTuple):
    u: Floats
    objective: float
    duals: Callable[[], dict[str, Floats]] | None = None
    gap: float | None = None
    """Of a model with integers."""
    is_optimal: bool = True


Run = Callable[[], Answer]
"""A solve that is ready to start. Without doses, it raises SolveError."""


@dataclass(frozen=True)
class Choice:
    """A back end and a solver that are installed, and fit the formulation."""

    backend: str
    name: str
    kind: Kind
    time_limit_s: float
    given: dict[str, Any] = field(default_factory=dict)
    bounded: bool = True
    screens: bool = False
    is_by_size: bool = False
    """Whether the study left the direct solve's solver open, so that it depends on the horizon."""

    @property
    def is_verbose(self) -> bool:
        """Each interface has its own way to ask a solver for its log, and takes the option of that name for a clash."""
        return bool(self.given.get("verbose"))

    @property
    def without_verbose(self) -> dict[str, Any]:
        return {name: value for name, value in self.given.items() if name != "verbose"}

    def options(self, seconds: float | None = None) -> dict[str, Any]:
        limit = {_TIME_LIMIT_OPTION[self.name]: seconds or self.time_limit_s} if self.name in _TIME_LIMIT_OPTION else {}
        scaled = (self.name, self.kind) == ("highs", "QP") and self.bounded and self.backend != "direct"
        return (
            _TUNED.get((self.name, self.kind), {})
            | (_HIGHS_SHORTFALLS if scaled else {})
            | limit
            | self.without_verbose
        )
