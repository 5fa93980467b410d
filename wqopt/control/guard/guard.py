"""The last check on the upper limit, in two parts.

The first simulates the coming interval under the forecast. Planning blurs fronts, which is harmless for the lower
bound. But when a flow turns round, freshly dosed water comes back through the booster at full strength, so this model
has short steps, and many cells around the boosters. The second part allows for the forecast being wrong: see WorstCase.
"""

from typing import Any

import numpy as np

from wqopt.arrays import Floats, Ints, Mask
from wqopt.control.guard.flow_envelope import FlowEnvelope
from wqopt.control.guard.worst_case import WorstCase, largest_doses
from wqopt.estimation.belief import Belief, Interval
from wqopt.estimation.sensors import RANGE_MG_PER_L
from wqopt.network.model import Hydraulics, Network
from wqopt.network.water import Water
from wqopt.prediction.outflows import Outflows
from wqopt.study.control import Model
from wqopt.study.study import Study
from wqopt.transport.boosters import Boosters
from wqopt.transport.layout import cell_counts
from wqopt.transport.model import Samples, Transport

STEP_S = 60
_MARGIN_KEPT = 0.25
"""Of the band's upper margin, what the worst case must leave while the model is seen to be right. Otherwise all."""
_NOISE_MG_PER_L = 0.1
_NEAR_LINKS = 2
_NEAR_CELLS = 400


def guard_model(
    network: Network,
    typical: Hydraulics,
    settings: Model,
    boosters: Boosters,
    cells: Ints | None = None,
    water: Water | None = None,
) -> Transport:
    fine = Model(step=f"{STEP_S} s", tank_dosing=settings.tank_dosing)  # type: ignore[arg-type]
    if cells is None:
        nodes = boosters.nodes
        for _ in range(_NEAR_LINKS):
            near = np.isin(network.start, nodes) | np.isin(network.end, nodes)
            nodes = np.r_[network.start[near], network.end[near]]
        cells = cell_counts(network, fine, typical.peak_flow * STEP_S / 3)
        cells[near & (cells > 0)] = _NEAR_CELLS
    return Transport(network, typical, fine, boosters, cells=cells, water=water)


class Guard:
    def __init__(self, fine: Transport, typical: Hydraulics, belief: Belief, study: Study) -> None:
        self._fine, self._belief, self._state = fine, belief, fine.initial_state()
        self._band = study.band
        self._worst = WorstCase(fine, typical) if study.controller.guard == "worst-case" and study.boosters else None
        self._envelope = FlowEnvelope(belief.flows, typical)
        self._typical = typical
        self._undosed = np.zeros(len(fine.boosters))
        """By booster: its last reading less the dose in it."""
        self._bound = np.zeros(len(fine.boosters))
        """By booster: the worst case of the doses last set."""
        self._was_beyond = np.zeros(len(fine.boosters), bool)

    @property
    def _limit(self) -> float:
        """For the worst case. The margin is for slugs of twice-dosed water that pass between two readings."""
        water = self._belief.water
        doubt = water.misfit.doubt if self._belief.flows.is_tracked and water.credible else 1.0
        kept = _MARGIN_KEPT + (1 - _MARGIN_KEPT) * doubt
        return self._band.upper_mg_per_l - kept * self._band.upper_margin_mg_per_l

    @property
    def _readings(self) -> Floats:
        """By booster; 0 where there is none to believe."""
        measured = self._belief.water.measured
        return np.array([measured.get(node, 0.0) for node in self._fine.boosters.nodes.tolist()])

    @property
    def _is_read(self) -> Mask:
        return np.isin(self._fine.boosters.nodes, list(self._belief.water.measured))

    def advance(self, interval: Interval) -> None:
        """Bring the fine model up to the belief's time. A booster that seems weak may yet have given its all."""
        fine, state, water = self._fine, self._state, self._belief.water
        if water.state.time_s - state.time_s > 1e-6:
            edges = fine.edges(interval.hydraulics, state.time_s, water.state.time_s)
            rows = self._worst.origin_rows if self._worst else fine.outlets
            samples = Samples.each(rows, np.ones(len(edges) - 1, bool))
            passed = fine.advance(state, interval.hydraulics, edges, interval.most_doses, samples, decay=water.decay)
            if self._worst:
                self._remember(self._worst, passed.reshape(-1, len(rows)).max(axis=0), interval)
        else:
            self._undosed = np.maximum(self._undosed, self._readings - interval.most_doses)
        fine.set_supply(state, water.state.supply)
        state.supply_excess, state.pipe_decay = water.state.supply_excess, water.state.pipe_decay
        if interval.new_tank_m3 is not None:
            fine.set_tank_volumes(state, interval.new_tank_m3)

    def _remember(self, worst: WorstCase, highest: Floats, interval: Interval) -> None:
        """What left a booster is the highest of the model's, its reading, and its dose on the water read before.

        If the arriving water changed between the readings, it may have gone as far again in between, up to the bound.
        Without a reading, it may have come back and been dosed once more than the model says.
        """
        count, now = len(interval.most_doses), self._state.time_s
        passed = interval.hydraulics.between(interval.hydraulics.time_s[0], now)
        added = interval.most_doses * self._fine.boosters.gain(self._fine.outflow(passed))
        is_read, is_beyond = self._is_read, self._readings > self._bound + _NOISE_MG_PER_L
        # One reading beyond the worst case cuts the dose now. It is remembered, for days, only if the next agrees.
        is_lone, self._was_beyond = is_beyond & ~self._was_beyond, is_beyond
        readings = np.where(is_lone, self._bound, self._readings.clip(max=RANGE_MG_PER_L[1]))
        undosed = np.select([is_lone, is_read], [self._undosed, np.maximum(readings - added[-1], 0)], 0.0)
        seen = np.maximum(readings, self._undosed + added[0])
        unseen = np.where(is_read, seen + abs(undosed - self._undosed), highest[:count] + added.max(axis=0))
        highest[:count] = np.maximum.reduce([highest[:count], seen, np.minimum(unseen, self._bound)])
        self._undosed = undosed
        # Water above the limit is past saving. Remembered in full, it would forbid all dosing downstream for days.
        worst.remember(now, highest.clip(max=self._band.upper_mg_per_l), passed, self._belief.water.decay)

    def lasting_doses(self) -> Floats:
        """The most that each booster can keep up. It is less than its `max_dose` only if the flows are not tracked."""
        if self._worst is None or self._belief.flows.is_tracked:
            return self._fine.boosters.max_dose
        supply = self._state.x[self._fine.supplies].max(initial=0)
        returns = np.where(self._belief.water.sites.own >= 0, 1, 2)
        bound = self._worst.steady_bound(self._worst.inflows([self._typical]), supply, returns)
        gains = self._belief.delivery.highest_gains
        return largest_doses(gains * self._fine.boosters.max_dose, bound, self._limit) / gains

    def capped(self, doses: Floats, end_s: float) -> Floats:
        """The doses, cut to what is safe until `end_s` at the highest gain that each booster could have."""
        gains = self._belief.delivery.highest_gains
        most = gains * doses
        safe = self._capped_as_delivered(most, end_s)
        return np.where(safe < most, safe / gains, doses)

    def _capped_as_delivered(self, doses: Floats, end_s: float) -> Floats:
        """A reading above the model's at a booster is believed at once, as stronger arriving water."""
        water, now = self._belief.water, self._state.time_s
        offsets = np.maximum(water.booster_offsets, self._readings - self._state.x[self._fine.boosters.nodes]).clip(0)
        hydraulics = self._belief.flows.forecast.window(now, end_s)
        outflows = Outflows(self._fine, self._state, hydraulics, end_s, water.decay, offsets)
        doses = outflows.capped(doses, self._band.aim[1])
        return self._capped_for_the_worst(self._worst, doses, outflows) if self._worst else doses

    def _capped_for_the_worst(self, worst: WorstCase, doses: Floats, outflows: Outflows) -> Floats:
        now, end_s, envelope = self._state.time_s, outflows.end_s, self._envelope
        is_tracked = self._belief.flows.is_tracked
        likely = envelope.nearby(now, end_s) + ([] if is_tracked else envelope.whole_day(now))
        worst.expect(inflows := worst.inflows(likely))
        coming = self._state.x[worst.origin_rows]
        coming[: len(doses)] = outflows.highest(doses)
        bound = worst.bound(doses, inflows, end_s, coming)
        if is_tracked:
            # Solving the flows off course takes time, which is spent only if some flows of the day would matter.
            any_time = worst.bound(doses, worst.inflows(likely + envelope.whole_day(now)), end_s, coming)
            if ((any_time(doses, doses) > self._limit) & (doses > 0)).any():
                bound = worst.bound(doses, worst.inflows(likely + envelope.off_course(now, end_s)), end_s, coming)
        doses = largest_doses(doses, bound, self._limit)
        self._bound = bound(doses, doses).clip(max=self._band.upper_mg_per_l)
        return doses

    def saved(self) -> dict[str, Any]:
        return {
            "state": self._state.saved(),
            "undosed": self._undosed,
            "bound": self._bound,
            "was_beyond": self._was_beyond,
            "worst": self._worst and self._worst.saved(),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self._state.restore(saved["state"])
        self._undosed, self._bound = saved.get("undosed", self._undosed), saved.get("bound", self._bound)
        self._was_beyond = saved.get("was_beyond", self._was_beyond)
        if self._worst and "worst" in saved:
            self._worst.restore(saved["worst"])
        elif self._worst:
            chlorine = self._fine.concentrations(self._state)[: self._fine.layout.places]
            self._worst.start_at(self._state.time_s, float(chlorine.max()))
