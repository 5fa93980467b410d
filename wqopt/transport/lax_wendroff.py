"""The paper's scheme: fixed segments, numbered from a pipe's start node."""

from wqopt.arrays import Records
from wqopt.transport.primitives import Work, inlined, mix, tight


@inlined
def is_stable(link: Records, dt: float) -> bool:
    return link.speed * dt <= 1 + 1e-9


@inlined
def _segment(link: Records, downstream: int) -> int:
    """The row of the segment that lies `downstream` places from the inflow end."""
    return link.first + (downstream if link.forward else link.cells - 1 - downstream)


@tight
def sweep(x: Work, link: Records, below: int, rate: float, dt: float, spare: int) -> None:
    """c(s) ← ½a(1+a) c(s-1) + (1 - a² + kΔt) c(s) - ½a(1-a) c(s+1), where a is the Courant number.

    The neighbours of the end segments are the nodes, so this runs before any node changes.
    """
    a = link.speed * dt
    behind, here, ahead = 0.5 * a * (1 + a), 1 - a * a + rate * dt, -0.5 * a * (1 - a)
    previous, kept = spare, spare + 1
    mix(x, previous, 0.0, link.up, 1.0)
    for place in range(link.cells):
        row = _segment(link, place)
        mix(x, kept, 0.0, row, 1.0)
        mix(x, row, here, previous, behind)
        mix(x, row, 1.0, _segment(link, place + 1) if place + 1 < link.cells else below, ahead)
        previous, kept = kept, previous


@tight
def deliver(x: Work, link: Records, dt: float, fed: bool) -> float:
    """Give the downstream node its share of the last segment. Return the share that follows the upstream node.

    A pipe too short for the explicit scheme is advanced here, by implicit upwind:
    (1 + a) c'(s) = e^(kΔt) c(s) + a c'(s-1). Unless `fed`, the upstream node's part is left for `feed`.
    """
    share, a = link.weight * link.speed, link.speed * dt
    if link.cells == 0:
        mix(x, link.down, 1.0, link.up, share * fed)
        return share
    through = 0.0
    if not is_stable(link, dt):
        passed = a / (1 + a)
        for place in range(link.cells):
            source = _segment(link, place - 1) if place else link.up
            mix(x, _segment(link, place), link.factor / (1 + a), source, passed if place or fed else 0.0)
        through = 0.0 if fed else passed**link.cells
    mix(x, link.down, 1.0, _segment(link, link.cells - 1), share)
    return share * through


@tight
def feed(x: Work, link: Records, dt: float) -> None:
    if not is_stable(link, dt):
        a, reaching = link.speed * dt, 1.0
        for place in range(link.cells):
            reaching *= a / (1 + a)
            mix(x, _segment(link, place), 1.0, link.up, reaching)
