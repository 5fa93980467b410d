"""The parcel scheme for the slow links, which in a city are nearly all.

What leaves one in a step was in it before. So they need no order: all give their water first, and all take theirs last.
`plan` is `parcel.carry`'s arithmetic without its branches, which the compiler turns into vector operations.
"""

from typing import NamedTuple

import numpy as np

from wqopt.arrays import Floats, Ints
from wqopt.transport.links import Links
from wqopt.transport.parcel import TINY, following
from wqopt.transport.primitives import Work, add, expect, mix, mix_often, tight

_AHEAD = 12
FADED = 1e-9
"""The least scale. Stored values grow by its inverse, and may be in single precision."""


class Moves(NamedTuple):
    """One step, by link. For a link that is not slow it changes nothing."""

    head: Ints
    """The row that water enters."""
    last: Ints
    """The row that it leaves. If that runs empty, it leaves the one `beyond`, and enters this."""
    beyond: Ints
    from_last: Floats
    from_beyond: Floats
    kept_in_head: Floats
    into_head: Floats
    into_last: Floats


def empty_moves(links: int) -> Moves:
    return Moves._make([*np.empty((3, links), np.uint32), *np.empty((5, links))])


@tight
def decay(x: Work, links: Links) -> None:
    """Of every link, slow or not."""
    scale, faded = links.scale, 0
    for k in range(len(scale)):
        scale[k] *= links.factor[k]
        faded += (scale[k] <= FADED) | (scale[k] >= 1 / FADED)
    for k in range(len(scale) if faded else 0):
        if not FADED < scale[k] < 1 / FADED:
            for row in range(links.first[k], links.first[k] + links.cells[k] + 1):
                mix(x, row, scale[k], row, 0.0)
            scale[k] = 1.0


@tight
def _plan_rows(links: Links, moves: Moves) -> None:
    for k in range(len(links.fill)):
        first, cells, head, forward = links.first[k], links.cells[k], links.head[k], links.forward[k]
        last = following(head, cells, forward)
        moves.head[k], moves.last[k] = first + head, first + last
        moves.beyond[k] = first + following(last, cells, forward)


@tight
def _plan_shares(links: Links, moves: Moves, dt: float) -> None:
    per_dt = 1 / dt
    for k in range(len(links.fill)):
        fill, scale = links.fill[k], links.scale[k]
        moved, stored = links.speed[k] * dt * links.is_slow[k], links.weight[k] * per_dt * scale
        topping = min(moved, 1 - fill)
        rest, crossed = moved - topping, moved >= 1 - fill + TINY
        staying = max(fill - rest * (links.cells[k] == 1), 0.0)  # there the head is also the next to leave
        share, entering = topping / (staying + topping + TINY), 1 / scale
        moves.from_last[k], moves.from_beyond[k] = stored * topping, stored * rest
        moves.kept_in_head[k], moves.into_head[k] = max(1 - share, 0.0), share * entering
        moves.into_last[k] = entering * crossed
        links.fill[k] = rest if crossed else fill + moved


@tight
def plan(links: Links, moves: Moves, dt: float) -> None:
    """Work out the step's moves, and turn the rings as they will be after it.

    It takes three loops: one would write to too many arrays for the compiler to check that none overlap.
    """
    _plan_rows(links, moves)
    _plan_shares(links, moves, dt)
    for k in range(len(links.fill)):
        head, last = np.int64(moves.head[k]), np.int64(moves.last[k])
        links.head[k] = (last if moves.into_last[k] else head) - links.first[k]


@tight
def give(x: Work, down: Ints, moves: Moves) -> None:
    for k in range(len(down)):
        expect(x, moves.last[min(k + _AHEAD, len(down) - 1)])
        add(x, down[k], moves.last[k], moves.from_last[k], moves.beyond[k], moves.from_beyond[k])


@tight
def take(x: Work, up: Ints, moves: Moves) -> None:
    for k in range(len(up)):
        expect(x, moves.head[min(k + _AHEAD, len(up) - 1)])
        source, into_last = up[k], moves.into_last[k]
        mix_often(x, moves.head[k], moves.kept_in_head[k], source, moves.into_head[k])
        mix_often(x, moves.last[k], into_last == 0, source, into_last)
