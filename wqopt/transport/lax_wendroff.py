"""The paper's scheme: fixed segments, numbered from a pipe's start node."""

from wqopt.transport.links import Links
from wqopt.transport.primitives import Work, inlined, mix, tight


@inlined
def is_stable(links: Links, k: int, dt: float) -> bool:
    return links.speed[k] * dt <= 1 + 1e-9


@inlined
def _segment(links: Links, k: int, downstream: int) -> int:
    """The row of the segment that lies `downstream` places from the inflow end."""
    return links.first[k] + (downstream if links.forward[k] else links.cells[k] - 1 - downstream)


@tight
def sweep(x: Work, links: Links, k: int, below: int, rate: float, dt: float, spare: int) -> None:
    """c(s) ← ½a(1+a) c(s-1) + (1 - a² + kΔt) c(s) - ½a(1-a) c(s+1), where a is the Courant number.

    The neighbours of the end segments are the nodes, so this runs before any node changes.
    """
    a = links.speed[k] * dt
    behind, here, ahead = 0.5 * a * (1 + a), 1 - a * a + rate * dt, -0.5 * a * (1 - a)
    previous, kept = spare, spare + 1
    mix(x, previous, 0.0, links.up[k], 1.0)
    for place in range(links.cells[k]):
        row = _segment(links, k, place)
        mix(x, kept, 0.0, row, 1.0)
        mix(x, row, here, previous, behind)
        mix(x, row, 1.0, _segment(links, k, place + 1) if place + 1 < links.cells[k] else below, ahead)
        previous, kept = kept, previous


@tight
def deliver(x: Work, links: Links, k: int, dt: float, fed: bool) -> float:
    """Give the downstream node its share of the last segment. Return the share that follows the upstream node.

    A pipe too short for the explicit scheme is advanced here, by implicit upwind:
    (1 + a) c'(s) = e^(kΔt) c(s) + a c'(s-1). Unless `fed`, the upstream node's part is left for `feed`.
    """
    share, a = links.weight[k] * links.speed[k], links.speed[k] * dt
    if links.cells[k] == 0:
        mix(x, links.down[k], 1.0, links.up[k], share * fed)
        return share
    through = 0.0
    if not is_stable(links, k, dt):
        passed = a / (1 + a)
        for place in range(links.cells[k]):
            source = _segment(links, k, place - 1) if place else links.up[k]
            mix(x, _segment(links, k, place), links.factor[k] / (1 + a), source, passed if place or fed else 0.0)
        through = 0.0 if fed else passed ** links.cells[k]
    mix(x, links.down[k], 1.0, _segment(links, k, links.cells[k] - 1), share)
    return share * through


@tight
def feed(x: Work, links: Links, k: int, dt: float) -> None:
    if not is_stable(links, k, dt):
        a, reaching = links.speed[k] * dt, 1.0
        for place in range(links.cells[k]):
            reaching *= a / (1 + a)
            mix(x, _segment(links, k, place), 1.0, links.up[k], reaching)
