"""The parcel scheme: cells that move with the water, in a ring (see LINK in layout.py)."""

from numba import uint64

from wqopt.arrays import Ints, Records
from wqopt.transport.primitives import Work, add, inlined, mix, tight

_EMPTY = 1e-9
_TINY = 1e-300


@inlined
def following(link: Records, slot: int) -> int:
    """The next slot to become the head, which is the one that water leaves now."""
    onward = 0 if slot == link.cells else slot + 1
    back = link.cells if slot == 0 else slot - 1
    return onward if link.forward else back


@inlined
def reverse(link: Records) -> None:
    link.head = following(link, link.head)
    link.fill = 1 - link.fill
    link.forward = 1 - link.forward


@inlined
def carry(x: Work, link: Records, down: int, dt: float, per_dt: float) -> None:
    """Push one step's water in at the head; add what that pushes out of the tail to row `down`.

    The usual move is a cell at most, and takes no branch: which way one went could not be predicted.
    """
    up, first, head, fill = link.up, link.first, link.head, link.fill
    moved, weight = link.speed * dt, link.weight * per_dt
    if link.cells == 0:
        mix(x, down, 1.0, up, weight * moved)
        return
    stored, entering = weight * link.scale, 1 / link.scale
    displaced = min(moved, link.cells)  # what the pipe cannot hold passes straight through
    topping = min(displaced, 1 - fill)
    rest, crossed = displaced - topping, displaced >= 1 - fill
    last = following(link, head)
    beyond = following(link, last)
    leaving = stored * topping
    while rest > 1:  # whole cells go out, and come back as new water
        mix(x, down, 1.0, first + last, leaving)
        mix(x, first + last, 0.0, up, entering)
        last, beyond, leaving, rest = beyond, following(link, beyond), stored, rest - 1
    add(x, down, up, weight * (moved - displaced), first + last, leaving, first + beyond, stored * rest)
    staying = max(fill - rest * (beyond == head), 0.0)  # a flush ends by taking old water out of the head
    share = topping / (staying + topping + _TINY)
    mix(x, first + head, max(1 - share, 0.0), up, share * entering)
    mix(x, first + last, 1.0 - crossed, up, entering * crossed)
    link.head, link.fill = head + (last - head) * crossed, rest + (fill + displaced) * (1 - crossed)


@tight
def carry_all(x: Work, links: Records, order: Ints, start: int, stop: int, dt: float) -> None:
    per_dt = 1 / dt
    for position in range(uint64(start), uint64(stop)):
        link = links[order[position]]
        carry(x, link, link.down, dt, per_dt)


@tight
def peek(x: Work, link: Records, dt: float) -> float:
    """Give the downstream node only the stored water that leaves; return the share of it that passes through."""
    moved, weight = link.speed * dt, link.weight / dt
    left, slot, held = min(moved, link.cells), link.head, 1 - link.fill
    while left > 0:
        slot = following(link, slot)
        mix(x, link.down, 1.0, link.first + slot, weight * link.scale * min(left, held))
        left, held = left - held, 1.0
    return weight * max(moved - link.cells, 0.0)


@inlined
def end_row(link: Records, at_start: bool) -> int:
    """The row of the water next to the link's start node, or its end node."""
    if at_start == bool(link.forward):
        slot = link.head
        if link.fill < _EMPTY:
            slot = (slot + (link.cells if link.forward else 1)) % (link.cells + 1)
    else:
        slot = following(link, link.head)
        if link.fill > 1 - _EMPTY:
            slot = following(link, slot)
    return link.first + slot


@inlined
def fullness(link: Records, slot: int) -> float:
    if slot == link.head:
        return link.fill
    return 1 - link.fill if slot == following(link, link.head) else 1.0
