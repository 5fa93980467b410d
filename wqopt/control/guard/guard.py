"""The last check on the safety limit, in two parts.

The first simulates the coming interval under the forecast. Planning blurs fronts, which is harmless for the lower
bound. But when a flow turns round, freshly dosed water comes back through the booster at full strength, so this model
has short steps, and many cells around the boosters. The second part allows for the forecast being wrong: see WorstCase.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from wqopt.arrays import Floats, Ints, Mask
from wqopt.control.guard.flow_envelope import FlowEnvelope
from wqopt.control.guard.worst_case import Bound, WorstCase, largest_doses
from wqopt.estimation.belief import Belief, Interval
from wqopt.estimation.sensors import RANGE_MG_PER_L
from wqopt.network.model import Hydraulics, Network
from wqopt.network.water import Water
from wqopt.prediction.outflows import Outflows
from wqopt.study.control import Model
from wqopt.study.study import Study
from wqopt.transport.boosters import Boosters
from wqopt.transport.layout import cell_counts
from wqopt.transport.model import Transport
from wqopt.transport.state import Samples

STEP_S = 60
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
        self._band, is_wanted = study.band, study.controller.guard == "worst-case" and study.boosters
        self._worst = WorstCase(fine, typical, study.band.ceiling_mg_per_l) if is_wanted else None
        self._envelope = FlowEnvelope(belief.flows)
        self._undosed = np.zeros(len(fine.boosters))
        """By booster: its last reading less the dose in it."""
        self._bound = np.zeros(len(fine.boosters))
        """By booster: the worst case of the doses last set."""
        self._was_beyond = np.zeros(len(fine.boosters), bool)

    @property
    def _supply_mg_per_l(self) -> float:
        """Of the strongest."""
        return float(self._state.x[self._fine.supplies].max(initial=0))

    @property
    def _readings(self) -> Floats:
        """By booster; 0 where there is none to believe."""
        measured = self._belief.water.measured
        return np.array([measured.get(node, 0.0) for node in self._fine.boosters.nodes.tolist()])

    @property
    def _is_read(self) -> Mask:
        measured = self._belief.water.measured
        return np.array([node in measured for node in self._fine.boosters.nodes.tolist()], bool)

    def advance(self, interval: Interval, setpoints: Floats) -> None:
        """Bring the fine model up to the belief's time. A booster that seems weak may yet have given its all."""
        fine, state, water = self._fine, self._state, self._belief.water
        if water.state.time_s - state.time_s > 1e-6:
            edges = fine.edges(interval.hydraulics, state.time_s, water.state.time_s)
            rows = self._worst.origin_rows if self._worst else fine.outlets
            samples = Samples.each(rows, np.ones(len(edges) - 1, bool))
            passed = fine.advance(state, interval.hydraulics, edges, interval.most_doses, samples, decay=water.decay)
            if self._worst:
                highest = passed.reshape(-1, len(rows)).max(axis=0)
                highest[: len(setpoints)] = np.fmax(highest[: len(setpoints)], setpoints)
                self._remember(self._worst, highest, interval)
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
        is_read, readings = self._is_read, self._readings
        is_beyond = readings > self._bound + _NOISE_MG_PER_L
        # One reading beyond the worst case cuts the dose now. It is remembered, for days, only if the next agrees.
        is_lone, self._was_beyond = is_beyond & ~self._was_beyond, is_beyond
        readings = np.where(is_lone, self._bound, np.minimum(readings, RANGE_MG_PER_L[1]))
        undosed = np.where(is_lone, self._undosed, is_read * np.maximum(readings - added[-1], 0))
        seen = np.maximum(readings, self._undosed + added[0])
        unseen = np.where(is_read, seen + abs(undosed - self._undosed), highest[:count] + added.max(axis=0))
        highest[:count] = np.maximum(np.maximum(highest[:count], seen), np.minimum(unseen, self._bound))
        self._undosed = undosed
        # Water above the limit is past saving. Remembered in full, it would forbid all dosing downstream for days.
        worst.remember(now, np.minimum(highest, self._band.limit_mg_per_l), passed, self._belief.water.decay)

    def allowance(self) -> Callable[[Hydraulics, Floats], Floats]:
        """What the worst case is expected to let pass, by block and booster, for some flows and their blocks' edges."""
        worst, gains = self._worst, self._belief.delivery.highest_gains
        most = gains * self._fine.boosters.max_dose
        if worst and self._belief.flows.is_tracked:
            return lambda hydraulics, block_s: self._room_by_block(worst, most, hydraulics, block_s) / gains
        steady = largest_doses(most, self._steady_bound(worst), self._band.ceiling_mg_per_l)[0] if worst else most
        return lambda _, block_s: np.broadcast_to(steady / gains, (len(block_s) - 1, len(most)))

    def _room_by_block(self, worst: WorstCase, most: Floats, hydraulics: Hydraulics, block_s: Floats) -> Floats:
        by_period = np.minimum(worst.room(hydraulics, self._supply_mg_per_l), most)
        return hydraulics.overlap(block_s) @ by_period / np.diff(block_s)[:, None]

    def _steady_bound(self, worst: WorstCase) -> Bound:
        """For doses that are kept up while the flows may be any of a day's."""
        returns = np.where(self._belief.water.sites.has_own, 1, 2)
        return worst.steady_bound(worst.typical_inflows, self._supply_mg_per_l, returns)

    def capped(self, doses: Floats, setpoints: Floats, end_s: float) -> Floats:
        """The doses, cut to what is safe until `end_s` at the highest gain that each booster could have.

        A station holds its setpoint whatever is decided here, so only the other boosters are cut.
        """
        gains = self._belief.delivery.highest_gains
        most = gains * doses
        safe = self._capped_as_delivered(most, setpoints, end_s)
        return np.where(safe < most, safe / gains, doses)

    def _capped_as_delivered(self, doses: Floats, setpoints: Floats, end_s: float) -> Floats:
        """A reading above the model's at a booster is believed at once, as stronger arriving water."""
        water, now = self._belief.water, self._state.time_s
        offsets = np.maximum(water.booster_offsets, self._readings - self._state.x[self._fine.boosters.nodes]).clip(0)
        hydraulics = self._belief.flows.forecast.window(now, end_s)
        outflows = Outflows(self._fine, self._state, hydraulics, end_s, water.decay, offsets)
        doses = outflows.capped(doses, self._band.ceiling_mg_per_l)
        if self._worst is None:
            return doses
        coming = self._state.x[self._worst.origin_rows]
        coming[: len(doses)] = np.fmax(outflows.highest(doses), setpoints)
        is_station = self._fine.boosters.is_setpoint
        safe = self._capped_for_the_worst(self._worst, np.where(is_station, 0.0, doses), coming, end_s)
        self._bound = np.fmax(self._bound, setpoints)
        return np.where(is_station, doses, safe)

    def _capped_for_the_worst(self, worst: WorstCase, doses: Floats, coming: Floats, end_s: float) -> Floats:
        """`coming` is the highest that is expected to leave each booster and supply."""
        now, envelope = self._state.time_s, self._envelope
        is_tracked = self._belief.flows.is_tracked
        inflows = worst.inflows(nearby := envelope.nearby(now, end_s))
        any_time = inflows.joined(worst.typical_inflows, worst.inflows([envelope.coming_day(now)]))
        worst.expect(inflows if is_tracked else any_time)
        bound_under = worst.bounds(doses, end_s, coming)
        if not is_tracked:
            inflows = any_time
        elif ((bound_under(any_time)(doses, doses) > self._band.ceiling_mg_per_l) & (doses > 0)).any():
            # Solving the flows off course takes time, which is spent only if some flows of the day would matter.
            off_course = envelope.off_course(now, end_s)
            inflows = any_time if off_course is None else worst.inflows(nearby + off_course)
        doses, highest = largest_doses(doses, bound_under(inflows), self._band.ceiling_mg_per_l)
        self._bound = np.minimum(highest, self._band.limit_mg_per_l)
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
