"""What every solve returns."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import pandas as pd

from wqopt.arrays import Floats
from wqopt.errors import WqoptError
from wqopt.modeling.horizon import Horizon

Status = Literal["optimal", "infeasible", "timed-out", "failed"]


class SolveError(WqoptError):
    """A solve that ended without an optimum."""

    def __init__(self, status: Status, message: str) -> None:
        super().__init__(message)
        self.status: Status = status


class Sizes(NamedTuple):
    variables: int = 0
    constraints: int = 0
    nonzeros: int = 0


@dataclass(frozen=True, eq=False)
class Solution:
    """Unless the status is "optimal" there are no doses, and `message` says why."""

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

    @property
    def doses(self) -> pd.DataFrame:
        """The boosters' settings by block."""
        if self.u is None:
            raise SolveError(self.status, f"There are no doses: the solve's status is {self.status}. {self.message}")
        return self.horizon.doses(self.u)
