"""Prediction for a linear model, whose responses carry over from one decision to the next.

Blocks keep their place on the clock, so only the steps that are new at the horizon's far end are computed, for all of a
block's decisions at once. The first block shrinks as it passes. So the intervals that are left of it get responses of
their own, and those carry over too. Only the free response starts afresh, since the readings change the state.
"""

import numpy as np

from wqopt.arrays import Floats, Ints
from wqopt.network.model import Hydraulics
from wqopt.prediction.outputs import Outputs, Rows
from wqopt.prediction.plan import DosePlan
from wqopt.prediction.responses import Responses, Steps, most_blocks
from wqopt.prediction.slabs import Slabs, joined
from wqopt.study.control import Control
from wqopt.transport.model import Transport, multiples
from wqopt.transport.pulses import Pulses
from wqopt.transport.state import State
from wqopt.transport.tiles import NO_DOSE

_MOST_PARTS = 4
_SAME_S = 1e-6


class Ring:
    """Unit doses in successive spans of time, followed to the horizon's far end. The spans form a ring."""

    def __init__(self, transport: Transport, state: State, slots: int, decay: float) -> None:
        self._pulses, self._first = Pulses(transport, state, slots, decay), 0
        self._boosters = len(transport.boosters)
        self.Z = Slabs()
        """By row, and by span and booster in order of time."""

    @property
    def end_s(self) -> float:
        return self._pulses.state.time_s

    def has_zones_of(self, state: State) -> bool:
        return np.array_equal(self._pulses.state.pipe_decay, state.pipe_decay)  # type: ignore[arg-type]

    def retire(self, rows: int, spans: int) -> None:
        """Drop the first rows and spans."""
        slots = self._pulses.spans
        for span in range(min(spans, slots)):
            self._pulses.clear((self._first + span) % slots)
        self._first += spans
        self.Z.retire(rows, spans * self._boosters)

    def extend(self, hydraulics: Hydraulics, edges: Floats, rows: Rows, span: Ints | int) -> Floats:
        """`span` is each step's, counted from the first that is kept, or NO_DOSE. Return the rows' trajectory."""
        first, slots = self._first % self._pulses.spans, self._pulses.spans
        slot = np.where(span == NO_DOSE, NO_DOSE, (first + span) % slots)
        levels, Z = self._pulses.advance(hydraulics, edges, slot, rows.samples(edges), first=first)
        self.Z.extend(Z)
        return levels


class Sliding:
    def __init__(self, transport: Transport, outputs: Outputs, settings: Control) -> None:
        self._transport, self._outputs, self._settings = transport, outputs, settings
        self._slots = most_blocks(settings)
        self.reads_ahead_s = max(settings.block - settings.interval, 0.0)
        """For how long after the horizon it can use the flows."""
        self._blocks: Ring | None = None
        self._parts: Ring | None = None
        """Of the first block, from each of `_parts_s` to the next."""
        self._rows, self._parts_s, self._edges = Rows.none(), np.zeros(0), np.zeros(0)
        """The rows reach to the rings' end, and the edges are those of their last steps."""
        self._first_s, self._decay = 0.0, 1.0
        """When the first of the blocks' pulses begins."""

    def forget(self) -> None:
        """The flows have changed, so the responses kept no longer hold."""
        self._blocks = self._parts = None

    def predict(self, state: State, hydraulics: Hydraulics, decay: float, plan: DosePlan) -> Responses:
        steps = Steps.of(self._transport, hydraulics, state.time_s, self._settings)
        if self._blocks and self._shares(steps) and decay == self._decay and self._blocks.has_zones_of(state):
            blocks, free = self._blocks, self._carried_over(self._blocks, state, hydraulics, steps)
        else:
            blocks, free = self._from_scratch(state, hydraulics, steps, decay)
        rows = self._rows.until(steps.edges[-1])
        around = np.zeros((len(steps.block_s) - 1, len(self._transport.boosters)))
        parts = self._parts.Z if self._parts and self._is_within_block(state.time_s) else None
        Z = joined(blocks.Z, parts, around.shape[1], (len(rows.state), around.size))
        within = hydraulics.between(state.time_s, steps.edges[-1])
        return Responses(state, within, steps.edges, steps.block_s, rows, Z, free[: len(rows.state)], around)

    def _shares(self, steps: Steps) -> bool:
        """Whether the earlier of the two ends is an edge of both. Only decisions on the clock's grids have that."""
        end_s = min(self._edges[-1], steps.edges[-1])
        return all((abs(edges[1:] - end_s) < _SAME_S).any() for edges in (self._edges, steps.edges))

    def _is_within_block(self, now: float) -> bool:
        """Whether some of the first block's pulse has passed."""
        return abs(now - self._first_s) >= _SAME_S

    def _from_scratch(self, state: State, hydraulics: Hydraulics, steps: Steps, decay: float) -> tuple[Ring, Floats]:
        self.forget()  # which frees the old responses before the new ones are made
        self._rows, self._first_s, self._decay = self._outputs.rows(hydraulics, steps.edges), state.time_s, decay
        self._blocks, self._edges = Ring(self._transport, state, self._slots, decay), steps.edges
        return self._blocks, self._blocks.extend(hydraulics, steps.edges, self._rows, steps.block)

    def _carried_over(self, blocks: Ring, state: State, hydraulics: Hydraulics, steps: Steps) -> Floats:
        """Return the free response."""
        now = state.time_s
        self._retire(blocks, now)
        if blocks.end_s < steps.edges[-1] - _SAME_S:
            self._extend(blocks, hydraulics, self._for_the_whole_block(hydraulics, steps))
        if self._parts is None and (parts_s := self._parts_of(now, steps.block_s[1])).size:
            return self._split_first_block(state, hydraulics, parts_s)
        samples = self._rows.until(steps.edges[-1]).samples(steps.edges)
        return self._transport.advance(state.copy(), hydraulics, steps.edges, 0.0, samples, decay=self._decay)[:, 0]

    def _for_the_whole_block(self, hydraulics: Hydraulics, steps: Steps) -> Steps:
        """On to the horizon of the first block's last decision."""
        now, end_s = steps.block_s[:2]
        later_s = max(end_s - self._settings.interval - now, 0.0)
        return Steps.of(self._transport, hydraulics, now, self._settings, later_s) if later_s else steps

    def _retire(self, blocks: Ring, now: float) -> None:
        block_s, kept = self._settings.block, self._rows.after(now)
        passed = len(self._rows.state) - len(kept.state)
        ended = int((now + _SAME_S) // block_s - (self._first_s + _SAME_S) // block_s)
        blocks.retire(passed, ended)
        if ended:
            self._first_s = (now + _SAME_S) // block_s * block_s
        (starting,) = (abs(self._parts_s - now) < _SAME_S).nonzero()
        if self._parts and starting.size:
            self._parts.retire(passed, int(starting[0]))
            self._parts_s = self._parts_s[starting[0] :]
        else:
            self._parts = None
        self._rows = kept

    def _extend(self, blocks: Ring, hydraulics: Hydraulics, steps: Steps) -> None:
        known = int(np.searchsorted(steps.edges, blocks.end_s - _SAME_S))
        self._edges = edges = steps.edges[known:]
        rows = self._outputs.rows(hydraulics, edges)
        blocks.extend(hydraulics, edges, rows, steps.block[known:])
        if self._parts and steps.block[known] > 0:
            self._parts.extend(hydraulics, edges, rows, NO_DOSE)
        else:
            self._parts = None
        self._rows = self._rows.extended(rows)

    def _parts_of(self, now: float, end_s: float) -> Floats:
        """When each part of the first block begins. None is needed before some of that block has passed."""
        grid = multiples(self._settings.interval, now, end_s)
        later_s = grid[(grid > now + _SAME_S) & (grid < end_s - _SAME_S)]
        return (np.r_[now, later_s] if self._is_within_block(now) else later_s)[:_MOST_PARTS]

    def _split_first_block(self, state: State, hydraulics: Hydraulics, parts_s: Floats) -> Floats:
        """Return the free response. The last part is all that is left after the others."""
        now, settings = state.time_s, self._settings
        steps = Steps.of(self._transport, hydraulics, now, settings, self._edges[-1] - now - settings.horizon)
        middles_s = 0.5 * (steps.edges[:-1] + steps.edges[1:])
        part = np.where(steps.block == 0, np.searchsorted(parts_s, middles_s) - 1, NO_DOSE)
        self._parts, self._parts_s = Ring(self._transport, state, len(parts_s), self._decay), parts_s
        return self._parts.extend(hydraulics, steps.edges, self._rows, part)
