"""Prediction for a linear model, whose responses carry over from one decision to the next.

Blocks keep their place on the clock, so only the steps that are new at the horizon's far end are computed. The first
block shrinks as it passes. At its second decision, the intervals that are left of it get responses of their own, and
those carry over too. Only the free response starts afresh each time, since the readings change the state.
"""

import numpy as np
from scipy import sparse

from wqopt.arrays import Floats, Ints, Sparse
from wqopt.network.model import Hydraulics
from wqopt.prediction.outputs import Outputs, Rows
from wqopt.prediction.plan import DosePlan
from wqopt.prediction.responses import Responses, Steps, check_size, pushed, significant
from wqopt.study.control import Control
from wqopt.transport.model import State, Transport, multiples

_MOST_PARTS = 4
_SAME_S = 1e-6


class Pulses:
    """Unit doses in successive spans of time, followed to the horizon's far end. Their columns form a ring."""

    def __init__(self, transport: Transport, far: State, Z: Sparse, slots: int, decay: float) -> None:
        """`far` and `Z` have columns for the first spans, and there can be as many as `slots` at a time."""
        self._transport, self._slots, self._decay = transport, slots, decay
        self._boosters, self._first = len(transport.boosters), 0
        self.far = far if far.x.shape[1] > slots * self._boosters else far.widened(slots * self._boosters)
        self.Z = Z
        """By row, and by span and booster in order of time."""
        Z.resize(Z.shape[0], slots * self._boosters)

    def retire(self, rows: int, spans: int) -> None:
        """Drop the first rows and spans."""
        boosters, width = self._boosters, self.Z.shape[1]
        for span in range(min(spans, self._slots)):
            column = 1 + (self._first + span) % self._slots * boosters
            self.far.x[:, column : column + boosters] = 0
        self._first += spans
        self.Z = self.Z[rows:, min(spans * boosters, width) :] if spans else self.Z[rows:]
        self.Z.resize(self.Z.shape[0], width)

    def extend(self, hydraulics: Hydraulics, edges: Floats, rows: Rows, span: Ints | None) -> None:
        """`span` is each step's, counted from the first that is kept; None if the doses have ended."""
        columns = 0 if span is None else 1 + (self._first + span) % self._slots * self._boosters
        ring = self._transport.advance(
            self.far, hydraulics, edges, 0.0, rows.samples(edges), decay=self._decay, columns=columns
        )
        in_order = np.roll(ring[:, 1:], -(self._first % self._slots) * self._boosters, axis=1)
        self.Z = sparse.vstack([self.Z, significant(in_order)], format="csr")


class Sliding:
    def __init__(self, transport: Transport, outputs: Outputs, settings: Control) -> None:
        self._transport, self._outputs, self._settings = transport, outputs, settings
        check_size(transport, settings)
        self._slots = int(np.ceil(settings.horizon / settings.block)) + 1
        self._blocks: Pulses | None = None
        self._parts: Pulses | None = None
        """Of the first block, from each of `_parts_s` to the next."""
        self._rows, self._parts_s = Rows.none(), np.zeros(0)
        self._first_s, self._decay = 0.0, 1.0
        """When the first of the blocks' pulses begins."""

    def forget(self) -> None:
        """The flows have changed, so the responses kept no longer hold."""
        self._blocks = self._parts = None

    def predict(self, state: State, hydraulics: Hydraulics, decay: float, plan: DosePlan) -> Responses:
        steps = Steps.of(self._transport, hydraulics, state.time_s, self._settings)
        # Steps are cut on the clock's grids, so only decisions on them share their steps.
        is_known = self._blocks and (abs(steps.edges[1:] - self._blocks.far.time_s) < _SAME_S).any()
        if self._blocks and is_known and decay == self._decay:
            free, Z = self._carried_over(self._blocks, state, hydraulics, steps)
        else:
            free, Z = self._from_scratch(state, hydraulics, steps, decay)
        around = np.zeros((len(steps.block_s) - 1, len(self._transport.boosters)))
        Z = Z.copy()
        Z.resize(len(free), around.size)
        return Responses(state, hydraulics, steps.edges, steps.block_s, self._rows, Z, free, around)

    def _pulses(
        self, state: State, hydraulics: Hydraulics, edges: Floats, span: Ints, slots: int
    ) -> tuple[Floats, Pulses]:
        """With the free response."""
        far, nothing = state.copy(), np.zeros((len(span), len(self._transport.boosters)))
        free, Z = pushed(self._transport, far, hydraulics, edges, self._rows, span, nothing, self._decay)
        return free, Pulses(self._transport, far, Z, slots, self._decay)

    def _from_scratch(self, state: State, hydraulics: Hydraulics, steps: Steps, decay: float) -> tuple[Floats, Sparse]:
        self.forget()  # which frees the old responses before the new ones are made
        self._rows, self._first_s, self._decay = self._outputs.rows(hydraulics, steps.edges), state.time_s, decay
        free, self._blocks = self._pulses(state, hydraulics, steps.edges, steps.block, self._slots)
        return free, self._blocks.Z

    def _carried_over(
        self, blocks: Pulses, state: State, hydraulics: Hydraulics, steps: Steps
    ) -> tuple[Floats, Sparse]:
        now, boosters = state.time_s, len(self._transport.boosters)
        self._retire(blocks, now)
        self._extend(blocks, hydraulics, steps)
        is_whole = abs(now - self._first_s) < _SAME_S
        if not is_whole and self._parts is None:
            free = self._split_first_block(state, hydraulics, steps)
        else:
            samples = self._rows.samples(steps.edges)
            free = self._transport.advance(state.copy(), hydraulics, steps.edges, 0.0, samples, decay=self._decay)[:, 0]
        if is_whole or self._parts is None:
            return free, blocks.Z
        together = sparse.vstack([sparse.eye_array(boosters)] * (self._parts.Z.shape[1] // boosters), format="csr")
        return free, sparse.hstack([self._parts.Z @ together, blocks.Z[:, boosters:]], format="csr")

    def _retire(self, blocks: Pulses, now: float) -> None:
        block_s, kept = self._settings.block, self._rows.after(now)
        passed = len(self._rows.state) - len(kept.state)
        ended = int((now + _SAME_S) // block_s - (self._first_s + _SAME_S) // block_s)
        blocks.retire(passed, ended)
        if ended:
            self._first_s = (now + _SAME_S) // block_s * block_s
        starting = np.flatnonzero(abs(self._parts_s - now) < _SAME_S)
        if self._parts and starting.size:
            self._parts.retire(passed, int(starting[0]))
            self._parts_s = self._parts_s[starting[0] :]
        else:
            self._parts = None
        self._rows = kept

    def _extend(self, blocks: Pulses, hydraulics: Hydraulics, steps: Steps) -> None:
        known = int(np.searchsorted(steps.edges, blocks.far.time_s - _SAME_S))
        if known == len(steps.block):
            return
        edges = steps.edges[known:]
        rows = self._outputs.rows(hydraulics, edges)
        blocks.extend(hydraulics, edges, rows, steps.block[known:])
        if self._parts and steps.block[known] > 0:
            self._parts.extend(hydraulics, edges, rows, None)
        else:
            self._parts = None
        self._rows = self._rows.extended(rows)

    def _split_first_block(self, state: State, hydraulics: Hydraulics, steps: Steps) -> Floats:
        """Return the free response. The last part is all that is left after the others."""
        now, end_s = steps.block_s[:2]
        grid = multiples(self._settings.interval, now, end_s)
        self._parts_s = np.r_[now, grid[(grid > now + _SAME_S) & (grid < end_s - _SAME_S)]][:_MOST_PARTS]
        middles_s = 0.5 * (steps.edges[:-1] + steps.edges[1:])
        part = np.where(steps.block == 0, np.searchsorted(self._parts_s, middles_s) - 1, -1)
        free, self._parts = self._pulses(state, hydraulics, steps.edges, part, len(self._parts_s))
        return free
