"""The parcel scheme: cells that move with the water, in a ring (see LINK in layout.py). Here, one link at a time."""

from numba import uint64

from wqopt.arrays import Ints
from wqopt.transport.links import Links
from wqopt.transport.primitives import Work, add, inlined, mix, mix_often, tight

_EMPTY = 1e-9
TINY = 1e-200


@inlined
def following(slot: int, cells: int, forward: int) -> int:
    """The next slot to become the head, which is the one that water leaves now."""
    beside = slot + 2 * forward - 1
    wrapped = cells if beside < 0 else beside
    return 0 if beside > cells else wrapped


@inlined
def reverse(links: Links, k: int) -> None:
    links.head[k] = following(links.head[k], links.cells[k], links.forward[k])
    links.fill[k] = 1 - links.fill[k]
    links.forward[k] = 1 - links.forward[k]


@inlined
def carry(x: Work, links: Links, link: int, down: int, dt: float, per_dt: float) -> None:
    """Push one step's water in at the head; add what that pushes out of the tail to row `down`."""
    k = uint64(link)
    up, cells = links.up[k], links.cells[k]
    moved, weight = links.speed[k] * dt, links.weight[k] * per_dt
    displaced = min(moved, cells)
    mix_often(x, down, 1.0, up, weight * (moved - displaced))  # what the pipe cannot hold passes straight through
    if cells == 0:
        return
    first, head, forward, fill = links.first[k], links.head[k], links.forward[k], links.fill[k]
    stored, entering = weight * links.scale[k], 1 / links.scale[k]
    topping = min(displaced, 1 - fill)
    rest, crossed = displaced - topping, displaced >= 1 - fill
    last = following(head, cells, forward)
    beyond = following(last, cells, forward)
    leaving = stored * topping
    while rest > 1:  # whole cells go out, and come back as new water
        mix(x, down, 1.0, first + last, leaving)
        mix(x, first + last, 0.0, up, entering)
        last, beyond, leaving, rest = beyond, following(beyond, cells, forward), stored, rest - 1
    add(x, down, first + last, leaving, first + beyond, stored * rest)
    staying = max(fill - rest * (beyond == head), 0.0)  # a flush ends by taking old water out of the head
    share = topping / (staying + topping + TINY)
    mix_often(x, first + head, max(1 - share, 0.0), up, share * entering)
    mix_often(x, first + last, 1.0 - crossed, up, entering * crossed)
    links.head[k], links.fill[k] = head + (last - head) * crossed, rest + (fill + displaced) * (1 - crossed)


@tight
def carry_all(x: Work, links: Links, order: Ints, start: int, stop: int, dt: float) -> None:
    per_dt = 1 / dt
    for position in range(uint64(start), uint64(stop)):
        k = order[position]
        carry(x, links, k, links.down[k], dt, per_dt)


@tight
def peek(x: Work, links: Links, k: int, dt: float) -> float:
    """Give the downstream node only the stored water that leaves; return the share of it that passes through."""
    moved, weight, cells = links.speed[k] * dt, links.weight[k] / dt, links.cells[k]
    left, slot, held = min(moved, cells), links.head[k], 1 - links.fill[k]
    while left > 0:
        slot = following(slot, cells, links.forward[k])
        mix(x, links.down[k], 1.0, links.first[k] + slot, weight * links.scale[k] * min(left, held))
        left, held = left - held, 1.0
    return weight * max(moved - cells, 0.0)


@inlined
def end_row(links: Links, k: int, at_start: bool) -> int:
    """The row of the water next to the link's start node, or its end node."""
    slot, cells, forward = links.head[k], links.cells[k], links.forward[k]
    if at_start != bool(forward):
        slot = following(slot, cells, forward)
        if links.fill[k] > 1 - _EMPTY:
            slot = following(slot, cells, forward)
    elif links.fill[k] < _EMPTY:
        slot = following(slot, cells, 1 - forward)
    return links.first[k] + slot


@inlined
def fullness(links: Links, k: int, slot: int) -> float:
    if slot == links.head[k]:
        return links.fill[k]
    return 1 - links.fill[k] if slot == following(links.head[k], links.cells[k], links.forward[k]) else 1.0
