"""One cell's reactions: EPANET's for chlorine alone, or a Mixture's law, whose tangent is found by differences."""

import math
from functools import cache
from typing import Any

from numba import uint64
from numba.cpython.unsafe.tuple import tuple_setitem

from wqopt.arrays import Floats
from wqopt.chemistry.law import Levels
from wqopt.support.compiling import by_first_argument
from wqopt.transport.layout import Constants
from wqopt.transport.primitives import Mixture, Tape, Work, catch_up, inlined, lowest, mix, row_of, value, variants
from wqopt.transport.reactions import react
from wqopt.transport.tiles import Tiled, combine

_NUDGE = 1e-7
_TINY_MG_PER_L = 1e-30


@cache
def _compiled_changes(law: Any) -> Any:
    return inlined(law.instance_class.changes)


_changes = by_first_argument(_compiled_changes)


@inlined
def _changes_at(law: Any, levels: Levels, dt: float, bulk: float, wall: float, wall_cap: float, demand: float) -> Any:
    """To the law, a zero-order wall is a first-order one that is as fast at this level."""
    rate = math.copysign(min(abs(wall), wall_cap / (levels[0] + _TINY_MG_PER_L)), wall)
    return _changes(law, levels, dt, bulk, rate, demand)


@inlined
def _slopes(x: Mixture, levels: Levels, changes: Levels, rates: tuple[float, ...]) -> Levels:
    """Of the levels after the step, by species and then by the species before it."""
    count, slopes = len(levels), x.square
    for j in range(count - 1):  # nothing depends on THM
        nudged = _changes_at(x.law, tuple_setitem(levels, j, levels[j] + _NUDGE), *rates)
        for i in range(count):
            slopes = tuple_setitem(slopes, i * count + j, (i == j) + (nudged[i] - changes[i]) * (1 / _NUDGE))
    return tuple_setitem(slopes, count * count - 1, 1.0)


def _follow_vector(x: Floats, whole: Mixture, row: int, one: int, levels: Levels, changes: Levels, rates: Any) -> None:
    for i in range(len(changes)):
        x[uint64(row + i * whole.states)] += changes[i]


def _follow_tiled(x: Tiled, whole: Mixture, row: int, one: int, levels: Levels, changes: Levels, rates: Any) -> None:
    _follow(x.values, whole, row, one, levels, changes, rates)
    catch_up(x)
    count, rows = len(changes), whole.numbers
    for i in range(count):
        rows = tuple_setitem(rows, i, row + i * whole.states)
    for word in range(len(x.live)):
        live, left = x.live[word], uint64(0)
        for i in range(count - 1):
            left |= live[uint64(rows[i])]
        slopes = _slopes(whole, levels, changes, rates) if left else whole.square
        while left:
            bit, tile = lowest(left, word)
            left ^= bit
            for i in range(count):
                if not live[uint64(rows[i])] & bit:
                    combine(x.tiles, tile, (rows[i],), (rows[i],), (0.0,), x.faintest)
            holding = combine(x.tiles, tile, rows, rows, slopes, x.faintest)
            for i in range(count):
                live[uint64(rows[i])] = live[uint64(rows[i])] & ~bit | bit * uint64(holding >> i & 1)


def _follow_tape(x: Tape, whole: Mixture, row: int, one: int, levels: Levels, changes: Levels, rates: Any) -> None:
    count, spare, slopes = len(changes), one - 1, _slopes(whole, levels, changes, rates)
    mix(whole, spare, 0.0, row, 1.0)
    for i in range(count):
        target = row + i * whole.states
        rest = value(x, target) + changes[i]
        for j in range(count):
            before = row_of(whole, spare, j)
            mix(x, target, 1.0 if j else 0.0, before, slopes[i * count + j])
            rest -= slopes[i * count + j] * value(x, before)
        mix(x, target, 1.0, one, rest)


_follow = variants(_follow_vector, _follow_tiled, _follow_tape, _follow_tape)
"""The trajectory takes the `changes`, and responses follow their tangent."""


def _react_chlorine(
    x: Work,
    row: int,
    constants: Constants,
    dt: float,
    bulk: float,
    order: float,
    wall: float,
    wall_cap: float,
    demand: float,
) -> None:
    react(x, row, constants.one, dt, bulk * demand, order, constants.kinetics.limit_mg_per_l, wall, wall_cap)


def _react_mixture(
    x: Mixture,
    row: int,
    constants: Constants,
    dt: float,
    bulk: float,
    order: float,
    wall: float,
    wall_cap: float,
    demand: float,
) -> None:
    levels, rates = x.zeros, (dt, bulk, wall, wall_cap, demand)
    for i in range(len(levels)):
        levels = tuple_setitem(levels, i, max(value(x.values, row + i * x.states), 0.0))
    _follow(x.values, x, row, constants.one, levels, _changes_at(x.law, levels, *rates), rates)


react_cell = variants(_react_chlorine, _react_chlorine, _react_chlorine, _react_mixture)
"""react_cell(x, row, constants, dt, bulk, order, wall, wall_cap, demand): one step's reactions in a row.

`wall_cap` is a zero-order wall's rate in mg/L/s, and huge otherwise. `demand` multiplies the water's own consumption.
"""
