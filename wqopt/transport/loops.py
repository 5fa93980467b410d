"""Recirculation: water that goes round a loop within one step makes the nodes' balances simultaneous."""

import numpy as np

from wqopt.arrays import Floats, Ints, Records
from wqopt.network.model import TANK
from wqopt.transport import lax_wendroff, parcel
from wqopt.transport.layout import HOLD, Constants
from wqopt.transport.links import Links
from wqopt.transport.primitives import Needed, Work, allocating, inlined, mix, mix_one, tight, value
from wqopt.transport.routing import Route
from wqopt.transport.tanks import release, store

_CLOSED = 1e-12


@inlined
def _hold(x: Work, row: int, setpoint: Records, one: int, gain: float) -> bool:
    """Top a row up to its setpoint if `gain` times it is below. A booster at the same node doses on top of that."""
    if setpoint.level == 0:
        return False
    wanted = (setpoint.level + setpoint.gain * value(x, setpoint.dose)) / gain - value(x, row)
    if wanted <= 0:
        return False
    left = setpoint.most - setpoint.added
    setpoint.added += min(wanted, left)
    if wanted > left:
        mix(x, row, 1.0, one, left)
        return False
    mix(x, row, gain, one, 0.0)  # the other species go round the loop as they are
    mix_one(x, row, 0.0, one, setpoint.level)
    mix(x, row, 1.0, setpoint.dose, setpoint.gain)
    return True


@tight
def finish(
    x: Work, node: Records, tanks: Records, through: float, setpoint: Records, one: int, dt: float, queues: Needed
) -> None:
    """Complete a tank or a setpoint, once everything has flowed into it."""
    if node.kind == TANK:
        tank = tanks[node.tank]
        store(x, tank, node.inlet, through, dt, queues)
        if node.outlet != tank.node:
            mix(x, node.outlet, 1.0, tank.node, 1.0)
    _hold(x, node.outlet, setpoint, one, 1.0)


@allocating
def solve_loop(
    x: Work,
    route: Route,
    stop: Records,
    nodes: Records,
    links: Links,
    tanks: Records,
    setpoints: Records,
    constants: Constants,
    dt: float,
    parcels: Needed,
    segments: Needed,
) -> None:
    position, count = stop.position, stop.links
    place, size = stop.place, stop.nodes
    inside, members = route.order[position : position + count], route.visited[place : place + size]
    local, rows = route.waiting, np.empty(size, np.int64)
    through = np.ones(size)
    for i in range(size):
        node = nodes[members[i]]
        local[members[i]], rows[i] = i, node.inlet
        if node.kind == TANK:
            through[i] = release(x, tanks[node.tank], dt, True)
    # The inlets' concentrations solve v = known + P v, and x holds the known part.
    source, target, passing = np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count)
    for j in range(count):
        k = inside[j]
        upstream = route.source[k]
        share = 0.0
        if parcels is not None:
            share = parcel.peek(x, links, k, dt)
        if segments is not None:
            share = lax_wendroff.deliver(x, links, k, dt, False)
        if nodes[upstream].kind == TANK:
            mix(x, links.down[k], 1.0, upstream, share)
            mix(x, links.down[k], 1.0, links.up[k], share * (links.up[k] != upstream))
        source[j], target[j] = local[upstream], local[route.target[k]]
        passing[j] = share * through[source[j]]
    floors = np.empty(size, HOLD)
    for i in range(size):
        floors[i] = setpoints[members[i]]
        floors[i].level *= nodes[members[i]].kind != TANK
    _substitute(x, rows, source, target, passing, floors, constants.one)
    for i in range(size):
        setpoints[members[i]].added = floors[i].added
        finish(x, nodes[members[i]], tanks, through[i], setpoints[members[i]], constants.one, dt, True)
    for k in inside:
        if parcels is not None:
            parcel.carry(x, links, k, constants.sink, dt, 1 / dt)
        if segments is not None:
            lax_wendroff.feed(x, links, k, dt)


@allocating
def _substitute(x: Work, rows: Ints, source: Ints, target: Ints, passing: Floats, floors: Records, one: int) -> None:
    """Pass on every inlet that waits for no other. Most pipes hold more than a step's water, so few are left."""
    waiting = np.zeros(len(rows), np.int64)
    for j in range(len(passing)):
        waiting[target[j]] += passing[j] > 0
    progress = True
    while progress:
        progress = False
        for j in range(len(passing) - 1, -1, -1):  # the links were gathered going upstream
            if passing[j] > 0 and waiting[source[j]] == 0:
                _hold(x, rows[source[j]], floors[source[j]], one, 1.0)
                mix(x, rows[target[j]], 1.0, rows[source[j]], passing[j])
                passing[j], progress = 0.0, True
                waiting[target[j]] -= 1
    core, core_floors = np.empty(len(rows), np.int64), np.empty(len(rows), HOLD)
    size = 0
    for i in range(len(rows)):
        if waiting[i]:
            core[i], rows[size], core_floors[size] = size, rows[i], floors[i]
            size += 1
    matrix = np.zeros((size, size))
    for j in range(len(passing)):
        if passing[j] > 0:
            matrix[core[target[j]], core[source[j]]] += passing[j]
    _eliminate(x, rows, matrix, core_floors, one)
    for i in range(len(rows)):
        if waiting[i]:
            floors[i].added = core_floors[core[i]].added


@tight
def _eliminate(x: Work, rows: Ints, matrix: Floats, floors: Records, one: int) -> None:
    """Gauss-Jordan on v = x + matrix · v. Its weights stay positive, so it needs no pivoting."""
    size = len(matrix)
    for pass_ in range(2):  # setpoints last: by then each depends on itself and other setpoints alone
        for i in range(size):
            if (floors[i].level > 0) != bool(pass_):
                continue
            gain = 1 / max(1 - matrix[i, i], _CLOSED)
            matrix[i, i] = 0.0
            if _hold(x, rows[i], floors[i], one, gain):
                gain = 0.0
            else:
                mix(x, rows[i], gain, one, 0.0)
            for j in range(size):
                matrix[i, j] *= gain
            for other in range(size):
                share = matrix[other, i]
                if share:
                    matrix[other, i] = 0.0
                    mix(x, rows[other], 1.0, rows[i], share)
                    for j in range(size):
                        matrix[other, j] += share * matrix[i, j]
