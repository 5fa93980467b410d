"""What every solve returns."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import cached_property, partial
from typing import Any, Literal, NamedTuple, Self

import pandas as pd

from wqopt.arrays import Floats
from wqopt.errors import WqoptError
from wqopt.modeling.horizon import Horizon

Status = Literal["optimal", "feasible", "infeasible", "timed-out", "failed"]


class SolveError(WqoptError):
    """A solve that ended without doses."""

    def __init__(self, status: Status, message: str) -> None:
        super().__init__(message)
        self.status: Status = status


class Sizes(NamedTuple):
    variables: int = 0
    constraints: int = 0
    nonzeros: int = 0


@dataclass(frozen=True, eq=False)
class Solution:
    """Unless the status is "optimal" or "feasible" there are no doses, and `message` says why."""

    status: Status
    objective: float | None
    backend: str
    solver: str
    variables: int
    constraints: int
    nonzeros: int
    build_s: float
    solve_s: float
    message: str
    u: Floats | None = field(repr=False)
    """The moves in mg/L, as Horizon orders them."""
    horizon: Horizon = field(repr=False)
    gap: float | None = None
    """For a model with integers: the share of the objective by which the true optimum could still be lower."""
    traceback: str = field(default="", repr=False)
    """Of the exception, if one made the solve fail."""
    make_duals: Callable[[], dict[str, Floats]] | None = field(default=None, repr=False)

    @cached_property
    def duals(self) -> dict[str, Floats] | None:
        """For "lower" and for "upper", by row: what tightening that bound by 1 mg/L adds to the objective."""
        if self.make_duals is None:
            return None
        return {side: values[: len(self.horizon.free)] for side, values in self.make_duals().items()}

    def saved(self) -> dict[str, Any]:
        """As plain data, without its horizon."""
        names = (item.name for item in fields(self) if item.name not in ("horizon", "make_duals"))
        return {name: getattr(self, name) for name in (*names, "duals")}

    @classmethod
    def restored(cls, saved: dict[str, Any], horizon: Horizon) -> Self:
        plain = {name: value for name, value in saved.items() if name != "duals"}
        return cls(**plain, horizon=horizon, make_duals=saved["duals"] and partial(dict, saved["duals"]))

    def __reduce__(self) -> tuple[Any, ...]:
        return self.restored, (self.saved(), self.horizon)

    @property
    def doses(self) -> pd.DataFrame:
        """The boosters' settings by block."""
        if self.u is None:
            raise SolveError(self.status, f"There are no doses: the solve's status is {self.status}. {self.message}")
        return self.horizon.doses(self.u)
