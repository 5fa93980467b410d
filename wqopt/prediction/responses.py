"""y = free + Z u, from pushing unit doses through the kernel."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from wqopt.arrays import Floats, Ints, Sparse
from wqopt.network.model import Hydraulics
from wqopt.prediction.outputs import Rows
from wqopt.study.control import Control
from wqopt.support import limits
from wqopt.transport.model import Samples, State, Transport, multiples

NEGLIGIBLE = 1e-9
"""Responses below this many mg/L for a unit dose are left out of Z."""
_STAGES = 8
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


def significant(responses: Floats, negligible: float = NEGLIGIBLE) -> Sparse:
    keep = np.abs(responses) > negligible
    starts = np.r_[0, np.cumsum(np.count_nonzero(keep, axis=1))].astype(np.int32)
    places = np.flatnonzero(keep)
    columns = (places % max(responses.shape[1], 1)).astype(np.int32)
    return sparse.csr_array((responses[keep], columns, starts), shape=responses.shape)


def check_size(transport: Transport, settings: Control) -> None:
    values = transport.size * (np.ceil(settings.horizon / settings.block) + 1) * len(transport.boosters)
    limits.check("response values", values, limits.RESPONSE_VALUES, SMALLER)
    limits.check_memory("the responses", 8 * values, SMALLER)


def pushed(
    transport: Transport,
    state: State,
    hydraulics: Hydraulics,
    edges: Floats,
    rows: Rows,
    group: Ints,
    doses: Floats,
    decay: float,
) -> tuple[Floats, Sparse]:
    """The rows' trajectory under `doses`, which are by step, and their responses to a unit more in each group of steps.

    `group` counts up from 0, and is -1 for no dose. A group needs no columns until it begins, so the state is widened
    in stages.
    """
    boosters, (bounds, states) = len(transport.boosters), rows.samples(edges)
    begun = np.maximum.accumulate(group) + 1
    moves = begun[-1] * boosters
    limits.check("entries in Z", len(states) * moves / _STAGES, limits.PREDICTION_VALUES, SMALLER)
    levels, slabs = [], []
    stage = (begun - 1) * _STAGES // begun[-1]
    for first, last in pairwise(np.flatnonzero(np.diff(np.r_[-1, stage, -1]))):
        state.x = state.widened(begun[last - 1] * boosters).x
        samples = Samples(bounds[first : last + 1] - bounds[first], states[bounds[first] : bounds[last]])
        columns = np.maximum(1 + group[first:last] * boosters, 0)
        out = transport.advance(
            state, hydraulics, edges[first : last + 1], doses[first:last], samples, decay=decay, columns=columns
        )
        levels.append(out[:, 0].copy())
        slabs.append(significant(out[:, 1:]))
        slabs[-1].resize(len(out), moves)
    return np.concatenate(levels), sparse.vstack(slabs, format="csr")
