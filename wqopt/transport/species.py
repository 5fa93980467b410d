"""One cell's reactions: EPANET's for chlorine alone, or a Mixture's law, whose tangent is found by differences."""

import math
from collections.abc import Callable
from typing import Any

from numba import uint64
from numba.cpython.unsafe.tuple import tuple_setitem
from numba.extending import overload

from wqopt.arrays import Floats
from wqopt.chemistry.law import Levels
from wqopt.transport.layout import Constants
from wqopt.transport.primitives import INLINE, Mixture, Tape, Work, has_responses, inlined, mix, row_of, value, variants
from wqopt.transport.reactions import react

_NUDGE = 1e-7
_TINY_MG_PER_L = 1e-30


def _changes(law: Any, levels: Levels, dt: float, bulk: float, wall: float, demand: float) -> Levels:
    raise TypeError("this operation exists only in compiled code")


@overload(_changes, jit_options=INLINE, strict=False)
def _own_changes(law: Any, *arguments: Any) -> Callable[..., Levels]:
    return law.instance_class.changes


@inlined
def _changes_at(law: Any, levels: Levels, dt: float, bulk: float, wall: float, wall_cap: float, demand: float) -> Any:
    """To the law, a zero-order wall is a first-order one that is as fast at this level."""
    rate = math.copysign(min(abs(wall), wall_cap / (levels[0] + _TINY_MG_PER_L)), wall)
    return _changes(law, levels, dt, bulk, rate, demand)


def _follow_vector(x: Floats, shape: Mixture, row: int, constants: Constants, changes: Levels, slopes: Levels) -> None:
    for i in range(len(changes)):
        x[uint64(row + i * shape.states)] += changes[i]


def _follow_matrix(x: Floats, shape: Mixture, row: int, constants: Constants, changes: Levels, slopes: Levels) -> None:
    count = len(changes)
    for i in range(count):
        x[uint64(row + i * shape.states), 0] += changes[i]
    for column in range(uint64(1), uint64(x.shape[1])):
        before = changes
        for j in range(count):
            before = tuple_setitem(before, j, x[uint64(row + j * shape.states), column])
        for i in range(count):
            after = before[i]
            for j in range(count - 1):
                after += slopes[i * count + j] * before[j]
            x[uint64(row + i * shape.states), column] = after


def _follow_tape(x: Tape, shape: Mixture, row: int, constants: Constants, changes: Levels, slopes: Levels) -> None:
    count, spare = len(changes), constants.sink + 1
    mix(shape, spare, 0.0, row, 1.0)
    for i in range(count):
        rest = changes[i]
        for j in range(count - 1):
            before = row_of(shape, spare, j)
            mix(x, row + i * shape.states, 1.0, before, slopes[i * count + j])
            rest -= slopes[i * count + j] * value(x, before)
        mix(x, row + i * shape.states, 1.0, constants.one, rest)


_follow = variants(_follow_vector, _follow_matrix, _follow_tape, _follow_tape)
"""The trajectory takes the `changes`, and responses follow their `slopes`: by species changed, and then by cause."""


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
    count, levels, slopes = len(x.zeros), x.zeros, x.square
    for i in range(count):
        levels = tuple_setitem(levels, i, max(value(x.values, row + i * x.states), 0.0))
    changes = _changes_at(x.law, levels, dt, bulk, wall, wall_cap, demand)
    if has_responses(x):
        for j in range(count - 1):  # nothing depends on THM
            nudged = _changes_at(x.law, tuple_setitem(levels, j, levels[j] + _NUDGE), dt, bulk, wall, wall_cap, demand)
            for i in range(count):
                slopes = tuple_setitem(slopes, i * count + j, (nudged[i] - changes[i]) * (1 / _NUDGE))
    _follow(x.values, x, row, constants, changes, slopes)


react_cell = variants(_react_chlorine, _react_chlorine, _react_chlorine, _react_mixture)
"""react_cell(x, row, constants, dt, bulk, order, wall, wall_cap, demand): one step's reactions in a row.

`wall_cap` is a zero-order wall's rate in mg/L/s, and huge otherwise. `demand` multiplies the water's own consumption.
"""
