"""The few operations in which a step is written.

The kernel touches concentrations only through these, and each is compiled for three kinds of `x`:

- a vector: one trajectory;
- a matrix: a trajectory in column 0, and its responses to doses in the others;
- a Tape: one trajectory, and a record of every operation, from which the step's matrices are read.

A Mixture wraps any of them, and carries other species along with the chlorine.

So simulation, prediction and matrices come from one description of the step.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import types, uint64
from numba.extending import overload

from wqopt.arrays import Floats, Ints, Records
from wqopt.support.compiling import jit

Work = Any  # a vector, a matrix, a Tape or a Mixture

_MATH = {"fastmath": {"nnan", "ninf", "nsz", "contract"}, "error_model": "numpy"}
# Reference counting costs more than the arithmetic in these loops, and they allocate nothing.
INLINE = {**_MATH, "_nrt": False, "forceinline": True}
compiled = jit(nogil=True, **_MATH)
tight = jit(no_cpython_wrapper=True, _nrt=False, **_MATH)
inlined = jit(no_cpython_wrapper=True, **INLINE)
OPERATION = np.dtype([("target", "i8"), ("keep", "f8"), ("source", "i8"), ("gain", "f8")])
"""The arguments of one `mix`."""


class Tape(NamedTuple):
    values: Floats
    operations: Records
    length: Ints
    """One number. It counts on past the end of `operations`, so that a tape that was too short is noticed."""


class Mixture(NamedTuple):
    """A row names chlorine's. Each further species has its own `states` rows later, or `scratch` if it is no state.

    Inputs are chlorine's alone: the other species' rows for them hold zero.
    """

    values: Work
    states: int
    scratch: int
    law: Any
    zeros: tuple[float, ...]
    """One for each species, so that the compiler knows how many there are."""
    square: tuple[float, ...]
    """A zero for each pair of species."""


Variant = Callable[..., Any]


def variants(vector: Variant, matrix: Variant, tape: Variant, mixture: Variant) -> Any:
    def primitive(*arguments: Any) -> Any:
        raise TypeError("this operation exists only in compiled code")

    @overload(primitive, jit_options=INLINE, strict=False)
    def _choose(x: Any, *arguments: Any) -> Callable[..., Any]:
        if isinstance(x, types.Array):
            return vector if x.ndim == 1 else matrix
        return tape if x.instance_class is Tape else mixture

    return primitive


has_responses: Any = variants(lambda x: False, lambda x: True, lambda x: True, lambda x: has_responses(x.values))
"""has_responses(x): whether a nonlinear change needs its tangent."""


@inlined
def row_of(x: Mixture, row: int, species: int) -> int:
    return row + species * (x.states if row < x.states else x.scratch)


def _mix_vector(x: Floats, target: int, keep: float, source: int, gain: float) -> None:
    i, j = uint64(target), uint64(source)  # an unsigned index spares the check for negative ones
    x[i] = keep * x[i] + gain * x[j]


def _mix_matrix(x: Floats, target: int, keep: float, source: int, gain: float) -> None:
    i, j = uint64(target), uint64(source)
    if gain != 0 or keep != 1:
        for column in range(uint64(x.shape[1])):
            x[i, column] = keep * x[i, column] + gain * x[j, column]


def _mix_tape(x: Tape, target: int, keep: float, source: int, gain: float) -> None:
    x.values[target] = keep * x.values[target] + gain * x.values[source]
    row = x.length[0]
    if row < len(x.operations):
        operation = x.operations[row]
        operation.target, operation.keep = target, keep
        operation.source, operation.gain = source, gain
    x.length[0] += 1


def _mix_mixture(x: Mixture, target: int, keep: float, source: int, gain: float) -> None:
    for species in range(len(x.zeros)):
        mix(x.values, row_of(x, target, species), keep, row_of(x, source, species), gain)


mix = variants(_mix_vector, _mix_matrix, _mix_tape, _mix_mixture)
"""mix(x, target, keep, source, gain): x[target] = keep · x[target] + gain · x[source]."""


def _mix_one_species(x: Mixture, target: int, keep: float, source: int, gain: float) -> None:
    mix(x.values, target, keep, source, gain)


mix_one = variants(_mix_vector, _mix_matrix, _mix_tape, _mix_one_species)
"""The same as `mix`, but it leaves the other species alone."""


def _add_vector(x: Floats, target: int, a: int, of_a: float, b: int, of_b: float, c: int, of_c: float) -> None:
    x[uint64(target)] += of_a * x[uint64(a)] + (of_b * x[uint64(b)] + of_c * x[uint64(c)])


def _add_in_turn(x: Work, target: int, a: int, of_a: float, b: int, of_b: float, c: int, of_c: float) -> None:
    mix(x, target, 1.0, a, of_a)
    mix(x, target, 1.0, b, of_b)
    mix(x, target, 1.0, c, of_c)


add = variants(_add_vector, _add_in_turn, _add_in_turn, _add_in_turn)
"""add(x, target, a, of_a, b, of_b, c, of_c): add shares of three rows, with one write where that is faster."""

value: Any = variants(
    lambda x, row: x[row], lambda x, row: x[row, 0], lambda x, row: x.values[row], lambda x, row: value(x.values, row)
)
"""value(x, row): the trajectory's concentration."""


def _load_vector(x: Floats, row: int, level: float, column: int) -> None:
    x[row] = level


def _load_matrix(x: Floats, row: int, level: float, column: int) -> None:
    for other in range(x.shape[1]):
        x[row, other] = other == column
    x[row, 0] = level


def _load_tape(x: Tape, row: int, level: float, column: int) -> None:
    x.values[row] = level


def _load_mixture(x: Mixture, row: int, level: float, column: int) -> None:
    load(x.values, row, level, column)


load = variants(_load_vector, _load_matrix, _load_tape, _load_mixture)
"""load(x, row, level, column): set an input, with a unit dose in `column` if that is positive."""


def _sample_vector(x: Floats, row: int, out: Floats, place: int) -> None:
    out[place, 0] = x[row]


def _sample_matrix(x: Floats, row: int, out: Floats, place: int) -> None:
    for column in range(x.shape[1]):
        out[place, column] = x[row, column]


def _sample_tape(x: Tape, row: int, out: Floats, place: int) -> None:
    out[place, 0] = x.values[row]


def _sample_mixture(x: Mixture, row: int, out: Floats, place: int) -> None:
    sample(x.values, row, out, place)


sample = variants(_sample_vector, _sample_matrix, _sample_tape, _sample_mixture)
"""sample(x, row, out, place): copy a row of x out."""


@inlined
def bend(x: Work, row: int, new: float, slope: float, one: int) -> None:
    """A nonlinear change: the trajectory becomes `new`, and responses follow its tangent."""
    mix(x, row, slope, one, new - slope * value(x, row))
