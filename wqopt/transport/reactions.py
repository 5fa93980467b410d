"""Bulk and wall reactions, with EPANET's rate laws."""

import math

from wqopt.arrays import Records
from wqopt.network.model import Kinetics
from wqopt.transport.primitives import Work, bend, inlined, tight, value

_SUBSTEP_S = 60.0
_NUDGE_MG_PER_L = 1e-7


@tight
def mass_transfer(pipe: Records, flow: float, kinetics: Kinetics) -> float:
    """m/s from the bulk to the wall, by the Sherwood number."""
    if kinetics.diffusivity_m2_per_s == 0:
        return 1e10
    reynolds = 4 * abs(flow) / (math.pi * pipe.diameter_m * kinetics.viscosity_m2_per_s)
    schmidt = kinetics.viscosity_m2_per_s / kinetics.diffusivity_m2_per_s
    if reynolds < 1:
        sherwood = 2.0
    elif reynolds >= 2300:
        sherwood = 0.0149 * reynolds**0.88 * schmidt**0.333
    else:
        graetz = pipe.diameter_m / pipe.length_m * reynolds * schmidt
        sherwood = 3.65 + 0.0668 * graetz / (1 + 0.04 * graetz**0.667)
    return sherwood * kinetics.diffusivity_m2_per_s / pipe.diameter_m


@inlined
def wall_rate(pipe: Records, flow: float, kinetics: Kinetics, decay: float) -> float:
    """1/s. For a zero-order wall this is the rate while mass transfer limits it."""
    if pipe.wall == 0:
        return 0.0
    wall, transfer = pipe.wall * decay, mass_transfer(pipe, flow, kinetics)
    if kinetics.wall_order == 0:
        return math.copysign(4 / pipe.diameter_m * transfer, wall)
    return 4 / pipe.diameter_m * wall * transfer / (abs(wall) + transfer)


@inlined
def _rate(c: float, bulk: float, order: float, limit: float, wall: float, wall_cap: float) -> float:
    """mg/L/s. A negative order is Michaelis-Menten, with `limit` as its constant."""
    if order == 0:
        potential = 1.0
    elif order < 0:
        room = limit + math.copysign(c, bulk)
        potential = c / math.copysign(max(abs(room), 1e-6), room)
    elif limit == 0:
        potential = c**order
    else:
        potential = max(math.copysign(1.0, bulk) * (limit - c), 0.0) * max(c, 1e-30) ** (order - 1)
    return bulk * max(potential, 0.0) + math.copysign(min(abs(wall) * c, wall_cap), wall)


@tight
def _reacted(c: float, dt: float, bulk: float, order: float, limit: float, wall: float, wall_cap: float) -> float:
    count = math.ceil(dt / _SUBSTEP_S)
    for _ in range(count):
        # An exponential midpoint rule: exact for first order, and never negative however fast the loss.
        middle = max(c + 0.5 * dt / count * _rate(c, bulk, order, limit, wall, wall_cap), 0.5 * c)
        change = dt / count * _rate(middle, bulk, order, limit, wall, wall_cap)
        c = c * math.exp(change / middle) if change < 0 < middle else max(c + change, 0.0)
    return c


@tight
def react(
    x: Work, row: int, one: int, dt: float, bulk: float, order: float, limit: float, wall: float, wall_cap: float
) -> None:
    """Any rate law on one cell. `wall_cap` is a zero-order wall's rate in mg/L/s, and huge otherwise."""
    c = max(value(x, row), 0.0)
    if order == 1 and limit == 0 and bulk <= 0 and wall <= 0:  # exact, unless the wall's limit changes in this step
        if -wall * c <= wall_cap:
            factor = math.exp((bulk + wall) * dt)
            bend(x, row, c * factor, factor, one)
            return
        growth = math.expm1(bulk * dt)
        new = c * (1 + growth) - wall_cap * (growth / bulk if bulk else dt)
        if -wall * new >= wall_cap:
            bend(x, row, new, 1 + growth, one)
            return
    new = _reacted(c, dt, bulk, order, limit, wall, wall_cap)
    slope = (_reacted(c + _NUDGE_MG_PER_L, dt, bulk, order, limit, wall, wall_cap) - new) / _NUDGE_MG_PER_L
    bend(x, row, new, max(slope, 0.0), one)
