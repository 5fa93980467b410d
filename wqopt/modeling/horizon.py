"""One decision's data, in the paper's letters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse

from wqopt.arrays import Floats, Ints, Sparse
from wqopt.errors import WqoptError
from wqopt.modeling import storage
from wqopt.modeling.dynamics import Dynamics
from wqopt.support.durations import clock


class Quadratic(NamedTuple):
    """½ uᵀ H u + gᵀ u + constant."""

    H: Sparse
    g: Floats
    constant: float


def _empty() -> Any:
    return np.zeros(0)


def _no_rows() -> Ints:
    return np.zeros(0, np.int64)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Horizon:
    """The predicted concentrations are y = free + Z u, and the changes of dose Δu = D u - u_before.

    u holds the moves in mg/L, block by block: a (blocks, boosters) array, flattened in C order.
    y has a row for each check of an output; `rows` says which and when. In the rows `thm`, y is the headroom
    1 - THM / limit, so that a limit on THM is a lower bound like any other. In the rows `headroom`, y is the band's
    upper limit less the residual, so that a soft upper edge is one too.
    """

    boosters: tuple[str, ...]
    block_s: Floats
    """Block b lasts from `block_s[b]` to `block_s[b + 1]`."""
    Z: Sparse
    free: Floats
    lower: Floats
    """By row; -inf where there is no bound, as `upper` is +inf."""
    upper: Floats
    hard: bool
    """If not, y may fall short of `lower` at the `penalty`, and `upper` is never below the least reachable y."""
    penalty: Floats
    """By row: the cost of each mg/L of shortfall beyond the `knee`. Up to it, a shortfall s costs s² / (2 knee)."""
    knee: float
    reference: float
    has_reference: bool
    """Whether the study gave the reference. If not, it is for formulations that cannot do without."""
    Q: Floats
    """By row: the weight of squared distance from the reference."""
    R: Floats
    """By move: the weight of squared changes."""
    b: Floats
    """By move: the price of a unit dose."""
    u_max: Floats
    du_max: Floats
    u_before: Floats
    """The doses now applied, followed by zeros."""
    u_guess: Floats
    """The last plan, to start from."""
    weight: Floats = field(default_factory=_empty)
    """By row: the water that it stands for, in m³ if it is a tap's."""
    kg: Floats = field(default_factory=_empty)
    """By move: the chlorine in a unit dose, so that a plan uses kgᵀu."""
    day: Ints = field(default_factory=_empty)
    """By move: 0 if its block starts before the next midnight, 1 on the day after, and so on."""
    used_kg: float = 0.0
    """What the boosters have injected since the start."""
    used_today_kg: float = 0.0
    """Of that, since the last midnight."""
    u_on: Floats = field(default_factory=_empty)
    """By move: the least dose of a pump that runs. The controller raises any smaller dose to it."""
    starts_today: Ints = field(default_factory=_no_rows)
    """By booster: how often its pump has started since the last midnight."""
    thm: Ints = field(default_factory=_no_rows)
    """The rows that are headroom under the THM limit. They have no `weight`, and are not tracked."""
    headroom: Ints = field(default_factory=_no_rows)
    """The rows that are headroom under a soft upper edge. They too have no `weight`, and are not tracked."""
    headroom_of: Ints = field(default_factory=_no_rows)
    """For each of those, the row of the same water's residual."""
    # The rest is what the properties below are made from.
    row_time_s: Floats
    row_state: Ints
    per_dose: Floats
    """By booster: the setting that gives a unit of u."""
    stations: Mapping[int, int] = field(default_factory=dict)
    """For each booster that holds a setpoint, by its position: the state of its outflow."""
    make_labels: Callable[[], tuple[str, ...]]
    make_dynamics: Callable[[], Dynamics]
    make_scenarios: Callable[[], tuple["Horizon", ...]] = tuple
    make_spread: Callable[[], Floats] | None = None

    def __repr__(self) -> str:
        return (
            f"Horizon({clock(self.block_s[0])} to {clock(self.block_s[-1])}: {self.shape[0]} blocks × "
            f"{self.shape[1]} boosters, {len(self.free):,} rows, {self.Z.nnz:,} entries in Z)"
        )

    def save(self, path: str | Path) -> None:
        """Write it into one file, to solve elsewhere. A large `dynamics` is left out unless it has been used."""
        storage.write(Path(path), storage.as_tree(self, storage.is_small(self)))

    @classmethod
    def load(cls, path: str | Path) -> Self:
        return storage.read(cls, Path(path))[0]

    def __reduce__(self) -> tuple[Any, ...]:
        return storage.from_tree, (type(self), storage.as_tree(self, storage.is_small(self)))

    def __copy__(self) -> Self:
        return replace(self)

    @property
    def shape(self) -> tuple[int, int]:
        """(blocks, boosters)."""
        return len(self.block_s) - 1, len(self.boosters)

    @cached_property
    def D(self) -> Sparse:
        moves = len(self.b)
        return (sparse.eye_array(moves) - sparse.eye_array(moves, k=-len(self.boosters))).tocsr()

    @cached_property
    def low(self) -> Ints:
        """The rows with a lower bound."""
        return np.flatnonzero(np.isfinite(self.lower))

    @cached_property
    def high(self) -> Ints:
        """The rows with an upper bound."""
        return np.flatnonzero(np.isfinite(self.upper))

    @cached_property
    def ramped(self) -> Ints:
        """The moves whose change is limited."""
        return np.flatnonzero(np.isfinite(self.du_max))

    @cached_property
    def u_min(self) -> Floats:
        """The least doses that the limit on change allows. A pump that cannot stop yet gives at least `u_on`."""
        blocks, boosters = self.shape
        falls = np.cumsum(self.du_max.reshape(blocks, boosters), axis=0)
        left = (self.u_before[:boosters] - falls).ravel()
        return np.where(left > 0, np.maximum(left, self.u_on if self.u_on.size else 0.0), 0.0)

    @cached_property
    def dynamics(self) -> Dynamics:
        """The state-space form behind Z, built when first asked for."""
        return self.make_dynamics()

    @cached_property
    def scenarios(self) -> tuple["Horizon", ...]:
        """The same decision under other demands and decay. A controller has them only for `uses_scenarios`."""
        return self.make_scenarios()

    @cached_property
    def spread(self) -> Floats:
        """By row: the standard deviation of y under the last plan, by the estimator. It is found when first asked for.

        It is 0 in a scenario, which stands for one exact case.
        """
        return self.make_spread() if self.make_spread else np.zeros(len(self.free))

    @cached_property
    def rows(self) -> pd.DataFrame:
        """The output and time of each row of y."""
        return pd.DataFrame({"output": np.array(self.make_labels())[self.row_state], "time_s": self.row_time_s})

    def tracking(self) -> Quadratic:
        """½ (reference - y)ᵀ Q (reference - y), as a function of u."""
        weighted, error = sparse.diags_array(self.Q) @ self.Z, self.free - self.reference
        return Quadratic(without_dust(self.Z.T @ weighted), weighted.T @ error, 0.5 * float(self.Q @ error**2))

    def smoothness(self) -> Quadratic:
        """½ Δuᵀ R Δu, as a function of u."""
        H = _second_differences(self.R.astype(float).tobytes(), len(self.boosters)).copy()
        return Quadratic(H, -self.R * self.u_before, 0.5 * float(self.R @ self.u_before**2))

    def quadratic(self, tracking: bool) -> Quadratic:
        """The price of chlorine plus smoothness, with or without tracking."""
        H, g, constant = self.smoothness()
        if tracking:
            more = self.tracking()
            H, g, constant = H + more.H, g + more.g, constant + more.constant
        return Quadratic(H, g + self.b, constant)

    def stacked(self) -> "Horizon":
        """One horizon with the rows of this one and of all its scenarios. Tracking is averaged over them."""
        parts = (self, *self.scenarios)
        by_row = ("free", "lower", "upper", "penalty", "weight", "Q", "row_time_s", "row_state")
        rows: dict[str, Any] = {name: np.concatenate([getattr(part, name) for part in parts]) for name in by_row}
        rows["Q"] /= len(parts)
        starts = np.cumsum([0, *(len(part.free) for part in parts)])
        for name in ("thm", "headroom", "headroom_of"):
            rows[name] = np.concatenate([at + getattr(part, name) for at, part in zip(starts, parts, strict=False)])
        rows["make_spread"] = lambda: np.concatenate([part.spread for part in parts])
        return replace(self, Z=sparse.vstack([part.Z for part in parts], format="csr"), make_scenarios=tuple, **rows)

    def doses(self, solved: Any) -> pd.DataFrame:
        """The boosters' settings by block, from a solved cvxpy or Pyomo model, or from u.

        A setpoint station's is the residual that its outflow is planned to have, or 0 where it is not to dose.
        """
        index = pd.Index(self.block_s[:-1], name="time_s")
        u = self.moves(solved)
        settings = u.reshape(self.shape) * self.per_dose
        for booster, state in self.stations.items():
            settings[:, booster] = np.where(settings[:, booster] > 1e-7, self._mean_by_block(u, state), 0.0)
        return pd.DataFrame(settings, index, list(self.boosters))

    def _mean_by_block(self, u: Floats, state: int) -> Floats:
        """Of a booster's outflow, which has a row with an upper bound at every step."""
        rows = self.high[self.row_state[self.high] == state]
        block = np.searchsorted(self.block_s, self.row_time_s[rows] - 1e-6) - 1
        totals = np.bincount(block, self.free[rows] + self.Z[rows] @ u, self.shape[0])
        return totals / np.maximum(np.bincount(block, minlength=self.shape[0]), 1)

    def moves(self, solved: Any) -> Floats:
        """u, from the part of a solved model that is named `dose`."""
        if hasattr(solved, "var_dict"):
            part = {**solved.param_dict, **solved.var_dict}.get("dose")
            values = None if part is None else part.value
        elif hasattr(solved, "component"):
            part = solved.component("dose")
            values = None if part is None else [getattr(part[index], "value", part[index]) for index in part]
        else:
            values = solved
        if values is None:
            raise WqoptError("The model has no solved variable named 'dose'.")
        u = np.asarray(values, dtype=float)
        if u.shape not in (self.shape, self.b.shape):
            raise WqoptError(f"'dose' has shape {u.shape}; it needs (blocks, boosters) = {self.shape}.")
        return u.ravel()


@lru_cache(maxsize=4)
def _second_differences(weights: bytes, shift: int) -> Sparse:
    """DᵀRD. It is the same for decision after decision."""
    R = np.frombuffer(weights)
    bands = [R + np.r_[R[shift:], np.zeros(shift)], -R[shift:], -R[shift:]]
    return sparse.diags_array(bands, offsets=[0, shift, -shift], shape=(len(R),) * 2, format="csr")


def without_dust(hessian: Floats | Sparse) -> Sparse:
    """Products of faint responses are below rounding, and HiGHS stops at them."""
    hessian = sparse.csr_array(hessian)
    hessian.data[abs(hessian.data) < 2e-12] = 0
    hessian.eliminate_zeros()
    return hessian
