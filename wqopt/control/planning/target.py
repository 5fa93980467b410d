"""Steering by a share of the water in band.

    minimise    bᵀu + ½ ΔuᵀRΔu + λ Σ w ρ(s / δ),    ρ(x) = 1 - 1 / √(1 + x²)

s is a row's shortfall below its aim, δ its back-off, and w its share of the water. ρ rises from 0 at the aim towards 1
out of band, so the sum is a smooth count of the water out of band, and λ is that water's price.

The problem is not convex. Each decision solves it once by iterative reweighting: the horizon's `penalty` is given ρ's
slope at the last plan, and the study's own formulation does the rest. Integral feedback sets λ:

    d ln λ / dt = ln(r) / T,    r = (planned water out of band + backlog) / (allowance + surplus)
"""

from collections.abc import Callable
from dataclasses import astuple, replace
from time import perf_counter
from typing import Any, TypedDict

import numpy as np

from wqopt.arrays import Floats, Ints, Mask
from wqopt.control.assembly import Assembly
from wqopt.control.planning.account import Account
from wqopt.errors import InputError
from wqopt.estimation.estimator import Estimator
from wqopt.modeling.horizon import Horizon
from wqopt.modeling.solution import Solution
from wqopt.network.model import Hydraulics
from wqopt.support.durations import HOUR_S

_RESET_S = 8.0 * HOUR_S
"""T, about the time that a dose takes to reach the taps. The cheapest price is a steady one: a faster price chases
each day's worst hours, and tops up tanks only to give them up again."""
_WIDEST_RATIO = 2.0
"""r is kept within this factor of 1, and the first decision raises λ by this factor at a time."""
_RESERVE, _OF_THE_ALLOWANCE = 0.0025, (0.05, 0.25)
"""This share of the water is held in reserve, within those shares of the allowance. A plan keeps much water just above
the limit, so an exact model's count is still about this much too high on the tuning networks."""
_LOWEST_PRICE = 0.025
_DEAREST_SHARE, _OF_A_DOSE_MG_PER_L = 1 / 14, (0.04, 0.7)
"""λ stops at what `objective.shortfall` charges for this share of the mean dose, within that range, of a plan that has
no target. Where the last water is all but out of reach, a higher price multiplies the chlorine, and gains less water
than the model's count is wrong by."""
_REPRICED_S = 6.0 * HOUR_S
"""That plan costs a solve, and changes slowly."""
_NARROWEST_MG_PER_L = 0.005
_NAMED = 3

Solver = Callable[[Horizon, float], Solution]
"""It is given the seconds that are left."""


class TargetSummary(TypedDict):
    estimated_percent: float | None
    reachable_percent: float | None


class Target:
    def __init__(self, parts: Assembly, percent: float) -> None:
        study = parts.study
        self._outputs, self._band, self._percent = parts.outputs, study.band, percent
        allowance, self._shortfall_weight = 1 - percent / 100, study.objective.shortfall
        self._allowed = allowance - float(np.clip(_RESERVE, *np.multiply(allowance, _OF_THE_ALLOWANCE)))
        self._highest_price, self._repriced_s = self._dearest_at(np.inf), -np.inf
        self._is_kept_unasked = True
        """Whether the last plan without a target kept this one all the same."""
        self._time_limit_s = study.solver.time_limit
        self._price, self._is_searching = _LOWEST_PRICE, True
        self._account = Account()
        self._usual_m3_per_s = parts.typical.mean_delivered
        self._ratio = 1.0
        """r, of the last plan."""
        self._obstacle = ""
        self._reachable_percent: float | None = None

    def _dearest_at(self, mean_dose_mg_per_l: float) -> float:
        """The dose is over all the water delivered, times `objective.price`."""
        dose_mg_per_l = min(max(mean_dose_mg_per_l, _OF_A_DOSE_MG_PER_L[0]), _OF_A_DOSE_MG_PER_L[1])
        return max(self._shortfall_weight * _DEAREST_SHARE * dose_mg_per_l, _LOWEST_PRICE)

    @property
    def back_off_factor(self) -> float:
        """A low price lets a row sag below its aim, so the aim is then twice as far off, where a miss is very rare.

        If even a plan without a target falls short, the aims fall to that plan's at the highest price, where no penalty
        is higher than it has. So a target that is out of reach costs no more than none.
        """
        return 2.0 if self._is_kept_unasked else 2 - self._price / self._highest_price

    def count(self, water: Estimator, hydraulics: Hydraulics, before_s: float) -> None:
        """Add the water that has been delivered since the last step, by the estimate, and move the price."""
        now = water.state.time_s
        states, (volumes_m3,) = self._outputs.everything(hydraulics, np.array([before_s, now]))
        missed_m3 = float(volumes_m3 @ ~self._band.contains(water.state.x[states] + water.bias.mg_per_l[states]))
        self._account.add(missed_m3, float(volumes_m3.sum()), now - before_s, self._allowed, self._usual_m3_per_s)
        self._scale_price(self._ratio ** min((now - before_s) / _RESET_S, 1))

    def _scale_price(self, factor: float) -> None:
        self._price = float(np.clip(self._price * factor, _LOWEST_PRICE, self._highest_price))

    def reweighted(self, h: Horizon, u: Floats) -> Horizon:
        """With the slope of λ ρ at a plan as each row's penalty, but never more than it has without a target."""
        return self._at_price(h, u, self._price)

    def _at_price(self, h: Horizon, u: Floats, price: float) -> Horizon:
        rows = np.setdiff1d(h.low, h.thm, assume_unique=True)
        limits = np.where(np.isin(rows, h.headroom), 0.0, self._band.lower_mg_per_l)
        back_off = np.maximum(h.lower[rows] - limits, _NARROWEST_MG_PER_L)
        shortfall = (h.lower - h.free - h.Z @ u)[rows].clip(0)
        slope_per_shortfall = (1 + (shortfall / back_off) ** 2) ** -1.5 / back_off**2
        # Within the knee, a formulation's slope is its penalty times shortfall / knee.
        slope = price * slope_per_shortfall * np.maximum(shortfall, h.knee or back_off)
        penalty = h.penalty.copy()
        penalty[rows] *= np.minimum(slope / (self._shortfall_weight or np.inf), 1)
        return replace(
            h,
            penalty=penalty,
            u_guess=u,
            make_scenarios=lambda: tuple(self._at_price(each, u, price) for each in h.scenarios),
        )

    def solved(self, h: Horizon, solve: Solver) -> Solution:
        """At first the price is unknown, and is raised until a plan keeps the target or time runs out."""
        deadline = perf_counter() + self._time_limit_s
        solution = solve(self.reweighted(h, h.u_guess), self._time_limit_s)
        while solution.u is not None:
            self._judge(h, solution.u)
            self._is_searching &= self._ratio > 1 and self._price < self._highest_price
            if not self._is_searching:
                break
            self._scale_price(_WIDEST_RATIO)
            dearer = solve(self.reweighted(h, solution.u), deadline - perf_counter())
            if dearer.u is None:
                break
            solution = dearer
        if solution.u is not None and self._is_due_for_repricing(float(h.block_s[0])):
            self._reprice(h, solve(h, deadline - perf_counter()))
        return solution

    def _is_due_for_repricing(self, now: float) -> bool:
        """A price below the lowest limit that it could get needs no new one."""
        return now - self._repriced_s >= _REPRICED_S and self._price >= self._dearest_at(0.0)

    def _reprice(self, h: Horizon, untargeted: Solution) -> None:
        """If that solve has failed, the limit stays as it is."""
        self._repriced_s = float(h.block_s[0])
        if untargeted.u is not None:
            self._highest_price = self._dearest_at(float(h.b @ untargeted.u))
            is_missed = ~self._band.contains(h.free + h.Z @ untargeted.u)
            self._is_kept_unasked = bool(h.weight @ is_missed <= self._allowed * h.weight.sum())
            self._scale_price(1.0)

    def _judge(self, h: Horizon, u: Floats) -> None:
        levels = h.free + h.Z @ u
        missed_m3, total_m3 = h.weight * ~self._band.contains(levels), h.weight.sum()
        allowance_m3 = self._allowed * total_m3 + self._account.surplus_m3(self._allowed, self._usual_m3_per_s)
        ratio = (missed_m3.sum() + self._account.backlog_m3) / max(allowance_m3, 1e-9)
        self._ratio = float(np.clip(ratio, 1 / _WIDEST_RATIO, _WIDEST_RATIO))
        self._reachable_percent, self._obstacle = None, ""
        if self._price >= self._highest_price and missed_m3.sum() > (1 - self._percent / 100) * total_m3:
            self._reachable_percent = float(100 * (1 - missed_m3.sum() / total_m3))
            self._obstacle = self._explained(h, 100 * missed_m3 / total_m3, levels > self._band.upper_mg_per_l)

    def _explained(self, h: Horizon, missed_percent: Floats, is_high: Mask) -> str:
        by_state = np.bincount(h.row_state, missed_percent)
        worst: Ints = np.argsort(-by_state)[: min(_NAMED, np.count_nonzero(by_state))]
        too_fast = "faster changes than max_change allows, or " if h.ramped.size else ""
        limits = "objective.shortfall, the THM limit" if h.thm.size else "objective.shortfall"
        is_reached = np.isfinite(h.lower)
        obstacles = {
            "is above the upper limit": is_high,
            "is too weak for any allowed dose to lift": ~is_high & ~is_reached,
            f"would take {too_fast}more chlorine than {limits} or the upper limit allows": ~is_high & is_reached,
        }
        shares = {said: round(missed_percent[rows].sum(), 1) for said, rows in obstacles.items()}
        parts = "".join(f" {share:.1f}% of the water {said}." for said, share in shares.items() if share)
        reachable = np.floor(10 * (100 - missed_percent.sum())) / 10  # rounded up, it could equal the target
        return (
            f"The target of {self._percent:g}% is out of reach: about {reachable:.1f}% can be kept in band in the days "
            f"ahead.{parts} Most of the water out of band is at {', '.join(h.make_labels()[state] for state in worst)}."
        )

    def summary(self) -> TargetSummary:
        return {"estimated_percent": self._account.in_band_percent, "reachable_percent": self._reachable_percent}

    def warnings(self) -> list[str]:
        return [self._obstacle] if self._obstacle else []

    def saved(self) -> dict[str, Any]:
        return {
            "count": astuple(self._account),
            "price": [self._price, self._ratio, self._is_searching],
            "highest": [self._highest_price, self._repriced_s],
            "is_kept_unasked": self._is_kept_unasked,
            "said": [self._obstacle, self._reachable_percent],
        }

    def restore(self, saved: dict[str, Any]) -> None:
        """Without a price, that is searched for anew."""
        self._account = Account(*saved["count"])
        self._price, self._ratio, self._is_searching = saved.get("price", [_LOWEST_PRICE, 1.0, True])
        self._highest_price, self._repriced_s = saved.get("highest", [self._highest_price, -np.inf])
        self._is_kept_unasked = saved.get("is_kept_unasked", True)
        self._obstacle, self._reachable_percent = saved.get("said", ["", None])


def target_of(parts: Assembly) -> Target | None:
    objective, control = parts.study.objective, parts.study.controller
    if objective.target_in_band_percent is None:
        return None
    if objective.reference_mg_per_l is not None:
        raise InputError("A target is for the least chlorine, so leave out objective.reference_mg_per_l or the target.")
    if control.nodes is not None or control.pipes:
        raise InputError("A target counts all the taps, so leave out controller.nodes and .pipes, or the target.")
    return Target(parts, objective.target_in_band_percent)
