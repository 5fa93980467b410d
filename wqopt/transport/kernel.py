"""The step, and the loop over steps."""

import math
from typing import NamedTuple

import numpy as np

from wqopt.arrays import Floats, Ints, Records
from wqopt.network.model import TANK
from wqopt.transport import lax_wendroff, parcel, slow
from wqopt.transport.layout import HOLD, Constants
from wqopt.transport.links import Links
from wqopt.transport.loops import finish, solve_loop
from wqopt.transport.primitives import Needed, Work, catch_up, compiled, load, mix, mix_often, mix_one, sample, tight
from wqopt.transport.routing import (
    STANDING,
    STOPS,
    Route,
    set_flows,
    set_outflows,
    set_reactions,
    set_weights,
    sort_links,
)
from wqopt.transport.species import react_cell
from wqopt.transport.tanks import release

UNLIMITED = 1e30


class Drive(NamedTuple):
    """Everything that acts on the network over a run of steps."""

    supplied: Ints
    """Rows that the network's own sources add to, by `supply[period]`. They may be any species'."""
    supply: Floats
    held: Ints
    """Nodes with a setpoint of `setpoint[period]`, for which they may add `most[period]`."""
    setpoint: Floats
    most: Floats
    topped_up: Floats
    """Filled in, by step and held node: the mg/L that it added."""
    dt: Floats
    period: Ints
    flow: Floats
    demand: Floats
    dosed: Ints
    """Rows that the boosters add to, by `gain[period]` times the dose. For a tank's contents the gain is in m³/s."""
    gain: Floats
    doses: Floats
    """By step and booster."""
    span: Ints
    """By step: the span of time whose responses get a unit dose at each booster, or NO_DOSE."""
    slow_speed: float
    """The cells a second up to which a link is slow."""
    decay: float
    """Multiplies every reaction coefficient."""
    frozen: bool
    """Keep the tanks' volumes."""


@tight
def _set_setpoints(setpoints: Records, nodes: Records, drive: Drive, period: int, one: int) -> None:
    for i in range(len(drive.held)):
        setpoint = setpoints[drive.held[i]]
        setpoint.level, setpoint.most = drive.setpoint[period, i], drive.most[period, i]
        for j in range(len(drive.dosed)):
            if drive.dosed[j] == nodes[drive.held[i]].outlet:
                setpoint.dose, setpoint.gain = one + 1 + j, drive.gain[period, j]


@tight
def _collect_top_ups(setpoints: Records, drive: Drive, step: int) -> None:
    for i in range(len(drive.held)):
        setpoint = setpoints[drive.held[i]]
        drive.topped_up[step, i], setpoint.added = setpoint.added, 0.0


@tight
def _decay_factors(links: Links, rate: Floats, dt: float) -> None:
    known, factor = 0.0, 1.0
    for k in range(len(links.cells)):
        if rate[k] != known:  # neighbours in a file mostly share a rate
            known, factor = rate[k], max(math.exp(rate[k] * dt), slow.FADED)
        links.factor[k] = factor


@tight
def _react_pipes(
    x: Work, pipes: Records, links: Links, wall: Floats, constants: Constants, decay: float, dt: float
) -> None:
    kinetics = constants.kinetics
    for k in range(len(links.cells)):
        pipe = pipes[k]
        if links.cells[k]:
            cap = abs(4 * pipe.wall * decay / pipe.diameter_m) if kinetics.wall_order == 0 else UNLIMITED
            for row in range(links.first[k], links.first[k] + links.cells[k] + constants.parcel):
                react_cell(x, row, constants, dt, pipe.bulk, kinetics.bulk_order, wall[k], cap, decay)


@tight
def _react_tanks(x: Work, tanks: Records, constants: Constants, decay: float, dt: float, by_cell: Needed) -> None:
    for i in range(len(tanks)):
        tank = tanks[i]
        factor = math.exp(tank.bulk * decay * dt)
        for cell in range(-1, tank.cells):
            row = tank.node if cell < 0 else tank.first + cell
            if constants.linear_tanks:
                mix(x, row, factor, row, 0.0)
            elif by_cell is not None:
                react_cell(x, row, constants, dt, tank.bulk, constants.kinetics.tank_order, 0.0, 0.0, decay)


@tight
def _sweep_segments(
    x: Work, route: Route, nodes: Records, pipes: Records, links: Links, constants: Constants, dt: float
) -> None:
    for k in range(len(links.cells)):
        if links.cells[k] and lax_wendroff.is_stable(links, k, dt):
            below = pipes[k].end if links.forward[k] else pipes[k].start
            rate = route.rate[k] if constants.linear_pipes else 0.0
            lax_wendroff.sweep(x, links, k, below, rate, dt, constants.sink + 1)


@tight
def _clear_nodes(x: Work, nodes: Records, tanks: Records, constants: Constants) -> None:
    """Junctions hold no water, nor do the rows through which it enters and leaves a tank."""
    for row in range(constants.junctions):
        mix_often(x, row, 0.0, row, 0.0)
    mix(x, constants.sink, 0.0, constants.one, 0.0)
    for i in range(len(tanks)):
        node = nodes[tanks[i].node]
        mix(x, node.inlet, 0.0, constants.one, 0.0)
        if node.outlet != tanks[i].node:
            mix(x, node.outlet, 0.0, constants.one, 0.0)


@tight
def _fill_standing(
    x: Work, route: Route, nodes: Records, pipes: Records, links: Links, adjacent: Ints, constants: Constants
) -> None:
    """A junction with no inflow takes the mean of the pipe ends around it, as in EPANET."""
    for place in range(route.counts[STANDING]):
        junction = route.standing[place]
        node, ends = nodes[junction], 0
        for entry in range(node.first_link, node.last_link):
            ends += links.cells[adjacent[entry]] > 0
        for entry in range(node.first_link, node.last_link):
            k = adjacent[entry]
            at_start = pipes[k].start == junction
            if links.cells[k] and constants.parcel:
                mix(x, junction, 1.0, parcel.end_row(links, k, at_start), links.scale[k] / ends)
            elif links.cells[k]:
                mix(x, junction, 1.0, links.first[k] + (0 if at_start else links.cells[k] - 1), 1 / ends)


@tight
def _add_inputs(x: Work, nodes: Records, tanks: Records, drive: Drive, step: int, constants: Constants) -> None:
    period, one = drive.period[step], constants.one
    for i in range(len(drive.supplied)):
        row = drive.supplied[i]
        is_reservoir = constants.junctions <= row < len(nodes)
        mix_one(x, row, 0.0 if is_reservoir else 1.0, one, drive.supply[period, i])
    for i in range(len(drive.dosed)):
        row, gain, dt = drive.dosed[i], drive.gain[period, i], drive.dt[step]
        load(x, one + 1 + i, drive.doses[step, i], i, drive.span[step])
        if row < len(nodes) and nodes[row].kind == TANK:
            tank = tanks[nodes[row].tank]
            # The paper's outflow leaves before the dose mixes in; a parcel's leaves after.
            held = tank.volume_m3 - (0.0 if constants.parcel else tank.outflow * dt)
            gain = gain * dt / held if held > 0 else 0.0
        mix(x, row, 1.0, one + 1 + i, gain)


@tight
def _average_links(x: Work, pipes: Records, links: Links, means: Records, constants: Constants) -> None:
    for i in range(len(means)):
        k, row = means[i].link, means[i].row
        mix(x, row, 0.0, links.up[k], links.cells[k] == 0)
        for slot in range(links.cells[k] + constants.parcel):
            share = parcel.fullness(links, k, slot) if constants.parcel else 1.0
            mix(x, row, 1.0, links.first[k] + slot, share * links.scale[k] / links.cells[k])


@tight
def _sample_rows(x: Work, rows: Ints, start: int, stop: int, out: Floats) -> None:
    for place in range(np.uint64(start), np.uint64(stop)):
        sample(x, rows[place], out, place)


@compiled
def advance(
    x: Work,
    links: Links,
    tanks: Records,
    nodes: Records,
    pipes: Records,
    adjacent: Ints,
    means: Records,
    constants: Constants,
    route: Route,
    moves: slow.Moves,
    drive: Drive,
    bounds: Ints,
    rows: Ints,
    out: Floats,
    first: int,
    parcels: Needed,
    segments: Needed,
    by_cell: Needed,
    extras: Needed,
) -> int:
    """Take the steps of `drive` from the `first`. After step k, copy x[rows[i]] to out[i] for i in its `bounds`.

    Return the step that was reached. Without `extras`, that is the first in which water goes round in a loop.
    """
    setpoints = np.zeros(len(nodes), HOLD)
    walls = False
    for k in range(len(pipes)):
        walls |= pipes[k].wall != 0
    period, dt, resting = -1, 0.0, tanks.copy()
    for step in range(first, len(drive.dt)):
        new_rates = step == first or (walls and drive.period[step] != period)
        if drive.period[step] != period:
            period = drive.period[step]
            flow, demand = drive.flow[period], drive.demand[period]
            if set_flows(route, nodes, pipes, links, flow, drive.slow_speed):
                has_loop = sort_links(route, nodes, links, adjacent, drive.slow_speed, extras)
                if has_loop and extras is None:
                    return step
            set_weights(route, links, demand)
            set_outflows(route, nodes, tanks, adjacent, flow, constants.junctions)
            _set_setpoints(setpoints, nodes, drive, period, constants.one)
        if new_rates:
            set_reactions(route, pipes, drive.flow[period], constants, drive.decay)
        if constants.linear_pipes and (new_rates or drive.dt[step] != dt):
            _decay_factors(links, route.rate, drive.dt[step])
        dt = drive.dt[step]

        if by_cell is not None and not constants.linear_pipes:
            _react_pipes(x, pipes, links, route.rate, constants, drive.decay, dt)
        if parcels is not None and constants.linear_pipes:
            slow.decay(x, links)
        if segments is not None:
            _sweep_segments(x, route, nodes, pipes, links, constants, dt)
        _react_tanks(x, tanks, constants, drive.decay, dt, by_cell)
        _clear_nodes(x, nodes, tanks, constants)
        _fill_standing(x, route, nodes, pipes, links, adjacent, constants)
        _add_inputs(x, nodes, tanks, drive, step, constants)

        if parcels is not None:
            slow.plan(links, moves, dt)
            slow.give(x, links.down, moves)
        done = 0
        for number in range(route.counts[STOPS]):
            stop = route.stops[number]
            position = stop.position
            if parcels is not None:
                parcel.carry_all(x, links, route.order, done, position, dt)
            if segments is not None:
                for place in range(done, position):
                    lax_wendroff.deliver(x, links, route.order[place], dt, True)
            done = position + stop.links
            if extras is not None and stop.links:
                solve_loop(x, route, stop, nodes, links, tanks, setpoints, constants, dt, parcels, segments)
            elif stop.nodes:
                index = route.visited[stop.place]
                through = release(x, tanks[nodes[index].tank], dt, extras) if nodes[index].kind == TANK else 0.0
                finish(x, nodes[index], tanks, through, setpoints[index], constants.one, dt, extras)
        if parcels is not None:
            slow.take(x, links.up, moves)
        if drive.frozen:
            for i in range(len(tanks)):
                tanks[i].volume_m3 = resting[i].volume_m3
        _collect_top_ups(setpoints, drive, step)
        _average_links(x, pipes, links, means, constants)
        catch_up(x)
        _sample_rows(x, rows, bounds[step], bounds[step + 1], out)
    return len(drive.dt)
