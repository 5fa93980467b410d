"""The few operations in which a step is written.

The kernel touches concentrations only through these, and each is compiled for three kinds of `x`:

- a vector: one trajectory;
- Tiled: a trajectory, and its responses to doses;
- a Tape: one trajectory, and a record of every operation, from which the step's matrices are read.

A Mixture wraps any of them, and carries other species along with the chlorine.

So simulation, prediction and matrices come from one description of the step.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import types, uint64
from numba.cpython.unsafe.numbers import trailing_zeros

from wqopt.arrays import Floats, Ints, Records
from wqopt.support.compiling import by_first_argument, cached, internal
from wqopt.transport.tiles import BATCH, BITS, LANES, NO_DOSE, Tiled, combine, prefetch

Work = Any  # a vector, Tiled, a Tape or a Mixture

_MATH = {"fastmath": {"nnan", "ninf", "nsz", "contract"}, "error_model": "numpy"}
compiled = cached(nogil=True, **_MATH)
allocating = internal(**_MATH)
# Reference counting costs more than the arithmetic in these loops, and they allocate nothing.
tight = internal(_nrt=False, **_MATH)
inlined = internal(_nrt=False, forceinline=True, **_MATH)
Bits = np.uint64
Needed = bool | None
"""True, or None for a part of the step that a model lacks. A branch on `is not None` is then not compiled."""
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
    numbers: tuple[int, ...]
    """The same as integers."""
    square: tuple[float, ...]
    """A zero for each pair of species."""


Variant = Callable[..., Any]


def variants(vector: Variant, tiled: Variant, tape: Variant, mixture: Variant) -> Any:
    for_vector, *others = map(inlined, (vector, tiled, tape, mixture))
    by_class = dict(zip((Tiled, Tape, Mixture), others, strict=True))
    return by_first_argument(lambda x: for_vector if isinstance(x, types.Array) else by_class[x.instance_class])


@inlined
def lowest(bits: Bits, word: int) -> tuple[Bits, Any]:
    """The lowest of a word's bits, and its tile."""
    place = trailing_zeros(uint64(bits))
    return uint64(1) << place, word * BITS + np.int64(place)


@inlined
def _live(x: Tiled, word: int, row: int, gain: float) -> Bits:
    return x.live[uint64(word), uint64(row)] if gain else uint64(0)


@tight
def _catch_up(tiles: Floats, live: Ints, queue: Records, queued: Ints, faintest: float) -> None:
    """No branch stands between the entries, so the processor fetches the tiles of many at once."""
    faded = uint64(0)
    for place in range(queued[0]):
        entry = queue[place]
        tile, target = entry.tile, entry.target
        holds = combine(tiles, tile, (target,), (target, entry.source), (entry.keep, entry.gain), faintest)
        queue[faded].tile, queue[faded].target = tile, target
        faded += uint64(1 - holds)
    for place in range(faded):
        tile, target = queue[place].tile, queue[place].target
        holds = combine(tiles, tile, (target,), (target,), (1.0,), faintest)  # a later entry may have filled it again
        live[tile // BITS, target] &= ~(uint64(1 - holds) << uint64(tile % BITS))
    queued[0] = 0


def _catch_up_tiled(x: Tiled) -> None:
    if x.queued[0]:
        _catch_up(x.tiles, x.live, x.queue, x.queued, x.faintest)


def _catch_up_mixture(x: Mixture) -> None:
    catch_up(x.values)


def _is_up_to_date(x: Work) -> None:
    pass


catch_up: Any = variants(_is_up_to_date, _catch_up_tiled, _is_up_to_date, _catch_up_mixture)
"""catch_up(x): do the work that `mix` has queued. Tiles must not be read or written in any other way before that."""


@inlined
def row_of(x: Mixture, row: int, species: int) -> int:
    return row + species * (x.states if row < x.states else x.scratch)


def _mix_vector(x: Floats, target: int, keep: float, source: int, gain: float) -> None:
    i, j = uint64(target), uint64(source)  # an unsigned index spares the check for negative ones
    x[i] = keep * x[i] + gain * x[j]


@inlined
def _queue(x: Tiled, target: int, keep: float, source: int, gain: float) -> None:
    for word in range(len(x.live)):
        own, other = _live(x, word, target, keep), _live(x, word, source, gain)
        x.live[uint64(word), uint64(target)] = own | other
        if left := other if keep == 1 else own | other:
            count = x.queued[0]
            while left:
                bit, tile = lowest(left, word)
                left ^= bit
                read = source if other & bit else target  # a tile that is not live may never have been touched
                entry = x.queue[count]
                entry.tile, entry.target, entry.source = tile, target, read
                entry.keep, entry.gain = keep * ((own & bit) != 0), gain * ((other & bit) != 0)
                prefetch(x.tiles, (tile, target, 0))
                prefetch(x.tiles, (tile, read, 0))
                count += uint64(1)
            x.queued[0] = count
            if count >= BATCH:
                _catch_up(x.tiles, x.live, x.queue, x.queued, x.faintest)


@tight
def _queue_by_call(x: Tiled, target: int, keep: float, source: int, gain: float) -> None:
    _queue(x, target, keep, source, gain)


def _mix_tiled(x: Tiled, target: int, keep: float, source: int, gain: float) -> None:
    mix(x.values, target, keep, source, gain)
    if len(x.live):
        _queue_by_call(x, target, keep, source, gain)


def _mix_tiled_in_line(x: Tiled, target: int, keep: float, source: int, gain: float) -> None:
    mix(x.values, target, keep, source, gain)
    _queue(x, target, keep, source, gain)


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


mix = variants(_mix_vector, _mix_tiled, _mix_tape, _mix_mixture)
"""mix(x, target, keep, source, gain): x[target] = keep · x[target] + gain · x[source]."""


def _mix_mixture_in_line(x: Mixture, target: int, keep: float, source: int, gain: float) -> None:
    for species in range(len(x.zeros)):
        mix_often(x.values, row_of(x, target, species), keep, row_of(x, source, species), gain)


mix_often = variants(_mix_vector, _mix_tiled_in_line, _mix_tape, _mix_mixture_in_line)
"""The same for the innermost loops. It runs faster, and takes longer to compile."""


def _mix_one_species(x: Mixture, target: int, keep: float, source: int, gain: float) -> None:
    mix(x.values, target, keep, source, gain)


mix_one = variants(_mix_vector, _mix_tiled, _mix_tape, _mix_one_species)
"""The same as `mix`, but it leaves the other species alone."""


def _add_vector(x: Floats, target: int, a: int, of_a: float, b: int, of_b: float) -> None:
    x[uint64(target)] = x[uint64(target)] + of_a * x[uint64(a)] + of_b * x[uint64(b)]


def _add_in_turn(x: Work, target: int, a: int, of_a: float, b: int, of_b: float) -> None:
    mix_often(x, target, 1.0, a, of_a)
    mix_often(x, target, 1.0, b, of_b)


def _add_mixture(x: Mixture, target: int, a: int, of_a: float, b: int, of_b: float) -> None:
    for i in range(len(x.zeros)):
        add(x.values, row_of(x, target, i), row_of(x, a, i), of_a, row_of(x, b, i), of_b)


add = variants(_add_vector, _add_in_turn, _add_in_turn, _add_mixture)
"""add(x, target, a, of_a, b, of_b): add shares of two rows, with one write where that is faster."""


def _expect_nothing(x: Work, row: int) -> None:
    pass


def _expect_tiled(x: Tiled, row: int) -> None:
    prefetch(x.values, (row,))
    prefetch(x.live, (0, row))


expect = variants(_expect_nothing, _expect_tiled, _expect_nothing, _expect_nothing)
"""expect(x, row): a hint that the row is needed soon, for loops too long for the processor to look ahead in."""


def _value_vector(x: Floats, row: int) -> float:
    return x[uint64(row)]


def _value_within(x: Work, row: int) -> float:
    return value(x.values, row)


value: Any = variants(_value_vector, _value_within, _value_within, _value_within)
"""value(x, row): the trajectory's concentration."""


def _load_vector(x: Floats, row: int, level: float, booster: int, span: int) -> None:
    x[row] = level


def _load_tiled(x: Tiled, row: int, level: float, booster: int, span: int) -> None:
    catch_up(x)
    x.values[row] = level
    for word in range(len(x.live)):
        x.live[word, row] = 0
    if span != NO_DOSE:
        column = booster * x.spans + span
        tile = column // LANES
        for lane in range(LANES):
            x.tiles[tile, row, lane] = lane == column % LANES
        x.live[tile // BITS, row] = uint64(1) << uint64(tile % BITS)


def _load_tape(x: Tape, row: int, level: float, booster: int, span: int) -> None:
    x.values[row] = level


def _load_mixture(x: Mixture, row: int, level: float, booster: int, span: int) -> None:
    load(x.values, row, level, booster, span)


load = variants(_load_vector, _load_tiled, _load_tape, _load_mixture)
"""load(x, row, level, booster, span): set a booster's input, with a unit more for that span of time, or NO_DOSE."""


def _sample_vector(x: Floats, row: int, out: Floats, place: int) -> None:
    out[place, 0] = x[row]


def _sample_tiled(x: Tiled, row: int, out: Floats, place: int) -> None:
    out[place, 0] = x.values[row]
    count = x.sampled[-1, 0]
    for word in range(len(x.live)):
        left = _live(x, word, row, 1.0)
        while left:
            bit, tile = lowest(left, word)
            left ^= bit
            for lane in range(LANES):
                x.samples[uint64(count), lane] = x.tiles[uint64(tile), row, lane]
            x.sampled[count, 0], x.sampled[count, 1] = place, tile
            count += 1
    x.sampled[-1, 0] = count


def _sample_tape(x: Tape, row: int, out: Floats, place: int) -> None:
    out[place, 0] = x.values[row]


def _sample_mixture(x: Mixture, row: int, out: Floats, place: int) -> None:
    sample(x.values, row, out, place)


sample = variants(_sample_vector, _sample_tiled, _sample_tape, _sample_mixture)
"""sample(x, row, out, place): copy a row of x out."""


@inlined
def bend(x: Work, row: int, new: float, slope: float, one: int) -> None:
    """A nonlinear change: the trajectory becomes `new`, and responses follow its tangent."""
    mix(x, row, slope, one, new - slope * value(x, row))
