"""From a state and a forecast to a Horizon: the prediction, with the study's bounds and weights."""

from collections.abc import Callable, Mapping
from functools import partial
from types import MappingProxyType
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from wqopt.arrays import Floats, Ints
from wqopt.modeling.horizon import Dynamics, Horizon
from wqopt.network.model import Hydraulics
from wqopt.prediction.afresh import Afresh, from_last_state
from wqopt.prediction.frozen import Frozen
from wqopt.prediction.outputs import Outputs
from wqopt.prediction.plan import DosePlan
from wqopt.prediction.responses import Responses
from wqopt.prediction.sliding import Sliding
from wqopt.prediction.thm import with_thm_limit
from wqopt.prediction.upper_edge import at_risk, with_soft_upper_edge
from wqopt.study.control import Control, Objective
from wqopt.study.water import Band
from wqopt.support import limits
from wqopt.support.durations import DAY_S
from wqopt.transport.boosters import Boosters
from wqopt.transport.matrices import selection, take_step
from wqopt.transport.model import SHORTEST_STABLE_STEP_S, Transport
from wqopt.transport.state import Samples, State

ASSUMED_REFERENCE_ABOVE_LOWER = 0.3
_LATER = 0.3
"""A shortfall past the horizon counts this much, since later doses can mend most of it."""
_TRACE_MG_PER_L = 1e-3
"""What dosing may add to water that is already above the upper bound, so that a trace does not forbid all dosing."""


class Bias(NamedTuple):
    """What sensors read above the model, by state, and the time in which that is expected to fade."""

    mg_per_l: Floats
    fade_s: float = np.inf
    travels: bool = False
    """Whether what is read at a booster holds for the water downstream too. In the paper's method it does not."""
    spread: Callable[[Hydraulics, Floats, Floats, Samples], Floats] | None = None
    """The standard deviation of some samples, given the flows, the steps' edges, and the doses by step."""
    back_off: Floats | None = None
    """By state: how far above the lower limit to aim, if not by the band's margin."""


class Equipment(NamedTuple):
    """By booster: what it can do now. Doses are as delivered."""

    applied: Floats
    max_dose: Floats
    """0 if it is dead or out of service."""
    share: Floats
    """Of its setting, what it delivers."""
    allowed: Callable[[Hydraulics, Floats], Floats] | None = None
    """By block and booster: the doses that the guard is expected to let pass, given the flows and the blocks' edges."""
    used_kg: float = 0.0
    used_today_kg: float = 0.0
    starts_today: Mapping[str, int] = MappingProxyType({})
    clock_shift_s: float = 0.0

    @classmethod
    def idle(cls, boosters: Boosters) -> Self:
        return cls(np.zeros(len(boosters)), boosters.max_dose, np.ones(len(boosters)))


def reference(band: Band, objective: Objective) -> float:
    if objective.reference_mg_per_l is not None:
        return objective.reference_mg_per_l
    return min(band.lower_mg_per_l + ASSUMED_REFERENCE_ABOVE_LOWER, (band.lower_mg_per_l + band.upper_mg_per_l) / 2)


class HorizonBuilder:
    def __init__(
        self, transport: Transport, outputs: Outputs, control: Control, band: Band, objective: Objective
    ) -> None:
        self.transport, self.control, self.band, self.objective = transport, control, band, objective
        self._steps = control.horizon / min(transport.step_s or SHORTEST_STABLE_STEP_S, control.block)
        remedy = "Use a shorter controller.horizon, or a longer model.step or controller.block."
        limits.check("steps in the horizon", self._steps, limits.HORIZON_STEPS, remedy)
        changing = Sliding if transport.is_linear and not outputs.thm_offset else Afresh
        self.responses = (Frozen if control.prediction == "frozen" else changing)(transport, outputs, control)

    def check_full_state(self) -> None:
        remedy = "Use condensed-qp, which has the same optimum with the moves as its only variables."
        limits.check("state variables", self.transport.size * self._steps, limits.MODEL_VARIABLES, remedy)

    def predict(self, state: State, hydraulics: Hydraulics, decay: float, plan: DosePlan) -> Responses:
        return self.responses.predict(state.copy(), hydraulics, decay, plan)

    def assemble(
        self,
        predicted: Responses,
        equipment: Equipment,
        plan: DosePlan,
        decay: float,
        bias: Bias | None,
        headroom_of: Ints | None = None,
    ) -> Horizon:
        """A scenario is given the rows that have headroom in its horizon."""
        rows, boosters, band, objective = predicted.rows, self.transport.boosters, self.band, self.objective
        blocks = len(predicted.block_s) - 1
        offset = np.zeros(len(rows.state)) if bias is None else self._offsets(predicted, bias)
        back_off = band.least_back_off_mg_per_l if bias is None or bias.back_off is None else bias.back_off[rows.state]
        carried_m3, delivered_m3 = self._volumes(predicted)
        is_later, hard = rows.time_s > predicted.block_s[-1] + 1e-6, band.bounds == "hard"
        water_m3 = np.where(is_later, 0.0, rows.weight)
        if objective.scaling == "paper":
            weight, per_move, price = np.where(rows.weight > 0, 1.0, 0.0), 1.0, 1000 * carried_m3
        else:
            weight = rows.weight / (water_m3.sum() or 1.0)
            per_move = min(self.control.block / self.control.horizon, 1.0)
            price = carried_m3 / (delivered_m3 or carried_m3.sum() or 1.0)
        weight[is_later] *= 0.0 if hard else _LATER
        u_max, applied = self._dose_limits(predicted, equipment)
        clock_s = predicted.block_s[:-1] + self.transport.network.start_clock_s - equipment.clock_shift_s
        days = ((clock_s + 1e-6) // DAY_S).astype(np.int64)
        Z = predicted.Z
        if not u_max.all():  # formulations without bounds must not count on such a booster either
            Z = Z.copy()
            Z.data *= (u_max > 0)[Z.indices]
            Z.eliminate_zeros()
        horizon = Horizon(
            boosters=boosters.ids,
            block_s=predicted.block_s,
            Z=Z,
            free=predicted.free + offset,
            lower=np.where(weight > 0, band.lower_mg_per_l + back_off, -np.inf),
            upper=np.where(rows.capped, band.ceiling_mg_per_l, np.inf),
            hard=hard,
            penalty=objective.shortfall * weight,
            knee=objective.shortfall_knee_mg_per_l,
            reference=reference(band, objective),
            has_reference=objective.reference_mg_per_l is not None,
            Q=np.where(is_later, 0.0, objective.tracking * weight),
            R=np.full(u_max.size, objective.smoothness * per_move),
            b=objective.price * price.ravel(),
            u_max=u_max,
            du_max=np.tile(boosters.max_change * equipment.share, blocks),
            u_before=np.concatenate([applied, np.zeros(u_max.size - len(applied))]),
            u_guess=np.minimum(np.maximum(plan.at(predicted.block_s[:-1]).ravel(), 0), u_max),
            weight=water_m3,
            kg=carried_m3.ravel() / 1000,
            day=np.repeat(days - days[0], len(boosters)),
            used_kg=equipment.used_kg,
            used_today_kg=equipment.used_today_kg,
            u_on=np.tile(boosters.min_dose * equipment.share, blocks),
            starts_today=np.array([equipment.starts_today.get(name, 0) for name in boosters.ids], np.int64),
            row_time_s=rows.time_s,
            row_state=rows.state,
            make_labels=lambda: self.transport.labels,
            per_dose=boosters.per_dose / equipment.share,
            stations=dict(
                zip(np.flatnonzero(boosters.is_setpoint), self.transport.outlets[boosters.is_setpoint], strict=True)
            ),
            make_dynamics=partial(self._dynamics, predicted, decay, offset),
            make_spread=partial(_spread, predicted, plan, bias),
        )
        if not hard:
            self._soften(horizon)
        if rows.thm_weight.any():
            horizon = with_thm_limit(horizon, rows.thm_weight, band, objective)
        if band.has_soft_upper_edge:
            rows_at_risk = at_risk(horizon, band, np.flatnonzero(weight)) if headroom_of is None else headroom_of
            horizon = with_soft_upper_edge(horizon, band, rows_at_risk)
        return horizon

    def _dose_limits(self, predicted: Responses, equipment: Equipment) -> tuple[Floats, Floats]:
        """u_max, and the doses to start from. The guard outranks the limit on change, which a plan cannot break."""
        most = np.tile(equipment.max_dose, (len(predicted.block_s) - 1, 1))
        if equipment.allowed:
            most = np.minimum(most, equipment.share * equipment.allowed(predicted.hydraulics, predicted.block_s))
        applied = np.minimum(equipment.applied, most[0])
        falls = np.arange(1, len(most) + 1)[:, None] * (self.transport.boosters.max_change * equipment.share)
        running = np.maximum(applied - falls, self.transport.boosters.min_dose * equipment.share)
        return np.maximum(most, np.where(applied > falls, running, 0.0)).ravel(), applied

    def _offsets(self, predicted: Responses, bias: Bias) -> Floats:
        """By row: what the sensors add to the model.

        At a booster that is an error of the arriving water. It travels on as a dose would, so the plan trims the dose
        by it and the outflow has the residual that is wanted.
        """
        rows, block_s, transport = predicted.rows, predicted.block_s, self.transport
        gain = transport.boosters.gain(transport.outflow(predicted.hydraulics))
        shared_s = predicted.hydraulics.overlap(block_s)
        mean_gain = shared_s @ gain / np.maximum(shared_s @ (gain > 0), 1e-9)  # while the water flows
        arriving = bias.mg_per_l[transport.outlets] * np.exp((block_s[0] - block_s[:-1, None]) / bias.fade_s)
        as_doses = np.divide(arriving, mean_gain, out=np.zeros(mean_gain.shape), where=mean_gain > 0) * bias.travels
        in_place = bias.mg_per_l.copy()
        in_place[transport.outlets] *= not bias.travels
        offsets, staying = predicted.Z @ as_doses.ravel(), in_place[rows.state]
        (read,) = staying.nonzero()
        offsets[read] += staying[read] * np.exp((block_s[0] - rows.time_s[read]) / bias.fade_s)
        return offsets

    def _soften(self, h: Horizon) -> None:
        """In place: no upper bound is left that the least doses break, nor a lower one that no dose can keep."""
        least = h.free + h.Z @ h.u_min if h.ramped.size else h.free
        np.maximum(h.upper, least + _TRACE_MG_PER_L, out=h.upper)
        h.lower[h.free + h.Z @ h.u_max < self.band.lower_mg_per_l] = -np.inf

    def _volumes(self, predicted: Responses) -> tuple[Floats, float]:
        """m³ that carry each move, and m³ delivered to taps."""
        hydraulics = predicted.hydraulics
        shared_s = hydraulics.overlap(predicted.block_s)
        return shared_s @ self.transport.carried(hydraulics), float(shared_s.sum(axis=0) @ hydraulics.delivered)

    def _dynamics(self, predicted: Responses, decay: float, offset: Floats) -> Dynamics:
        self.check_full_state()
        transport, edges, rows = self.transport, predicted.edges, predicted.rows
        frozen, size, count = self.control.prediction == "frozen", transport.size, len(edges) - 1
        block = np.searchsorted(predicted.block_s, 0.5 * (edges[:-1] + edges[1:])) - 1
        state = predicted.start.copy()
        steps = [
            take_step(transport, state, predicted.hydraulics, end_s, rows.state[:0], doses, decay, frozen)
            for end_s, doses in zip(edges[1 : 2 if frozen else None], predicted.around[block], strict=False)
        ] * (count if frozen else 1)
        E, A, B = (sparse.block_diag([getattr(step, name) for step in steps], format="csr") for name in "EAB")
        f = np.concatenate([step.f for step in steps])
        f[:size] += steps[0].A @ transport.concentrations(predicted.start)
        held = sparse.kron(selection(block, len(predicted.around)), sparse.eye_array(len(transport.boosters)), "csr")
        within = rows.only(np.flatnonzero(rows.time_s < edges[-1] + 1e-6))
        C = selection((np.searchsorted(edges, within.time_s - 1e-6) - 1) * size + within.state, count * size)
        if predicted.beyond:
            later, constant = from_last_state(transport, state, predicted.beyond, rows.after(edges[-1]), decay)
            C = sparse.vstack([C, later @ sparse.eye_array(size, count * size, k=(count - 1) * size)], format="csr")
            offset = offset + np.r_[np.zeros(len(within.state)), constant]
        return Dynamics(
            E, A @ sparse.eye_array(count * size, k=-size, format="csr"), B @ held, f, C, offset, transport.labels
        )


def _spread(predicted: Responses, plan: DosePlan, bias: Bias | None) -> Floats:
    """Under the last plan. Any rows past the horizon follow it with no more dosing."""
    if bias is None or bias.spread is None:
        return np.zeros(len(predicted.free))
    hydraulics, edges = predicted.hydraulics, predicted.edges
    doses = plan.at(edges[:-1])
    if beyond := predicted.beyond:
        hydraulics = Hydraulics.joined([hydraulics.between(edges[0], edges[-1]).until(edges[-1]), beyond])
        edges, doses = np.r_[edges, beyond.time_s[1:]], np.pad(doses, ((0, len(beyond.flow)), (0, 0)))
    return bias.spread(hydraulics, edges, doses, predicted.rows.samples(edges))
