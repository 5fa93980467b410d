"""y = free + Z u, from pushing unit doses through the kernel."""

from typing import NamedTuple

import numpy as np

from wqopt.arrays import Floats, Ints, Sparse
from wqopt.network.model import Hydraulics
from wqopt.prediction.outputs import Rows
from wqopt.study.control import Control
from wqopt.support import limits
from wqopt.transport.model import State, Transport, multiples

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


class Steps(NamedTuple):
    """A horizon's steps. Blocks keep their place on the clock, so the first and the last may be short."""

    edges: Floats
    block_s: Floats
    block: Ints
    """By step."""

    @classmethod
    def of(cls, transport: Transport, hydraulics: Hydraulics, now: float, settings: Control) -> "Steps":
        edges = transport.edges(hydraulics, now, now + settings.horizon, settings.block, settings.interval)
        grid = multiples(settings.block, now, edges[-1])
        block_s = np.r_[now, grid[(grid > now + 1e-6) & (grid < edges[-1] - 1e-6)], edges[-1]]
        return cls(edges, block_s, np.searchsorted(block_s, 0.5 * (edges[:-1] + edges[1:])) - 1)


def check_size(transport: Transport, settings: Control) -> None:
    """As if every move reached every state."""
    values = transport.size * (np.ceil(settings.horizon / settings.block) + 1) * len(transport.boosters)
    limits.check("response values", values, limits.RESPONSE_VALUES, SMALLER)
    limits.check_memory("the responses", 8 * values, SMALLER)
