"""Unit doses, followed beside a trajectory."""

import mmap
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from wqopt.arrays import Floats, Ints, Sparse
from wqopt.network.model import Hydraulics
from wqopt.transport.model import Transport
from wqopt.transport.state import Samples, State
from wqopt.transport.tiles import BATCH, BITS, ENTRY, LANES, Tiled

SINGLE_FROM_STATES = 30_000


class Precision(NamedTuple):
    kind: Any
    faintest: float
    """A response of fewer mg/L to a unit dose is not followed further."""
    negligible: float
    """One of fewer is left out of Z."""

    @classmethod
    def of(cls, transport: Transport) -> "Precision":
        """A large model waits for memory, so half as much is twice as fast."""
        return cls(np.float32, 1e-8, 1e-6) if transport.size >= SINGLE_FROM_STATES else cls(np.float64, 1e-13, 1e-9)


class Pulses:
    """A state, with its responses to a unit dose at each booster in each of some spans of time."""

    def __init__(
        self, transport: Transport, state: State, spans: int, decay: float = 1.0, frozen: bool = False
    ) -> None:
        self._transport, self._decay, self._frozen = transport, decay, frozen
        self.state, self.spans, self._boosters = state.copy(), spans, len(transport.boosters)
        self._precision = Precision.of(transport)
        count = max(-(-spans * self._boosters // LANES), 1)
        self._tiles = _untouched((count, len(state.x), LANES), self._precision.kind)
        self._live = np.zeros((-(-count // BITS), len(state.x)), np.uint64)

    def clear(self, span: int) -> None:
        """Forget a span's doses, so that it can be used again."""
        tiles, lanes = np.divmod(np.arange(self._boosters) * self.spans + span, LANES)
        for (tile, rows), lane in zip(self._live_rows(tiles.tolist()), lanes.tolist(), strict=True):
            self._tiles[tile, :, lane][rows] = 0

    def held(self) -> int:
        """How many responses are not zero."""
        return sum(int(np.count_nonzero(self._tiles[each])) for each in self._live_rows(range(len(self._tiles))))

    def _live_rows(self, tiles: Iterable[int]) -> Iterator[tuple[int, Ints]]:
        """Each of the tiles, which must be in order, with its rows."""
        for word, in_word in groupby(tiles, lambda tile: tile // BITS):
            rows = np.flatnonzero(self._live[word] != 0)
            bits = self._live[word][rows]
            for tile in in_word:
                yield tile, rows[bits & np.uint64(1 << tile % BITS) != 0]

    def advance(
        self,
        hydraulics: Hydraulics,
        edges: Floats,
        spans: Ints | int,
        samples: Samples,
        doses: Floats | float = 0.0,
        *,
        first: int = 0,
        negligible: float | None = None,
    ) -> tuple[Floats, Sparse]:
        """Return the samples under `doses`, and their responses by span and booster, from the `first` span on.

        `spans` says by step which span's pulse is given, or is NO_DOSE.
        """
        most, precision = len(samples.rows) * len(self._tiles) + 1, self._precision
        room = _untouched((most, LANES), precision.kind), _untouched((most, 2), np.int32)
        queue = np.empty(BATCH + BITS, ENTRY), np.zeros(1, np.uint64)
        work = Tiled(self.state.x, self._tiles, self._live, *queue, precision.faintest, self.spans, *room)
        levels = self._transport.advance(
            self.state,
            hydraulics,
            edges,
            doses,
            samples,
            decay=self._decay,
            frozen=self._frozen,
            work=work,
            spans=spans,
        )
        return levels[:, 0], self._matrix(work, len(levels), first, negligible or precision.negligible)

    def _matrix(self, work: Tiled, rows: int, first: int, negligible: float) -> Sparse:
        count = work.sampled[-1, 0]
        responses, (place, tile) = work.samples[:count], work.sampled[:count].T
        kept = np.flatnonzero(abs(responses) > negligible)
        booster, span = np.divmod(np.arange(len(self._tiles) * LANES, dtype=np.int32), self.spans)
        in_order = (span - first) % self.spans * self._boosters + booster
        columns = in_order.reshape(-1, LANES)[tile].ravel()[kept]
        starts = np.searchsorted(kept, LANES * np.searchsorted(place, np.arange(rows + 1))).astype(np.int32)
        Z = sparse.csr_array(
            (responses.ravel()[kept].astype(float), columns, starts), shape=(rows, self.spans * self._boosters)
        )
        Z.sort_indices()
        return Z


def _untouched(shape: tuple[int, ...], kind: Any) -> Any:
    """Zeros that start on a cache line, and take memory a small page at a time. numpy's would take large ones."""
    size = int(np.prod(shape)) * np.dtype(kind).itemsize
    try:
        memory = mmap.mmap(-1, size, access=mmap.ACCESS_COPY)
    except (OSError, OverflowError):
        raise MemoryError(f"The responses need room for {size / 1e6:,.0f} MB.") from None
    return np.frombuffer(memory, kind).reshape(shape)
