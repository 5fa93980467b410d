"""EPANET's four tank models.

A tank's step has two halves, so that a loop through it can be solved between them. `release` leaves in the tank's
node what its old contents give to the outflow, and returns the share that the inflow gives. `store` adds that share,
and keeps the rest. FIFO and LIFO tanks hold their water in a ring of equal cells, from position `tail` upwards.
Their code is compiled only with `queues`.
"""

import math

from wqopt.arrays import Records
from wqopt.network.model import FIFO, LIFO, TWO_COMPARTMENTS
from wqopt.transport.primitives import Needed, Work, inlined, mix, tight


@inlined
def cell_m3(tank: Records) -> float:
    return tank.max_m3 / (tank.cells - 2)  # two spare cells keep the ends of a full ring apart


@tight
def _draw(x: Work, tank: Records, low: float, high: float, gain: float) -> None:
    """Add `gain` for each cell's worth of the water between two positions to the tank's node."""
    for cell in range(math.floor(low), math.ceil(high)):
        overlap = min(high, cell + 1) - max(low, cell)
        mix(x, tank.node, 1.0, tank.first + cell % tank.cells, gain * overlap)


@tight
def _pour(x: Work, tank: Records, inlet: int, added_m3: float) -> None:
    low = tank.tail + tank.volume_m3 / cell_m3(tank)
    high = low + added_m3 / cell_m3(tank)
    for cell in range(math.floor(low), math.ceil(high)):
        old, new = max(low - max(tank.tail, cell), 0.0), min(high, cell + 1) - max(low, cell)
        if new > 0:
            mix(x, tank.first + cell % tank.cells, old / (old + new), inlet, new / (old + new))
    tank.volume_m3 += added_m3


@inlined
def _discard_oldest(tank: Records, volume_m3: float) -> None:
    tank.tail = (tank.tail + volume_m3 / cell_m3(tank)) % tank.cells
    tank.volume_m3 -= volume_m3


@inlined
def _fifo_volumes(tank: Records, dt: float) -> tuple[float, float, float]:
    """What leaves, overflow included, and how much of that is old water and new."""
    entering = tank.inflow * dt
    leaving = max(tank.outflow * dt, tank.volume_m3 + entering - tank.max_m3)
    old = min(leaving, tank.volume_m3)
    return leaving, old, min(leaving - old, entering)


@tight
def release(x: Work, tank: Records, dt: float, queues: Needed) -> float:
    node, entering, net = tank.node, tank.inflow * dt, (tank.inflow - tank.outflow) * dt
    if queues is not None and tank.mixing == FIFO:
        _, old, new = _fifo_volumes(tank, dt)
        if old + new == 0:
            if tank.volume_m3 > 0:
                mix(x, node, 0.0, tank.first + int(tank.tail) % tank.cells, 1.0)
            return 0.0
        mix(x, node, 0.0, node, 0.0)
        _draw(x, tank, tank.tail, tank.tail + old / cell_m3(tank), cell_m3(tank) / (old + new))
        return new / (old + new)
    if queues is not None and tank.mixing == LIFO:
        top, old = tank.tail + tank.volume_m3 / cell_m3(tank), min(max(-net, 0.0), tank.volume_m3)
        if old + entering == 0:
            if tank.volume_m3 > 0:
                mix(x, node, 0.0, tank.first + (math.ceil(top) - 1) % tank.cells, 1.0)
            return 0.0
        mix(x, node, 0.0, node, 0.0)
        _draw(x, tank, top - old / cell_m3(tank), top, cell_m3(tank) / (old + entering))
        return entering / (old + entering)
    returned = min(max(-net, 0.0), tank.stagnant_m3) if tank.mixing == TWO_COMPARTMENTS else 0.0
    total = tank.volume_m3 + entering + returned
    if total == 0:
        return 0.0
    mix(x, node, tank.volume_m3 / total, tank.first if returned else node, returned / total)
    return entering / total


@tight
def store(x: Work, tank: Records, inlet: int, through: float, dt: float, queues: Needed) -> None:
    mix(x, tank.node, 1.0, inlet, through)
    entering, net = tank.inflow * dt, (tank.inflow - tank.outflow) * dt
    if queues is not None and tank.mixing == FIFO:
        _, old, new = _fifo_volumes(tank, dt)
        _discard_oldest(tank, old)
        _pour(x, tank, inlet, entering - new)
    elif queues is not None and tank.mixing == LIFO and net > 0:
        _discard_oldest(tank, min(max(tank.volume_m3 + net - tank.max_m3, 0.0), tank.volume_m3))
        _pour(x, tank, inlet, min(net, tank.max_m3))
    else:
        volume = tank.volume_m3 + net
        if tank.mixing == TWO_COMPARTMENTS:
            passed = max(volume - tank.zone_m3, 0.0) if net > 0 else -min(-net, tank.stagnant_m3)
            if passed > 0:
                share = passed / (tank.stagnant_m3 + passed)
                mix(x, tank.first, 1 - share, tank.node, share)
            tank.stagnant_m3 = min(tank.stagnant_m3 + passed, tank.max_m3 - tank.zone_m3)
            volume -= passed
        tank.volume_m3 = min(max(volume, 0.0), tank.zone_m3)
