"""The run as the model foresees it, for ways of dosing that are chosen beforehand."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from wqopt.analyses.reweighting import LOWEST_PRICE, Reweighting, bare_horizon, highest_price, tightened
from wqopt.analyses.solvers import optimiser
from wqopt.arrays import Floats, Ints
from wqopt.control.assembly import Assembly
from wqopt.prediction.outputs import Outputs
from wqopt.study.control import Control, Model
from wqopt.support import limits
from wqopt.support.durations import DAY_S, HOUR_S
from wqopt.transport.model import Transport
from wqopt.transport.pulses import Pulses
from wqopt.transport.setpoints import advance_at_setpoints

_LEAD_IN_S, _LONGEST_S = 3 * DAY_S, 7 * DAY_S
_MOST_MOVES = 700
_FINEST_SPAN = 3
"""All the counted water gets the rows of this many horizons."""
_NEGLIGIBLE = 1e-6
_BLUR_MG_PER_L = 0.001
"""Water that the model has less than this above the limit is not counted on."""


class Score(NamedTuple):
    in_band_percent: float
    kg_per_day: float
    highest_mg_per_l: float
    settings: Floats = np.zeros(0)
    """Of a run at setpoints or on a schedule, as `WholeRun` takes them."""


class WholeRun:
    """It covers up to a week of what a run counts, and up to three days before that."""

    def __init__(self, parts: Assembly) -> None:
        study, counted_s = parts.study, parts.counted_from_s
        self.boosters, self.band = parts.boosters, study.band
        self.optimiser = optimiser(study.solver)
        self.highest_price = highest_price(study.objective, study.band)
        start_s, end_s = max(counted_s - _LEAD_IN_S, 0), min(parts.duration_s, counted_s + _LONGEST_S)
        model = Model(tank_dosing=study.model.tank_dosing)
        self._transport = transport = Transport(
            parts.network, parts.typical, model, parts.boosters, topping_up=True, water=parts.reactants
        )
        self._start = parts.undosed(transport, start_s)
        self._hydraulics = hydraulics = parts.forecast.passed(start_s, end_s, goes_on=False)
        self._edges = edges = transport.edges(hydraulics, start_s, end_s)
        self._middles_s = 0.5 * (edges[:-1] + edges[1:])

        span = Control().model_copy(update={"horizon": max((end_s - counted_s) / _FINEST_SPAN, DAY_S)})
        rows = Outputs(transport, parts.typical, span).rows(hydraulics, edges)
        self._rows = rows.only(np.flatnonzero(rows.capped | (rows.time_s > counted_s)))
        self._samples = self._rows.samples(edges)
        weight = np.where(self._rows.time_s > counted_s, self._rows.weight, 0.0)
        self._share = weight / (weight.sum() or 1.0)

        shared_s = hydraulics.overlap(edges)
        self._kg = shared_s @ transport.carried(hydraulics) / 1000
        """Of a unit dose, by step and booster."""
        # As in a run's own figures: the counted days after a warm-up, and otherwise all of it.
        paid_from_s = start_s if study.warm_up is None else counted_s
        self._is_paid, self._paid_days = self._middles_s > paid_from_s, (end_s - paid_from_s) / DAY_S
        self.kg_per_mg_per_l = float((shared_s @ hydraulics.delivered).sum()) / 1000 / ((end_s - start_s) / DAY_S)
        """A day's chlorine at 1 mg/L in all the delivered water."""

    def _score(self, levels: Floats, kg: float) -> Score:
        is_in_band = levels >= self.band.lower_mg_per_l + _BLUR_MG_PER_L
        if self.band.has_soft_upper_edge:  # a hard one rules a run out instead
            is_in_band &= levels <= self.band.upper_mg_per_l
        return Score(100 * float(self._share[is_in_band].sum()), kg / self._paid_days, float(levels.max()))

    def _levels(self, doses: Floats | float) -> Floats:
        return self._transport.advance(self._start.copy(), self._hydraulics, self._edges, doses, self._samples)[:, 0]

    def at_doses(self, doses: Floats) -> Score:
        """By booster, or by step and booster."""
        return self._score(self._levels(doses), float((self._kg * doses)[self._is_paid].sum()))

    def at_schedule(self, by_hour: Floats) -> Score:
        return self.at_doses(by_hour[self._clock_hours])._replace(settings=by_hour)

    def at_setpoints(self, mg_per_l: Floats) -> Score:
        run = self._transport, self._start.copy(), self._hydraulics, self._edges
        levels, mass_mg = advance_at_setpoints(*run, mg_per_l, self.boosters.max_dose, self._samples)
        return self._score(levels[:, 0], float(mass_mg[self._is_paid].sum()) / 1e6)._replace(settings=mg_per_l)

    @cached_property
    def _clock_hours(self) -> Ints:
        return ((self._middles_s + self._transport.network.start_clock_s) % DAY_S // HOUR_S).astype(np.int64)

    def schedules(self, percent: float) -> tuple[Floats, list[Score]]:
        """The repeating day that keeps that share on the least chlorine, by hour and booster; and those for others."""
        reweighting, count = self._reweighting(self._clock_hours, 24), len(self.boosters)
        curve = [self.at_schedule(rung.u.reshape(24, count)) for rung in reweighting().ladder(*self._prices)]
        return reweighting().within(1 - percent / 100, *self._prices).u.reshape(24, count), curve

    def plans(self, percent: float | None) -> Iterator[Score]:
        """What is possible with the whole run foreseen, and nothing left for after it. Its kg are a plain mean."""
        hours = (self._middles_s - self._edges[0]) // HOUR_S
        block = (hours // np.ceil((hours[-1] + 1) * len(self.boosters) / _MOST_MOVES)).astype(np.int64)
        reweighting = self._reweighting(block, block[-1] + 1)
        plans = list(reweighting().ladder(*self._prices))
        if percent is not None:
            plans.append(reweighting().within(1 - percent / 100, *self._prices))
        for plan in plans:
            doses = plan.u.reshape(-1, len(self.boosters))[block]
            yield self._score(self._levels(doses), float((self._kg * doses).sum()) * self._is_paid.mean())

    @property
    def _prices(self) -> tuple[float, float]:
        return LOWEST_PRICE, self.highest_price

    def _reweighting(self, block: Ints, blocks: int) -> Callable[[], Reweighting]:
        """Of doses that are the same in all the steps of a block. A nonlinear model is linearised about none."""
        count, rows, band = len(self.boosters), self._rows, self.band
        remedy = "Use fewer boosters, or set baselines.same_share = false."
        limits.check_memory("a whole-run plan", 8 * (self._transport.size + len(rows.state)) * blocks * count, remedy)
        pulses = Pulses(self._transport, self._start, blocks)
        free, Z = pulses.advance(self._hydraulics, self._edges, block, self._samples, negligible=_NEGLIGIBLE)
        kg = np.zeros((blocks, count))
        np.add.at(kg, block, self._kg)
        days = (self._edges[-1] - self._edges[0]) / DAY_S
        u_max = np.tile(self.boosters.max_dose, blocks)
        is_open = (self._share > 0) & (free + Z @ u_max >= band.lower_mg_per_l)
        lower = np.where(is_open, band.aim[0], -np.inf)
        upper = np.where(rows.capped, np.maximum(band.aim[1], free + _BLUR_MG_PER_L), np.inf)
        price = kg.ravel() / days / (self.kg_per_mg_per_l or 1.0)
        h = tightened(bare_horizon(Z, free, lower, upper, price, u_max, 0.0), band)
        return partial(Reweighting, h, self._share, self.optimiser)
