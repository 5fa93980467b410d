"""Responses to doses, stored where there are any.

A dose reaches only a part of a network, and only for a while. So the columns are cut into tiles, each of one booster
or two, and every row has a bit for each tile that says whether it holds anything. The kernel works on those tiles
alone, a whole tile in one vector operation. The others take no time, and no memory until they are first written.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from wqopt.arrays import Floats, Ints, Records

LANES, BITS = 16, 64
NO_DOSE = -1
BATCH = 256
ENTRY = np.dtype([("tile", "u4"), ("target", "u4"), ("source", "u4"), ("keep", "f8"), ("gain", "f8")], align=True)
"""One `mix` in one tile."""
_INT32 = ir.IntType(32)


class Tiled(NamedTuple):
    """A trajectory with its responses. Columns go booster by booster, each with a column for every span of time."""

    values: Floats
    tiles: Floats
    """By tile, row and lane."""
    live: Ints
    """By word and row: a bit for each tile. What the others hold is meaningless."""
    queue: Records
    """Entries that are done a BATCH at a time. `live` is ahead of them."""
    queued: Ints
    """One number."""
    faintest: float
    spans: int
    samples: Floats
    """The live tiles of the sampled rows, one after another."""
    sampled: Ints
    """The place and the tile of each of those. A last row holds their number."""


_NO_TILES = (
    *(np.empty((0, 0, LANES)), np.empty((0, 0), np.uint64), np.empty(0, ENTRY), np.zeros(1, np.uint64)),
    *(0.0, 0, np.empty((0, LANES)), np.zeros((1, 2), np.int32)),
)


def without_tiles(values: Floats) -> Tiled:
    """A trajectory alone, for the kernel that is compiled for responses in double precision."""
    return Tiled(values, *_NO_TILES)


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Ask the processor for an element, without waiting for it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        given, place = (
            context.make_array(array)(context, builder, arguments[0]),
            cgutils.unpack_tuple(builder, arguments[1]),
        )
        address = cgutils.get_item_pointer(context, builder, array, given, place)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT32, _INT32, _INT32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        to_read, into_nearest_cache, as_data = _INT32(0), _INT32(3), _INT32(1)
        builder.call(function, [builder.bitcast(address, cgutils.voidptr_t), to_read, into_nearest_cache, as_data])
        return context.get_dummy_value()

    return types.none(array, types.UniTuple(types.intp, len(index))), generate


@intrinsic
def combine(typing: Any, tiles: Any, tile: Any, targets: Any, sources: Any, gains: Any, faintest: Any) -> Any:
    """In one tile, set each of the rows `targets` to a sum of the rows `sources`, with `gains` by target and source.

    Lanes that come out below the `faintest` become zero. Bit i of the result says whether target i has any other.
    This is written in LLVM's vectors: the compiler would not make them of a loop over rows that may be the same.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, number, *tuples, least = arguments
        array, vector = (
            context.make_array(tiles)(context, builder, array),
            ir.VectorType(context.get_value_type(tiles.dtype), LANES),
        )
        written, read, weights, shape = (cgutils.unpack_tuple(builder, each) for each in (*tuples, array.shape))

        def address(row: Any) -> Any:
            place = builder.add(builder.mul(number, shape[1]), row)
            return builder.gep(builder.bitcast(array.data, vector.as_pointer()), [place])

        def in_every_lane(value: Any) -> Any:
            value = context.cast(builder, value, types.float64, tiles.dtype)
            in_first = builder.insert_element(vector(None), value, _INT32(0))
            return builder.shuffle_vector(in_first, in_first, ir.VectorType(_INT32, LANES)(None))

        terms, holding = [builder.load(address(row), align=4) for row in read], cgutils.intp_t(0)
        above, below = in_every_lane(least), in_every_lane(builder.fneg(least))
        for i, row in enumerate(written):
            total = None
            for term, weight in zip(terms, weights[i * len(read) :], strict=False):
                product = builder.fmul(term, in_every_lane(weight), flags=["contract"])
                total = product if total is None else builder.fadd(total, product, flags=["contract"])
            matters = builder.or_(builder.fcmp_ordered(">", total, above), builder.fcmp_ordered("<", total, below))
            builder.store(builder.select(matters, total, vector(None)), address(row), align=4)
            holds = builder.icmp_unsigned("!=", builder.bitcast(matters, ir.IntType(LANES)), ir.IntType(LANES)(0))
            holding = builder.or_(holding, builder.shl(builder.zext(holds, cgutils.intp_t), cgutils.intp_t(i)))
        return holding

    rows = [types.UniTuple(types.intp, len(each)) for each in (targets, sources)]
    return types.intp(tiles, types.intp, *rows, types.UniTuple(types.float64, len(gains)), types.float64), generate
