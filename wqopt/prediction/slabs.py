"""The rows of Z that carry over. They are kept as they were made, and copied once for each decision."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from wqopt.arrays import Floats, Ints, Sparse
from wqopt.transport.primitives import compiled

_ROOM = 1.25


class Stored(NamedTuple):
    """Compressed rows. Their columns keep their numbers as earlier ones pass."""

    starts: Ints
    columns: Ints
    values: Floats
    first_column: int
    """Those before it have passed."""


class Slabs:
    """Rows join at the end, and rows and columns leave at the start."""

    def __init__(self) -> None:
        self.stored = Stored(np.zeros(1, np.int64), np.zeros(0, np.int32), np.zeros(0), 0)

    def retire(self, rows: int, columns: int) -> None:
        old = self.stored
        self.stored = old._replace(starts=old.starts[rows:], first_column=old.first_column + columns)

    def extend(self, Z: Sparse) -> None:
        if self.stored.starts[-1] + Z.nnz > len(self.stored.values):
            self._move(Z.nnz)
        starts, columns, values, first_column = self.stored
        new = slice(starts[-1], starts[-1] + Z.nnz)
        columns[new], values[new] = Z.indices + first_column, Z.data
        self.stored = self.stored._replace(starts=np.r_[starts, new.start + Z.indptr[1:]])

    def _move(self, more: int) -> None:
        """To new arrays, with room for `more` and some to spare."""
        starts, columns, values, first_column = self.stored
        kept, count = slice(starts[0], starts[-1]), starts[-1] - starts[0]
        size = int(_ROOM * (count + more))
        self.stored = Stored(starts - starts[0], np.empty(size, np.int32), np.empty(size), 0)
        self.stored.columns[:count], self.stored.values[:count] = columns[kept] - first_column, values[kept]


def joined(blocks: Slabs, parts: Slabs | None, boosters: int, shape: tuple[int, int]) -> Sparse:
    """Z, of the first rows and columns. If the first block has `parts`, their sum takes its place."""
    rows, width = shape
    first = parts.stored if parts else Slabs().stored._replace(starts=np.zeros(rows + 1, np.int64))
    most = sum(each.starts[-1] - each.starts[0] for each in (blocks.stored, first)) + 1
    starts, columns, values = np.zeros(rows + 1, np.int32), np.empty(most, np.int32), np.empty(most)
    _join(blocks.stored, first, boosters * bool(parts), width, np.zeros(boosters), starts, columns, values)
    return sparse.csr_array((values[: starts[-1]], columns[: starts[-1]], starts), shape=shape)


@compiled
def _join(
    blocks: Stored, parts: Stored, replaced: int, width: int, sums: Floats, starts: Ints, columns: Ints, values: Floats
) -> None:
    count, one = np.uint64(0), np.uint64(1)
    for row in range(len(starts) - 1):
        if parts.starts[row] < parts.starts[row + 1]:
            for i in range(np.uint64(parts.starts[row]), np.uint64(parts.starts[row + 1])):
                column = parts.columns[i] - parts.first_column
                if column >= 0:
                    sums[np.uint32(column) % np.uint32(replaced)] += parts.values[i]
            for booster in range(replaced):
                columns[count], values[count] = booster, sums[booster]
                count += np.uint64(sums[booster] != 0)
                sums[booster] = 0
        for i in range(np.uint64(blocks.starts[row]), np.uint64(blocks.starts[row + 1])):
            column = blocks.columns[i] - blocks.first_column
            if replaced <= column < width:
                columns[count], values[count] = column, blocks.values[i]
                count += one
        starts[row + 1] = count
