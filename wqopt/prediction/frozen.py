"""The paper's prediction."""

import numpy as np
from scipy import sparse

from wqopt.errors import InputError
from wqopt.network.model import MIXED, Hydraulics
from wqopt.prediction.outputs import Outputs
from wqopt.prediction.plan import DosePlan
from wqopt.prediction.responses import SMALLER, Responses
from wqopt.study.control import Control
from wqopt.support import limits
from wqopt.support.durations import to_text
from wqopt.transport.layout import set_volumes
from wqopt.transport.model import Transport
from wqopt.transport.pulses import Pulses
from wqopt.transport.state import Samples, State
from wqopt.transport.tiles import NO_DOSE


class Frozen:
    """The present flows hold. One response then gives all of Z, for the whole period."""

    reads_ahead_s = 0.0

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
            "response values", (transport.size + steps * len(states)) * boosters, limits.RESPONSE_VALUES, SMALLER
        )
        every_step = Samples.each(states, np.ones(steps, bool))
        first_block = np.where(np.arange(steps) < self._per_block, 0, NO_DOSE)
        pulses = Pulses(transport, start, 1, decay, frozen=True)
        _, response = pulses.advance(held, now + self._edges, first_block, every_step)
        delays = range(0, steps * len(states), self._per_block * len(states))
        entries = int(response.indptr[response.shape[0] - np.array(delays)].sum())
        limits.check("entries in Z", entries, limits.PREDICTION_VALUES, SMALLER)
        # Each later block repeats the first one's response, delayed.
        slabs = [
            sparse.vstack([sparse.csr_array((delay, boosters)), response[: response.shape[0] - delay]], format="csc")
            for delay in delays
        ]
        step = np.repeat(np.arange(steps), np.diff(self._samples.bounds))
        self._Z = sparse.hstack(slabs, format="csc").tocsr()[step * len(states) + place]
