"""What a hydraulic period fixes: the links' speeds and shares, and an order that goes upstream first.

What leaves a slow link in a step was in it before, so only the others need that order. In a city they are few.
"""

from typing import NamedTuple

import numpy as np

from wqopt.arrays import Floats, Ints, Records
from wqopt.network.model import RESERVOIR, STAGNANT_M3_PER_S
from wqopt.transport.layout import Constants
from wqopt.transport.links import Links
from wqopt.transport.parcel import reverse
from wqopt.transport.primitives import Needed, inlined, tight
from wqopt.transport.reactions import wall_rate

STOPS, STANDING = range(2)
UNKNOWN = 2
"""A heading that no flow has, so that the link is set up anew."""
STOP = np.dtype([("position", "i4"), ("links", "i4"), ("place", "i4"), ("nodes", "i4")])
"""A pause at `position` in `order`, for the `links` of a loop that start there and `nodes` from `place` in `visited`.

A tank or a setpoint is a stop of one node and no links. The last stop has no nodes.
"""


class Route(NamedTuple):
    order: Ints
    """Links that are not slow. Each comes after all that feed its upstream node, except within a loop."""
    visited: Ints
    """Nodes, in that order."""
    stops: Records
    """Where the run through `order` pauses."""
    standing: Ints
    """Junctions with no inflow."""
    counts: Ints
    """Of stops and of standing junctions."""
    heading: Ints
    """Each link's direction of flow: 1, 0 or -1."""
    new_heading: Ints
    source: Ints
    """The node that each link takes from; -1 if it is idle."""
    fed: Ints
    """The node that it feeds. If it is idle or ends in a reservoir, a stand-in after the last node."""
    target: Ints
    """The same, but that a slow link has the stand-in too."""
    first_out: Ints
    """By node: one of the links in `order` that take from it, or -1."""
    next_out: Ints
    """By link: another that takes from the same node, or -1."""
    listed: Ints
    """Scratch: some links."""
    waiting: Ints
    """Scratch: for each node, the links into it that are not yet in `order`."""
    inflow: Floats
    rate: Floats
    """Each link's first-order rate in 1/s; under a nonlinear law, that of its wall alone."""


def empty_route(nodes: int, links: int) -> Route:
    return Route(
        order=np.zeros(links + 1, np.uint32),
        visited=np.zeros(nodes + 1, np.uint32),
        stops=np.zeros(nodes + 1, STOP),
        standing=np.zeros(nodes, np.uint32),
        counts=np.zeros(2, np.int64),
        heading=np.full(links, UNKNOWN, np.int8),
        new_heading=np.zeros(links, np.int8),
        source=np.full(links, -2, np.int32),
        fed=np.zeros(links, np.uint32),
        target=np.full(links, nodes, np.int32),
        first_out=np.zeros(nodes, np.int32),
        next_out=np.zeros(links, np.int32),
        listed=np.zeros(links + 1, np.uint32),
        waiting=np.zeros(nodes + 1, np.int32),
        inflow=np.zeros(nodes + 1),
        rate=np.zeros(links),
    )


@tight
def _set_speeds(route: Route, links: Links, flow: Floats, slow_speed: float) -> tuple[int, int]:
    """Count the links that have started, stopped or turned round, and those that are slow no longer."""
    turned = hastened = 0
    for k in range(len(flow)):
        q, holds_water = flow[k], links.cells[k] > 0
        heading = (q >= STAGNANT_M3_PER_S) - (q <= -STAGNANT_M3_PER_S)
        # As in EPANET, a trickle through a pump or valve goes forwards.
        heading += (heading == 0) & (q != 0) & (not holds_water)
        speed = abs(q) * (heading != 0) / links.cell_m3[k]
        turned += heading != route.heading[k]
        hastened += links.is_slow[k] & (speed > slow_speed * holds_water)
        route.new_heading[k], links.speed[k] = heading, speed
    return turned, hastened


@tight
def _turn(route: Route, nodes: Records, pipes: Records, links: Links) -> bool:
    """Give the links their new headings. Return whether any that changed is not slow."""
    in_order = False
    for k in range(len(pipes)):
        heading = route.new_heading[k]
        if heading != route.heading[k]:
            up, down = (pipes[k].start, pipes[k].end) if heading >= 0 else (pipes[k].end, pipes[k].start)
            route.heading[k] = heading
            route.source[k] = up if heading else -1
            route.fed[k] = down if heading and nodes[down].kind != RESERVOIR else len(nodes)
            links.up[k], links.down[k] = nodes[up].outlet, nodes[down].inlet
            if heading and links.forward[k] != (heading > 0):
                reverse(links, k)
            in_order |= not links.is_slow[k]
    return in_order


@tight
def set_flows(route: Route, nodes: Records, pipes: Records, links: Links, flow: Floats, slow_speed: float) -> bool:
    """Load a period's flows. Return whether the links have to be sorted again."""
    turned, hastened = _set_speeds(route, links, flow, slow_speed)
    return (turned > 0 and _turn(route, nodes, pipes, links)) or hastened > 0


@tight
def set_weights(route: Route, links: Links, demand: Floats) -> None:
    inflow, fed, weight = route.inflow, route.fed, links.weight
    for node in range(len(demand)):
        inflow[node] = max(-demand[node], 0.0)
    for k in range(len(fed)):
        inflow[fed[k]] += links.speed[k] * links.cell_m3[k]
    inflow[len(demand)] = 1e300  # nothing is passed on from there
    for k in range(len(fed)):
        weight[k] = inflow[fed[k]]
    for k in range(len(fed)):  # apart, so that it is vectorised
        weight[k] = links.cell_m3[k] / weight[k]


@tight
def set_reactions(route: Route, pipes: Records, flow: Floats, constants: Constants, decay: float) -> None:
    for k in range(len(pipes)):
        bulk = pipes[k].bulk * decay if constants.linear_pipes else 0.0
        route.rate[k] = bulk + wall_rate(pipes[k], flow[k], constants.kinetics, decay)


@tight
def set_outflows(route: Route, nodes: Records, tanks: Records, adjacent: Ints, flow: Floats, junctions: int) -> None:
    for i in range(len(tanks)):
        tank = tanks[i]
        tank.inflow, tank.outflow = route.inflow[tank.node], 0.0
        for entry in range(nodes[tank.node].first_link, nodes[tank.node].last_link):
            if route.source[adjacent[entry]] == tank.node:
                tank.outflow += abs(flow[adjacent[entry]])
    count = 0
    for node in range(junctions):
        if route.inflow[node] == 0:
            route.standing[count] = node
            count += 1
    route.counts[STANDING] = count


@inlined
def _add_stop(route: Route, position: int, links: int, place: int, nodes: int) -> None:
    stop = route.stops[route.counts[STOPS]]
    stop.position, stop.links = position, links
    stop.place, stop.nodes = place, nodes
    route.counts[STOPS] += 1


@tight
def _drain(route: Route, nodes: Records, placed: int, done: int, queued: int, pause: int) -> tuple[int, int]:
    """Kahn's algorithm on the queue `visited[done:queued]`. Nodes from place `pause` on get their own stops."""
    waiting, visited = route.waiting, route.visited
    while done < queued:
        node = visited[np.uint32(done)]
        if nodes[node].special and done >= pause:
            _add_stop(route, placed, 0, done, 1)
        done += 1
        k = route.first_out[node]
        while k >= 0:
            target = np.uint32(route.target[np.uint32(k)])
            leaves = waiting[target] > 0  # otherwise it is inside a loop, and was placed with it
            route.order[np.uint32(placed)], visited[np.uint32(queued)] = k, target
            waiting[target] -= leaves
            placed += leaves
            queued += leaves & (waiting[target] == 0)
            k = route.next_out[np.uint32(k)]
    return placed, queued


@tight
def _feeder(route: Route, nodes: Records, adjacent: Ints, node: int) -> int:
    for entry in range(nodes[node].first_link, nodes[node].last_link):
        k = adjacent[entry]
        if route.target[k] == node and route.waiting[route.source[k]] > 0:
            return route.source[k]
    return -1


@tight
def _gather_loop(route: Route, nodes: Records, adjacent: Ints, placed: int, done: int) -> tuple[int, int]:
    """Queue a loop with all the unplaced nodes upstream of it, and place the links between them."""
    waiting, visited = route.waiting, route.visited
    node = 0
    while waiting[node] <= 0:
        node += 1
    # Walk upstream, at two speeds, until the walks meet on a loop.
    slow, node = node, _feeder(route, nodes, adjacent, node)
    while slow != node:
        slow = _feeder(route, nodes, adjacent, slow)
        node = _feeder(route, nodes, adjacent, _feeder(route, nodes, adjacent, node))
    visited[done], waiting[node] = node, -1
    place, queued, first = done, done + 1, placed
    while place < queued:
        node = visited[place]
        place += 1
        for entry in range(nodes[node].first_link, nodes[node].last_link):
            k = adjacent[entry]
            if route.target[k] == node and waiting[route.source[k]] != 0:
                route.order[placed] = k
                placed += 1
                if waiting[route.source[k]] > 0:
                    visited[queued], waiting[route.source[k]] = route.source[k], -1
                    queued += 1
    for place in range(done, queued):
        waiting[visited[place]] = 0
    _add_stop(route, first, placed - first, done, queued - done)
    return placed, queued


@tight
def _connect(route: Route, links: Links, slow_speed: float) -> int:
    """Find the links that are not slow, make their graph, and return their number."""
    stand_in, count = len(route.first_out), 0
    for node in range(stand_in):
        route.waiting[node], route.first_out[node] = 0, -1
    route.waiting[stand_in] = 1  # it is never ready
    for k in range(len(links.speed)):
        links.is_slow[k], route.target[k] = links.speed[k] <= slow_speed * (links.cells[k] > 0), stand_in
    for k in range(len(links.speed)):
        route.listed[np.uint32(count)] = k
        count += 1 - links.is_slow[k]
    for place in range(count):
        k = route.listed[place]
        source, route.target[k] = np.uint32(route.source[k]), route.fed[k]
        route.waiting[route.fed[k]] += 1
        route.next_out[k], route.first_out[source] = route.first_out[source], k
    return count


@tight
def sort_links(route: Route, nodes: Records, links: Links, adjacent: Ints, slow_speed: float, loops: Needed) -> bool:
    """Return whether there is a loop. Without `loops`, the order is then left unfinished."""
    count, queued = _connect(route, links, slow_speed), 0
    for node in range(len(nodes)):
        route.visited[np.uint32(queued)] = node
        queued += (route.waiting[node] == 0) & ((route.first_out[node] >= 0) | (nodes[node].special != 0))
    route.counts[STOPS] = 0
    placed, done = _drain(route, nodes, 0, 0, queued, 0)
    has_loop = placed < count
    while loops is not None and placed < count:
        placed, queued = _gather_loop(route, nodes, adjacent, placed, done)
        placed, done = _drain(route, nodes, placed, done, queued, queued)
    _add_stop(route, placed, 0, done, 0)
    return has_loop
