"""Iteratively reweighted planning, for doses that are chosen beforehand: a given share in band on the least chlorine.

A share counts water, whereas a horizon's penalty is linear, and so pays for raising water that stays out of band. The
count is approached by a sequence of ordinary horizons:

1. Each row's penalty is price · share / (its last shortfall + a little), which favours the water that is nearly in
   band. The price is doubled until no more than the allowance falls short.
2. What is left of the allowance goes to the rows that cost most to keep.

A price is in the objective's units: mg/L added to all the delivered water, for all of that water kept in band.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, NoReturn

import numpy as np

from wqopt.analyses.solvers import Optimiser
from wqopt.arrays import Floats, Mask, Sparse
from wqopt.modeling.horizon import Horizon
from wqopt.study.control import Objective
from wqopt.study.water import Band

LOWEST_PRICE = 0.02
_NEARLY_MG_PER_L = 0.05
_FIRMLY = 8.0
"""Water that is kept is defended at this many times the price."""
_TRIMS = 4
_DEAREST, _DEAREST_AT_LEAST = 0.25, 0.001
"""If the target is out of reach, this much more water falls short than has to, or that share of all. It costs most."""
_MARGIN_KEPT = 0.4
_SMOOTHNESS_KEPT = 0.1
_KNEES_IN_BAND = 1.7
"""The limit is two knees below the aim. Water that is all but at it is not counted on."""
_LEAST_KNEE_MG_PER_L = 1e-3
_RIDGE = 0.003


class Plan(NamedTuple):
    u: Floats
    is_kept: Mask
    price: float
    short: float
    """The share of the water that falls below the limit."""


def highest_price(objective: Objective, band: Band) -> float:
    """What the study would pay, without a target, for water that has no chlorine at all."""
    return max(objective.shortfall * band.lower_mg_per_l, LOWEST_PRICE)


def tightened(h: Horizon, band: Band) -> Horizon:
    """Water that is kept is held firmly, so it needs less of a margin."""
    margin = _MARGIN_KEPT * band.least_back_off_mg_per_l
    return replace(
        h,
        lower=np.where(np.isfinite(h.lower), band.lower_mg_per_l + margin, -np.inf),
        knee=max(margin / 2, _LEAST_KNEE_MG_PER_L),
        R=_SMOOTHNESS_KEPT * h.R,
    )


class Reweighting:
    def __init__(self, h: Horizon, share: Floats, optimiser: Optimiser) -> None:
        """`share` is each row's, of all the water."""
        self._h, self._share, self._optimiser = h, share, optimiser
        self._is_open = np.isfinite(h.lower) & (share > 0)
        self._move_to(h.u_guess)

    def ladder(self, lowest: float, highest: float) -> Iterator[Plan]:
        """The plans at rising prices."""
        for price in np.geomspace(lowest, highest, 1 + int(np.ceil(np.log2(highest / lowest)))):
            yield self._at(price)

    def within(self, allowance: float, lowest: float, highest: float) -> Plan:
        """The cheapest plan that leaves no more than that share short; failing that, about the best there is."""
        lowest = min(lowest, highest)
        plan, least = self._climb(allowance, lowest, highest)
        if plan.short <= allowance:
            return self._trimmed(plan, allowance)
        enough = least + max(_DEAREST * least, _DEAREST_AT_LEAST * self._share.sum())
        return self._climb(enough, lowest, highest)[0]

    def _climb(self, allowance: float, price: float, highest: float) -> tuple[Plan, float]:
        """Where it ends, and the least that fell short on the way."""
        least = np.inf
        while True:
            plan = self._at(price)
            least = min(least, plan.short)
            if plan.short <= allowance or price >= highest:
                return plan, least
            price = min(2 * price, highest)

    def _at(self, price: float) -> Plan:
        self._solve(replace(self._h, penalty=self._share * price / (self._shortfall + _NEARLY_MG_PER_L)))
        return self._plan(price)

    def _trimmed(self, best: Plan, allowance: float) -> Plan:
        """Give up the dearest rows while the allowance lasts. A kept row's shortfall is in proportion to its cost."""
        is_kept, firmly = best.is_kept, _FIRMLY * (self._share * best.price) / _NEARLY_MG_PER_L
        for rounds_left in range(_TRIMS, -1, -1):
            self._solve(replace(self._h, lower=np.where(is_kept, self._h.lower, -np.inf), penalty=firmly * is_kept))
            plan = self._plan(best.price)
            if plan.short > allowance:
                break
            best, is_kept = plan, plan.is_kept.copy()
            spare = (allowance - plan.short) / (2 if rounds_left > 1 else 1)
            rows = np.flatnonzero(is_kept & (self._shortfall > 0))
            dearest_first = rows[np.argsort(-self._shortfall[rows], kind="stable")]
            is_kept[dearest_first[np.cumsum(self._share[dearest_first]) <= spare]] = False
        return best

    def _solve(self, h: Horizon) -> None:
        self._move_to(h.moves(self._optimiser.solved(replace(h, u_guess=self._u)).u))

    def _move_to(self, u: Floats) -> None:
        h = self._h
        self._u, self._shortfall = u, np.where(self._is_open, h.lower - h.free - h.Z @ u, 0.0).clip(0)

    def _plan(self, price: float) -> Plan:
        is_kept = self._is_open & (self._shortfall <= self._h.knee)
        is_in_band = self._is_open & (self._shortfall <= _KNEES_IN_BAND * self._h.knee)
        return Plan(self._u, is_kept, price, float(self._share[~is_in_band].sum()))


def bare_horizon(
    Z: Sparse, free: Floats, lower: Floats, upper: Floats, b: Floats, u_max: Floats, knee: float
) -> Horizon:
    """For doses that are planned outside the loop. They form one block, so R only keeps the optimum unique."""
    moves, rows = np.zeros(len(b)), np.zeros(len(free))
    return Horizon(
        boosters=tuple(map(str, range(len(b)))),
        block_s=np.zeros(2),
        Z=Z,
        free=free,
        lower=lower,
        upper=upper,
        hard=False,
        penalty=rows,
        knee=knee,
        reference=0.0,
        has_reference=False,
        Q=rows,
        R=moves + _RIDGE * (b.max() or 1),
        b=b,
        u_max=u_max,
        du_max=moves + np.inf,
        u_before=moves,
        u_guess=moves,
        row_time_s=rows,
        row_state=rows.astype(np.int64),
        per_dose=moves + 1,
        make_labels=tuple,
        make_dynamics=_no_dynamics,
    )


def _no_dynamics() -> NoReturn:
    raise NotImplementedError("this horizon has no state-space form")
