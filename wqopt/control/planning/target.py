"""Steering by a share of the water in band.

Which water is cheapest to give up differs from day to day, so that is settled by a plan over several days, which is
made anew every few hours. Each decision's horizon then has lower bounds on the water that this plan keeps.
"""

from dataclasses import replace
from typing import Any, NamedTuple, TypedDict

import numpy as np

from wqopt.arrays import Floats, Ints, Mask
from wqopt.control.assembly import Assembly
from wqopt.control.planning.account import Account
from wqopt.errors import InputError
from wqopt.estimation.belief import Interval
from wqopt.estimation.estimator import Estimator
from wqopt.modeling.horizon import Horizon
from wqopt.modeling.solution import SolveError
from wqopt.modeling.triage import LOWEST_PRICE, Triage, Verdict, highest_price, keeping, sharpened
from wqopt.network.forecast import Forecast
from wqopt.prediction.builder import Bias, Equipment, HorizonBuilder
from wqopt.prediction.outputs import Outputs
from wqopt.prediction.plan import DosePlan
from wqopt.prediction.responses import check_size
from wqopt.support.durations import DAY_S, HOUR_S, LONGEST_S, clock
from wqopt.transport.model import State

_AHEAD_S = 72 * HOUR_S
_RENEWED_S = 6 * HOUR_S
_RENEWED_SOONER_S = 3 * HOUR_S
"""If the flows or the decay have been found to differ from the plan's, or the counted time is running out."""
_PRICE_STEP_BACK = 4
_HELD = 20.0
"""An outflow below the plan's costs this many times the dearest move."""
_SPARE, _MOST_SPARE = 0.15, 0.002
"""The model errs a little, so this part of the allowance is held back, up to this share of the water."""
_CAUTION = 1.6
"""Lower margins added to the aim while the model is in doubt."""
_OTHER_DECAY = 0.02, 0.06
_DOUBT_LASTS_S = 2 * DAY_S
_NEWEST = 0.15
"""The days ahead differ, so each plan has this weight in what is said to be reachable."""
_NAMED = 3


class TargetSummary(TypedDict):
    estimated_percent: float | None
    reachable_percent: float | None


class Strategy(NamedTuple):
    plan: DosePlan
    prices: Floats
    """Of each group of rows."""
    checks: Floats
    """The `_keys` of the plan's rows, in order."""
    is_kept: Mask
    is_usable: Mask
    """By booster."""


def _keys(h: Horizon) -> Floats:
    """Rows that are near in these are of one output, and near in time."""
    return h.row_state * (4.0 * LONGEST_S) + h.row_time_s


def _nearest(ordered: Floats, wanted: Floats) -> Ints:
    return np.searchsorted((ordered[:-1] + ordered[1:]) / 2, wanted)


class Target:
    def __init__(self, parts: Assembly, percent: float) -> None:
        study, transport = parts.study, parts.transport
        self._percent, self._band, self._outlets = percent, study.band, transport.outlets
        self._highest_price = highest_price(study.objective, study.band)
        self._counted_s = parts.counted_from_s, parts.duration_s
        allowed = 1 - percent / 100
        self._allowed = allowed - min(_SPARE * allowed, _MOST_SPARE)
        daily = parts.control.model_copy(update={"horizon": DAY_S})
        outputs = Outputs(transport, parts.typical, daily, parts.limits_thm)
        far = {
            "horizon": max(_AHEAD_S, parts.control.horizon + _RENEWED_S),
            "block": max(parts.control.block, HOUR_S),
            "prediction": "time-varying",
        }
        control = parts.control.model_copy(update=far)
        check_size(transport, parts.typical, control)
        self._builder = HorizonBuilder(transport, outputs, control, study.band, study.objective)
        self._account = Account(transport, outputs, self._allowed, parts.counted_from_s)
        self._strategy: Strategy | None = None
        self._is_outdated, self._decay = False, 1.0
        self._doubt = 0.0
        self._obstacle = self._failure = ""
        self._reachable_percent: float | None = None

    @property
    def _caution_mg_per_l(self) -> float:
        return _CAUTION * self._doubt * self._band.lower_margin_mg_per_l

    def count(self, before: State, interval: Interval, now: float, water: Estimator) -> None:
        before_s, decay, bias = before.time_s, water.decay, water.bias
        if now - before_s > 1e-6:
            limit = self._band.lower_mg_per_l + self._caution_mg_per_l / 2
            self._account.add(before, interval, now, decay, limit - bias.mg_per_l)
        faded = self._doubt * float(np.exp((before_s - now) / _DOUBT_LASTS_S))
        other_decay = float(np.interp(abs(np.log(decay)) - water.decay_deviation, _OTHER_DECAY, (0, 1)))
        self._doubt = max(faded, bias.doubt, other_decay)
        if interval.new_tank_m3 is not None:
            self.forget_flows()

    def forget_flows(self) -> None:
        self._is_outdated = True
        self._builder.responses.forget()

    def renew(self, state: State, forecast: Forecast, equipment: Equipment, decay: float, bias: Bias | None) -> None:
        """Plan the coming days again, if that is due."""
        now, last, is_usable = state.time_s, self._strategy, equipment.max_dose > 0
        if last and np.array_equal(is_usable, last.is_usable):
            is_ending = 0 < self._counted_s[1] - now <= DAY_S / 2
            every_s = _RENEWED_SOONER_S if self._is_outdated or decay != self._decay or is_ending else _RENEWED_S
            if now // every_s == last.plan.block_s[0] // every_s:
                return
        hydraulics = forecast.window(now, now + self._builder.control.horizon)
        plan = last.plan if last else DosePlan.empty(len(is_usable))
        h = sharpened(
            self._builder.build(state, hydraulics, equipment, plan, decay, bias), self._band, self._caution_mg_per_l
        )
        group = self._groups(h)
        try:
            verdict = self._triaged(h, group)
        except SolveError as error:
            self._failure = self._failure or f"at {clock(now)}: {error or error.status}"
            return
        rows = np.flatnonzero(h.weight > 0)
        rows = rows[np.argsort(_keys(h)[rows])]
        plan = DosePlan(h.block_s, verdict.u.reshape(h.shape))
        self._strategy = Strategy(plan, verdict.prices, _keys(h)[rows], verdict.is_kept[rows], is_usable)
        self._is_outdated, self._decay = False, decay
        self._judge_reach(h, verdict, group)

    def _groups(self, h: Horizon) -> Ints:
        """The share has to hold over the time that a run counts, which is group 0, and again after it.

        Otherwise the dosing would stop one travel time before a run's end. At other times it holds as they go by.
        """
        now, (start_s, end_s) = h.block_s[0], self._counted_s
        if not start_s - DAY_S <= now < end_s:
            return np.zeros(len(h.free), np.int64)
        later = 1 if h.block_s[-1] - end_s >= DAY_S else -1
        return np.select([h.row_time_s <= start_s, h.row_time_s <= end_s], [-1, 0], later)

    def _triaged(self, h: Horizon, group: Ints) -> Verdict:
        total, account = h.weight.sum() or 1.0, self._account
        most_credit = self._allowed * total  # what is long past is neither made up for nor spent
        account.credit = float(np.clip(account.credit, -most_credit, most_credit))
        allowance = self._allowed * np.bincount(group + 1, h.weight, 2)[1:]
        allowance[0] += account.credit if h.block_s[0] >= self._counted_s[0] else 0.0
        last = self._strategy.prices if self._strategy else np.zeros(1)
        lowest = np.maximum(np.resize(last, len(allowance)) / _PRICE_STEP_BACK, LOWEST_PRICE)
        return Triage(h, h.weight / total, group).within(allowance / total, lowest, self._highest_price)

    def _judge_reach(self, h: Horizon, verdict: Verdict, group: Ints) -> None:
        """Say what keeps the plan from the target, unless it only cannot make up for the past."""
        percent = 100 * np.where(group >= 0, h.weight, 0.0) / (h.weight[group >= 0].sum() or 1.0)
        before, self._reachable_percent, self._obstacle = self._reachable_percent, None, ""
        if verdict.least is None or not percent.any():
            return
        reachable = float(100 * (1 - verdict.least.sum() * h.weight.sum() / h.weight[group >= 0].sum()))
        reachable = reachable if before is None else before + _NEWEST * (reachable - before)
        if reachable >= self._percent:
            return
        beyond = percent[~np.isfinite(h.lower)].sum()
        by_state = np.bincount(h.row_state, np.where(verdict.is_kept, 0.0, percent))
        worst = [h.make_labels()[state] for state in np.argsort(-by_state)[:_NAMED] if by_state[state]]
        too_fast = "faster changes than max_change allows, or " if h.ramped.size else ""
        limits = "objective.shortfall, the THM limit" if h.thm.size else "objective.shortfall"
        self._reachable_percent = reachable
        self._obstacle = (
            f"The target of {self._percent:g}% is out of reach: about {reachable:.1f}% can be kept in band in the "
            f"days ahead. No dose up to max_dose can lift {beyond:.1f}% of the water. The rest that falls short would "
            f"take {too_fast}more chlorine than {limits} or the upper limit allows. "
            f"Most of it is at {', '.join(worst)}."
        )

    def applied(self, h: Horizon) -> Horizon:
        """A decision's horizon, with the plan's choice of water. Until there is a plan, it is the one without."""
        if self._strategy is None:
            return h
        held = self._holding_outflows(self._keeping(h, self._strategy), self._strategy.plan)
        strategy = self._strategy
        return replace(held, make_scenarios=lambda: tuple(self._keeping(each, strategy) for each in h.scenarios))

    def _keeping(self, h: Horizon, strategy: Strategy) -> Horizon:
        is_kept = h.weight > 0
        if strategy.checks.size:
            is_kept &= strategy.is_kept[_nearest(strategy.checks, _keys(h))]
        price = strategy.prices.max()
        return keeping(
            sharpened(h, self._band, self._caution_mg_per_l), is_kept, price * h.weight / (h.weight.sum() or 1.0)
        )

    def _holding_outflows(self, h: Horizon, plan: DosePlan) -> Horizon:
        """The plan also doses for taps beyond this horizon, so each booster's outflow is held to the plan's."""
        planned = np.clip(plan.at(h.block_s[:-1]).ravel(), 0, h.u_max)
        added = h.Z @ planned
        is_held = np.isin(h.row_state, self._outlets) & (added > h.knee)
        return replace(
            h,
            lower=np.where(is_held, np.maximum(h.lower, h.free + added), h.lower),
            penalty=np.where(is_held, np.maximum(h.penalty, _HELD * h.b.max()), h.penalty),
        )

    def summary(self) -> TargetSummary:
        return {"estimated_percent": self._account.in_band_percent, "reachable_percent": self._reachable_percent}

    def warnings(self) -> list[str]:
        failure = self._failure and f"A plan for the target failed, first {self._failure}. The last one was kept."
        return [line for line in (self._obstacle, failure) if line]

    def saved(self) -> dict[str, Any]:
        strategy = self._strategy and self._strategy._asdict() | {"plan": self._strategy.plan.saved()}
        return {
            "account": self._account.saved(),
            "strategy": strategy,
            "is_outdated": self._is_outdated,
            "decay": self._decay,
            "doubt": self._doubt,
            "said": [self._obstacle, self._failure, self._reachable_percent],
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self._account.restore(saved["account"])
        if strategy := saved["strategy"]:
            self._strategy = Strategy(**strategy | {"plan": DosePlan(**strategy["plan"])})
        self._is_outdated, self._decay, self._doubt = saved["is_outdated"], saved["decay"], saved["doubt"]
        self._obstacle, self._failure, self._reachable_percent = saved["said"]


def target_of(parts: Assembly) -> Target | None:
    objective, control = parts.study.objective, parts.study.controller
    if objective.target_in_band_percent is None:
        return None
    if objective.reference_mg_per_l is not None:
        raise InputError("A target is for the least chlorine, so leave out objective.reference_mg_per_l or the target.")
    if control.nodes is not None or control.pipes:
        raise InputError("A target counts all the taps, so leave out controller.nodes and .pipes, or the target.")
    return Target(parts, objective.target_in_band_percent)
