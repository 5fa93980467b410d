"""Which water to keep in band, so that a given share is kept on the least chlorine.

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

from wqopt.arrays import Floats, Ints, Mask, Sparse
from wqopt.modeling.direct import minimise_bounded
from wqopt.modeling.horizon import Horizon
from wqopt.modeling.solvers import Choice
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
_SOLVER = Choice("direct", "daqp", "QP", 600.0)


class Verdict(NamedTuple):
    u: Floats
    is_kept: Mask
    prices: Floats
    """By group, as are the next two."""
    short: Floats
    """The share of all the water that falls short there."""
    least: Floats | None = None
    """If some allowance is out of reach: the least that was found to fall short."""


def highest_price(objective: Objective, band: Band) -> float:
    """What the study would pay, without a target, for water that has no chlorine at all."""
    return max(objective.shortfall * band.lower_mg_per_l, LOWEST_PRICE)


def sharpened(h: Horizon, band: Band, caution_mg_per_l: float = 0.0) -> Horizon:
    """Kept water is held firmly, so it needs less of a margin."""
    margin = band.lower_margin_mg_per_l
    aim = min(band.lower_mg_per_l + _MARGIN_KEPT * margin + caution_mg_per_l, sum(band.aim) / 2)
    return replace(
        h,
        lower=_but_thm(h, np.where(np.isfinite(h.lower), aim, -np.inf), h.lower),
        knee=max(_MARGIN_KEPT * margin / 2, _LEAST_KNEE_MG_PER_L),
        R=_SMOOTHNESS_KEPT * h.R,
    )


def keeping(h: Horizon, is_kept: Mask, worth: Floats) -> Horizon:
    """With lower bounds on the kept rows alone. `worth` is each row's price times its share."""
    penalty = np.where(is_kept, _FIRMLY * worth / _NEARLY_MG_PER_L, 0.0)
    lower = np.where(is_kept, h.lower, -np.inf)
    return replace(h, lower=_but_thm(h, lower, h.lower), penalty=_but_thm(h, penalty, h.penalty))


def _but_thm(h: Horizon, new: Floats, old: Floats) -> Floats:
    """A target is about chlorine, so the limit on THM stays as it is."""
    new[h.thm] = old[h.thm]
    return new


class Triage:
    def __init__(self, h: Horizon, share: Floats, group: Ints | None = None) -> None:
        """`share` is each row's, of all the water. Each `group` of rows has an allowance and a price of its own.

        By default there is one. Rows of group -1 count in none, and get the first one's price.
        """
        self._h, self._objective = h, h.quadratic(tracking=False)
        self._share, self._group = share, np.zeros(len(share), np.int64) if group is None else group
        self._is_open = np.isfinite(h.lower) & (share > 0)
        self._move_to(h.u_guess)

    def ladder(self, lowest: float, highest: float) -> Iterator[Verdict]:
        """The plans at rising prices."""
        for price in np.geomspace(lowest, highest, 1 + int(np.ceil(np.log2(highest / lowest)))):
            yield self._at(np.full(self._group.max(initial=0) + 1, price))

    def within(self, allowance: Floats | float, lowest: Floats | float, highest: float) -> Verdict:
        """The cheapest plan that leaves no more than those shares short; failing that, about the best there is."""
        allowance = np.atleast_1d(allowance)
        lowest = np.minimum(np.broadcast_to(lowest, allowance.shape), highest)
        verdict, least = self._climb(allowance, lowest, highest)
        if (verdict.short <= allowance).all():
            return self._trimmed(verdict, allowance)
        water = self._by_group(self._share > 0, len(allowance))
        enough = np.where(least > allowance, least + np.maximum(_DEAREST * least, _DEAREST_AT_LEAST * water), allowance)
        cheaper = self._climb(enough, lowest, highest)[0]
        return (self._trimmed(cheaper, allowance) if least[0] <= allowance[0] else cheaper)._replace(least=least)

    def _climb(self, allowance: Floats, prices: Floats, highest: float) -> tuple[Verdict, Floats]:
        """Where it ends, and the least that fell short on the way."""
        least = np.full(len(allowance), np.inf)
        while True:
            verdict = self._at(prices)
            least, is_rising = np.minimum(least, verdict.short), (verdict.short > allowance) & (prices < highest)
            if not is_rising.any():
                return verdict, least
            prices = np.where(is_rising, np.minimum(2 * prices, highest), prices)

    def _at(self, prices: Floats) -> Verdict:
        h, penalty = self._h, self._worth(prices) / (self._shortfall + _NEARLY_MG_PER_L)
        self._solve(replace(h, penalty=_but_thm(h, penalty, h.penalty)))
        return self._verdict(prices)

    def _trimmed(self, best: Verdict, allowance: Floats) -> Verdict:
        """Give up the dearest rows while the allowance lasts. A kept row's shortfall is in proportion to its cost."""
        is_kept, allowance = best.is_kept, np.maximum(allowance, best.short)
        for rounds_left in range(_TRIMS, -1, -1):
            self._solve(keeping(self._h, is_kept, self._worth(best.prices)))
            verdict = self._verdict(best.prices)
            if (verdict.short > allowance).any():
                break
            best, is_kept = verdict, verdict.is_kept.copy()
            for group, spare in enumerate((allowance - verdict.short) / (2 if rounds_left > 1 else 1)):
                rows = np.flatnonzero(is_kept & (self._group == group) & (self._shortfall > 0))
                dearest_first = rows[np.argsort(-self._shortfall[rows], kind="stable")]
                is_kept[dearest_first[np.cumsum(self._share[dearest_first]) <= spare]] = False
        return best

    def _worth(self, prices: Floats) -> Floats:
        return self._share * prices[self._group.clip(0)]

    def _by_group(self, rows: Mask, groups: int) -> Floats:
        return np.bincount(self._group[rows] + 1, self._share[rows], groups + 1)[1:].astype(float)

    def _solve(self, h: Horizon) -> None:
        self._move_to(minimise_bounded(self._objective, replace(h, u_guess=self._u), _SOLVER)[0])

    def _move_to(self, u: Floats) -> None:
        h = self._h
        self._u, self._shortfall = u, np.where(self._is_open, h.lower - h.free - h.Z @ u, 0.0).clip(0)

    def _verdict(self, prices: Floats) -> Verdict:
        is_kept = self._is_open & (self._shortfall <= self._h.knee)
        is_in_band = self._is_open & (self._shortfall <= _KNEES_IN_BAND * self._h.knee)
        return Verdict(self._u, is_kept, prices, self._by_group(~is_in_band, len(prices)))


def bare_horizon(
    Z: Sparse, free: Floats, lower: Floats, upper: Floats, b: Floats, u_max: Floats, knee: float
) -> Horizon:
    """For doses that are planned outside the loop. They form one block, so R only keeps the optimum unique."""
    moves, rows = np.zeros(len(b)), np.zeros(len(free))
    return Horizon(
        boosters=("",) * len(b),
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
