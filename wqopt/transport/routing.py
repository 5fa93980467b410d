"""What a hydraulic period fixes: the links' speeds and shares, and an order that goes upstream first."""

from typing import NamedTuple

import numpy as np

from wqopt.arrays import Floats, Ints, Records
from wqopt.network.model import RESERVOIR, STAGNANT_M3_PER_S
from wqopt.transport.layout import Constants
from wqopt.transport.parcel import reverse
from wqopt.transport.primitives import Needed, inlined, tight
from wqopt.transport.reactions import wall_rate

STOPS, STANDING = range(2)
STOP = np.dtype([("position", "i4"), ("links", "i4"), ("place", "i4"), ("nodes", "i4")])
"""A pause at `position` in `order`, for the `links` of a loop that start there and `nodes` from `place` in `visited`.

A tank or a setpoint is a stop of one node and no links. The last stop has no nodes.
"""


class Route(NamedTuple):
    order: Ints
    """Links with flow. Each comes after all that feed its upstream node, except within a loop."""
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
    source: Ints
    """The node that each link takes from; -1 if it is idle."""
    target: Ints
    """The node that it feeds. If it is idle or ends in a reservoir, a stand-in after the last node."""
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
        heading=np.full(links, 2, np.int8),
        source=np.full(links, -2, np.int32),
        target=np.full(links, -2, np.int32),
        waiting=np.zeros(nodes + 1, np.int32),
        inflow=np.zeros(nodes + 1),
        rate=np.zeros(links),
    )


@inlined
def _turn(route: Route, nodes: Records, pipe: Records, link: Records, k: int, heading: int) -> None:
    up, down = (pipe.start, pipe.end) if heading >= 0 else (pipe.end, pipe.start)
    route.heading[k] = heading
    route.source[k] = up if heading else -1
    route.target[k] = down if heading and nodes[down].kind != RESERVOIR else len(nodes)
    link.up, link.down = nodes[up].outlet, nodes[down].inlet
    if heading and link.forward != (heading > 0):
        reverse(link)


@tight
def set_flows(
    route: Route, nodes: Records, pipes: Records, links: Records, tanks: Records, flow: Floats, demand: Floats
) -> bool:
    """Load a period's flows. Return whether any link started, stopped or turned round."""
    inflow, turned = route.inflow, False
    for node in range(len(nodes)):
        inflow[node] = max(-demand[node], 0.0)
    for k in range(len(links)):
        heading = (flow[k] >= STAGNANT_M3_PER_S) - (flow[k] <= -STAGNANT_M3_PER_S)
        if links[k].cells == 0 and heading == 0:
            heading = flow[k] != 0  # as in EPANET, a trickle through a pump or valve goes forwards
        if heading != route.heading[k]:
            _turn(route, nodes, pipes[k], links[k], k, heading)
            turned = True
        q = abs(flow[k] * heading)
        links[k].speed = q * pipes[k].per_m3
        inflow[np.uint32(route.target[k])] += q
    for i in range(len(tanks)):
        tanks[i].inflow = inflow[tanks[i].node]
    inflow[len(nodes)] = 1e300  # nothing is passed on from there
    for k in range(len(links)):
        links[k].weight = pipes[k].cell_m3 / inflow[np.uint32(route.target[k])]
    return turned


@tight
def set_reactions(route: Route, pipes: Records, flow: Floats, constants: Constants, decay: float) -> None:
    for k in range(len(pipes)):
        bulk = pipes[k].bulk * decay if constants.linear_pipes else 0.0
        route.rate[k] = bulk + wall_rate(pipes[k], flow[k], constants.kinetics, decay)


@tight
def set_outflows(route: Route, nodes: Records, tanks: Records, adjacent: Ints, flow: Floats, junctions: int) -> None:
    for i in range(len(tanks)):
        tank = tanks[i]
        tank.outflow = 0.0
        for entry in range(nodes[tank.node].first_link, nodes[tank.node].last_link):
            if route.source[adjacent[entry]] == tank.node:
                tank.outflow += abs(flow[adjacent[entry]])
    count = 0
    for node in range(junctions):
        route.standing[count] = node
        count += route.inflow[node] == 0
    route.counts[STANDING] = count


@inlined
def _add_stop(route: Route, position: int, links: int, place: int, nodes: int) -> None:
    stop = route.stops[route.counts[STOPS]]
    stop.position, stop.links = position, links
    stop.place, stop.nodes = place, nodes
    route.counts[STOPS] += 1


@tight
def _drain(
    route: Route, nodes: Records, adjacent: Ints, placed: int, done: int, queued: int, pause: int
) -> tuple[int, int]:
    """Kahn's algorithm on the queue `visited[done:queued]`. Nodes from place `pause` on get their own stops."""
    waiting, visited = route.waiting, route.visited
    while done < queued:
        node = visited[done]
        if nodes[node].special and done >= pause:
            _add_stop(route, placed, 0, done, 1)
        done += 1
        for entry in range(nodes[node].first_link, nodes[node].last_link):
            k = adjacent[entry]
            target = np.uint32(route.target[k])
            # A link into a node that waits for nothing is inside a loop, and was placed with it.
            leaves = (route.source[k] == np.int32(node)) & (waiting[target] > 0)
            route.order[np.uint32(placed)], visited[np.uint32(queued)] = k, target
            waiting[target] -= leaves
            placed += leaves
            queued += leaves & (waiting[target] == 0)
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
def sort_links(route: Route, nodes: Records, adjacent: Ints, loops: Needed) -> bool:
    """Return whether there is a loop. Without `loops`, the order is then left unfinished."""
    waiting = route.waiting
    for node in range(len(waiting)):
        waiting[node] = 0
    for target in route.target:
        waiting[np.uint32(target)] += 1
    waiting[len(nodes)] += 1  # the stand-in is never ready
    queued = 0
    for node in range(len(nodes)):
        route.visited[queued] = node
        queued += waiting[node] == 0
    route.counts[STOPS] = 0
    placed, done = _drain(route, nodes, adjacent, 0, 0, queued, 0)
    has_loop = done < len(nodes)
    while loops is not None and done < len(nodes):
        placed, queued = _gather_loop(route, nodes, adjacent, placed, done)
        placed, done = _drain(route, nodes, adjacent, placed, done, queued, queued)
    _add_stop(route, placed, 0, done, 0)
    return has_loop
