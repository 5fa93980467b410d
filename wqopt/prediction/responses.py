"""y = free + Z u, from pushing unit doses through the kernel."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from wqopt.arrays import Floats, Ints, Sparse
from wqopt.errors import InputError
from wqopt.network.model import Hydraulics
from wqopt.prediction.outputs import Rows
from wqopt.study.control import Control
from wqopt.support import limits
from wqopt.support.durations import LONGEST_S
from wqopt.transport.layout import is_small
from wqopt.transport.model import Transport, multiples
from wqopt.transport.pulses import Pulses
from wqopt.transport.state import Samples, State

SMALLER = "Use a longer controller.block, a shorter controller.horizon, fewer boosters, or fewer model.segments."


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
    beyond: Hydraulics | None = None
    """If some rows lie after the last block: the flows that lead to them, with a step for each period."""

    def at_rows_of(self, other: "Responses") -> "Responses":
        """Other flows cut time into other steps. Each of the other's rows gets the check that comes with it or next."""
        ours, theirs = _in_order(self.rows), _in_order(other.rows)
        order = np.argsort(ours, kind="stable")
        after = np.searchsorted(ours[order], theirs - 1e-3).clip(max=len(order) - 1)
        taken = order[np.where(self.rows.state[order[after]] == other.rows.state, after, after - 1)]
        is_checked = self.rows.state[taken] == other.rows.state  # a tap may draw nothing under these flows
        Z = (sparse.diags_array(1.0 * is_checked) @ self.Z[taken]).tocsr()
        return self._replace(rows=other.rows, Z=Z, free=np.where(is_checked, self.free[taken], other.free))


def _in_order(rows: Rows) -> Floats:
    """A key that sorts rows by their state, and then by time."""
    return rows.state * float(LONGEST_S) + rows.time_s


class Steps(NamedTuple):
    """A horizon's steps. Blocks keep their place on the clock, so the first and the last may be short."""

    edges: Floats
    block_s: Floats
    block: Ints
    """By step."""

    @classmethod
    def of(
        cls, transport: Transport, hydraulics: Hydraulics, now: float, settings: Control, later_s: float = 0.0
    ) -> "Steps":
        """They end so much later than the horizon."""
        edges = transport.edges(hydraulics, now, now + settings.horizon + later_s, settings.block, settings.interval)
        grid = multiples(settings.block, now, edges[-1])
        block_s = np.concatenate([edges[:1], grid[(grid > now + 1e-6) & (grid < edges[-1] - 1e-6)], edges[-1:]])
        return cls(edges, block_s, np.searchsorted(block_s, 0.5 * (edges[:-1] + edges[1:])) - 1)


def most_blocks(settings: Control) -> int:
    """In a horizon, which may begin and end within one."""
    return int(np.ceil(settings.horizon / settings.block)) + 1


def check_size(transport: Transport, typical: Hydraulics, settings: Control) -> None:
    """As if every move reached every state. If that is too much for a large network, a trial finds what they reach."""
    spans = most_blocks(settings)

    def check(pairs: float) -> None:
        limits.check("response values", pairs * spans, limits.RESPONSE_VALUES, SMALLER)
        # Where half of this is enough for a value, whole tiles and pages of memory take the rest.
        limits.check_memory("the responses", 8 * pairs * spans, SMALLER)

    pairs = transport.size * len(transport.boosters)
    try:
        check(pairs)
    except InputError:
        if is_small(transport.network) or not transport.layout.constants.parcel or pairs > limits.RESPONSE_VALUES:
            raise
        trial, edges = Pulses(transport, transport.initial_state(), 1), transport.edges(typical, 0, settings.horizon)
        trial.advance(typical, edges, 0, Samples.none(len(edges) - 1))
        check(trial.held())
