"""y = free + Z u, from pushing unit doses through the kernel."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from wqopt.arrays import Floats, Sparse
from wqopt.errors import InputError
from wqopt.network.model import MIXED, Hydraulics
from wqopt.prediction.outputs import Outputs, Rows
from wqopt.prediction.plan import DosePlan
from wqopt.study.control import Control
from wqopt.support import limits
from wqopt.support.durations import to_text
from wqopt.transport.layout import set_volumes
from wqopt.transport.model import Samples, State, Transport, multiples

NEGLIGIBLE = 1e-9
"""Responses below this many mg/L for a unit dose are left out of Z."""
_SMALLER = "Use a longer controller.block, a shorter controller.horizon, fewer boosters, or fewer model.segments."


class Responses(NamedTuple):
    """What the outputs do without dosing, and what each move adds."""

    start: State
    hydraulics: Hydraulics
    edges: Floats
    block_s: Floats
    rows: Rows
    Z: Sparse
    free: Floats
    around: Floats
    """By block and booster: the doses about which a nonlinear model was linearised."""


def significant(responses: Floats, negligible: float = NEGLIGIBLE) -> Sparse:
    keep = np.abs(responses) > negligible
    starts = np.r_[0, np.cumsum(np.count_nonzero(keep, axis=1))].astype(np.int32)
    places = np.flatnonzero(keep)
    columns = (places % max(responses.shape[1], 1)).astype(np.int32)
    return sparse.csr_array((responses[keep], columns, starts), shape=responses.shape)


class Sliding:
    """Prediction through the forecast's changing flows.

    Blocks keep their place on the clock, so the responses to all but the first carry over between decisions, and only
    the steps that are new at the far end are computed. The first block has partly passed, so its responses are pushed
    afresh, together with the free response.
    """

    def __init__(self, transport: Transport, outputs: Outputs, settings: Control) -> None:
        self._transport, self._outputs, self._settings = transport, outputs, settings
        self._slots = int(np.ceil(settings.horizon / settings.block))
        moves = (self._slots + 1) * len(transport.boosters)
        limits.check("response values", transport.size * moves, limits.RESPONSE_VALUES, _SMALLER)
        limits.check_memory("the responses", 8 * transport.size * moves, _SMALLER)
        self._far: State | None = None
        self._first, self._decay = 0, 1.0

    def forget(self) -> None:
        """The flows have changed, so the responses kept no longer hold."""
        self._far = None

    def predict(self, state: State, hydraulics: Hydraulics, decay: float, plan: DosePlan) -> Responses:
        transport, settings, now = self._transport, self._settings, state.time_s
        boosters = len(transport.boosters)
        edges = transport.edges(hydraulics, now, now + settings.horizon, settings.block, settings.interval)
        grid = multiples(settings.block, now, edges[-1])
        block_s = np.r_[now, grid[(grid > now + 1e-6) & (grid < edges[-1] - 1e-6)], edges[-1]]
        block = np.searchsorted(block_s, 0.5 * (edges[:-1] + edges[1:])) - 1
        around = np.zeros((len(block_s) - 1, boosters)) if transport.is_linear else plan.at(block_s[:-1])
        first = int((now + 1e-6) // settings.block)

        # Steps are cut on the clock's grids, so only decisions on them share their steps.
        same_model = transport.is_linear and decay == self._decay
        if not (same_model and self._far and np.isclose(edges[1:], self._far.time_s, rtol=0, atol=1e-6).any()):
            self._far = None  # free the old responses before making new ones
            self._far = state.widened(self._slots * boosters)
            self._rows = Rows(np.zeros(0), np.zeros(0, np.int64), np.zeros(0), np.zeros(0, bool))
            self._later = sparse.csr_array((0, self._slots * boosters))
            self._first, self._decay = first, decay
        self._retire(self._far, now, first)
        known = int(np.searchsorted(edges, self._far.time_s - 1e-6))
        if known < len(block):
            self._extend(self._far, hydraulics, edges[known:], block[known:], around)

        samples = self._rows.samples(edges)
        near = transport.advance(
            state.widened(boosters), hydraulics, edges, around[block], samples, decay=decay, columns=block == 0
        )
        Z = sparse.hstack([significant(near[:, 1:]), self._later], format="csr")
        Z.resize(len(near), around.size)
        free = near[:, 0] if transport.is_linear else near[:, 0] - Z @ around.ravel()
        return Responses(state, hydraulics, edges, block_s, self._rows, Z, free.copy(), around)

    def _retire(self, far: State, now: float, first: int) -> None:
        """Drop the rows that have passed, and the responses to blocks that have begun."""
        boosters, kept = len(self._transport.boosters), self._rows.after(now)
        begun = min(first - self._first, self._slots)
        for block in range(first - begun + 1, first + 1):
            column = 1 + block % self._slots * boosters
            far.x[:, column : column + boosters] = 0
        self._later = self._later[len(self._rows.state) - len(kept.state) :, begun * boosters :]
        self._later.resize(len(kept.state), self._slots * boosters)
        self._rows, self._first = kept, first

    def _extend(self, far: State, hydraulics: Hydraulics, edges: Floats, block: np.ndarray, around: Floats) -> None:
        boosters = len(self._transport.boosters)
        rows = self._outputs.rows(hydraulics, edges)
        limits.check("entries in Z", len(rows.state) * far.x.shape[1], limits.PREDICTION_VALUES, _SMALLER)
        columns = np.where(block > 0, 1 + (self._first + block) % self._slots * boosters, 0)
        ring = self._transport.advance(
            far, hydraulics, edges, around[block], rows.samples(edges), decay=self._decay, columns=columns
        )
        in_order = np.roll(ring[:, 1:], -((self._first + 1) % self._slots) * boosters, axis=1)
        self._later = sparse.vstack([self._later, significant(in_order)], format="csr")
        self._rows = self._rows.extended(rows)


class Frozen:
    """The paper's prediction: the present flows hold. One response then gives all of Z, for the whole period."""

    def __init__(self, transport: Transport, outputs: Outputs, settings: Control) -> None:
        if (
            transport.layout.constants.parcel
            or not transport.is_linear
            or (transport.network.tank_mixing != MIXED).any()
        ):
            raise InputError(
                'controller.prediction = "frozen" needs constant matrices: the lax-wendroff scheme, first-order '
                'reactions, mixed tanks and no setpoint source. Use "time-varying".'
            )
        self._transport, self._outputs, self._settings = transport, outputs, settings
        self._key: tuple[float, float] | None = None

    def forget(self) -> None:
        self._key = None

    def predict(self, state: State, hydraulics: Hydraulics, decay: float, plan: DosePlan) -> Responses:
        transport, settings, now = self._transport, self._settings, state.time_s
        held = hydraulics.held(now, now + settings.horizon + settings.block)
        start = state.copy()
        set_volumes(start.tanks, held.tank_m3[0])
        if self._key != (held.time_s[0], decay):
            self._respond(start, held, decay)
            self._key = (held.time_s[0], decay)
        edges, rows = now + self._edges, self._rows._replace(time_s=now + self._rows.time_s)
        free = transport.advance(start.copy(), held, edges, 0.0, self._samples, decay=decay, frozen=True)
        block_s = np.r_[edges[: -1 : self._per_block], edges[-1]]
        around = np.zeros((len(block_s) - 1, len(transport.boosters)))
        return Responses(start, held, edges, block_s, rows, self._Z, free[:, 0], around)

    def _respond(self, start: State, held: Hydraulics, decay: float) -> None:
        transport, settings, now = self._transport, self._settings, start.time_s
        step_s = min(transport.step_s or float(transport.stable_steps(held)[0]), settings.block)
        self._per_block = int(np.ceil(settings.block / step_s - 1e-9))
        if transport.step_s and abs(self._per_block * step_s - settings.block) > 1e-6:
            raise InputError(f"controller.block ({to_text(settings.block)}) must be a multiple of model.step.")
        step_s = settings.block / self._per_block
        steps = int(np.ceil(settings.horizon / step_s - 1e-9))
        self._edges = step_s * np.arange(steps + 1)
        rows = self._outputs.rows(held, now + self._edges, origin_s=now)
        self._samples = rows.samples(now + self._edges)
        self._rows = rows._replace(time_s=np.round(rows.time_s - now, 6))
        states, place = np.unique(rows.state, return_inverse=True)
        boosters = len(transport.boosters)
        limits.check(
            "response values", (transport.size + steps * len(states)) * boosters, limits.RESPONSE_VALUES, _SMALLER
        )
        every_step, first_block = Samples.each(states, np.ones(steps, bool)), np.arange(steps) < self._per_block
        pulse = transport.advance(
            start.widened(boosters),
            held,
            now + self._edges,
            0.0,
            every_step,
            decay=decay,
            columns=first_block,
            frozen=True,
        )
        response = significant(pulse[:, 1:])
        delays = range(0, steps * len(states), self._per_block * len(states))
        entries = int(response.indptr[response.shape[0] - np.array(delays)].sum())
        limits.check("entries in Z", entries, limits.PREDICTION_VALUES, _SMALLER)
        # Each later block repeats the first one's response, delayed.
        slabs = [
            sparse.vstack([sparse.csr_array((delay, boosters)), response[: response.shape[0] - delay]], format="csc")
            for delay in delays
        ]
        step = np.repeat(np.arange(steps), np.diff(self._samples.bounds))
        self._Z = sparse.hstack(slabs, format="csc").tocsr()[step * len(states) + place]
