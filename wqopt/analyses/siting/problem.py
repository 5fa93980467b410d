"""The data of the siting problem: what a repeating day of doses at each candidate does at the taps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from wqopt.arrays import Floats, Ints, Sparse
from wqopt.network.model import Hydraulics, Network
from wqopt.prediction.outputs import Outputs
from wqopt.prediction.responses import significant
from wqopt.study.control import Control, Model, Objective
from wqopt.study.equipment import Booster, Dosing
from wqopt.study.water import Band
from wqopt.support.durations import DAY_S
from wqopt.transport.boosters import Boosters
from wqopt.transport.model import Samples, Transport, on_grid

_BATCH_VALUES = 100_000_000
_SHORT_ROWS = 4000
_NEGLIGIBLE = 1e-4
_PEAK_CHECK_S = 1800


class Outcome(NamedTuple):
    objective: float
    u: Floats
    """By candidate and block."""


@dataclass(frozen=True, eq=False)
class Problem:
    """minimise bᵀu + penaltyᵀs  subject to  Z u + s ≥ wanted,  G u ≤ room,  0 ≤ u ≤ u_max,  s ≥ 0.

    u is ordered candidate by candidate. Z has a row for each sample of the water that is short without dosing.
    """

    ids: tuple[str, ...]
    Z: Sparse
    wanted: Floats
    penalty: Floats
    G: Sparse
    room: Floats
    b: Floats
    u_max: Floats
    kg_per_day: Floats
    """For a unit dose."""
    share: Floats
    """Of the delivered water, by row."""
    margin: float
    """By which `wanted` exceeds the band's lower limit."""

    @property
    def blocks(self) -> int:
        return len(self.b) // len(self.ids)

    def columns(self, chosen: Sequence[int]) -> Ints:
        return (np.array(chosen, dtype=int)[:, None] * self.blocks + np.arange(self.blocks)).ravel()

    def best_doses(self, chosen: Sequence[int]) -> Outcome:
        """The LP for a given set of boosters, solved in its dual form, which has few constraints."""
        columns, u = self.columns(chosen), np.zeros(len(self.b))
        if not columns.size:
            return Outcome(float(self.penalty @ self.wanted), u)
        A = sparse.hstack([self.Z[:, columns].T, -self.G[:, columns].T, -sparse.eye_array(len(columns))])
        cost = np.r_[-self.wanted, self.room, self.u_max[columns]]
        tops = np.r_[self.penalty, np.full(len(cost) - len(self.penalty), np.inf)]
        dual = linprog(cost, A, self.b[columns], bounds=np.c_[np.zeros(len(tops)), tops])
        u[columns] = -dual.ineqlin.marginals
        return Outcome(-dual.fun, u)

    def in_band_percent(self, u: Floats) -> float:
        return float(100 * (1 - self.share @ (self.Z @ u < self.wanted - self.margin - 1e-9)))


class Survey:
    """Simulates candidates' responses, on one sample of the water that falls short."""

    def __init__(
        self,
        network: Network,
        hydraulics: Hydraulics,
        control: Control,
        band: Band,
        objective: Objective,
        dosing: Dosing,
    ) -> None:
        self._network, self._hydraulics, self._band, self._objective = network, hydraulics, band, objective
        self._dosing, self._end_s = dosing, hydraulics.end_s
        # A controller that looks a day ahead will not dose for gains beyond that, so sites get no credit for them.
        self._forgetful = control.horizon <= DAY_S
        transport = self._transport(())
        self._edges = transport.edges(hydraulics, 0, self._end_s, _PEAK_CHECK_S)
        outputs = Outputs(transport, hydraulics, Control(nodes=control.nodes))
        rows = outputs.rows(hydraulics, self._edges).after(DAY_S if self._end_s > DAY_S else 0)
        free = transport.advance(transport.initial_state(), hydraulics, self._edges, 0.0, rows.samples(self._edges))[
            :, 0
        ]
        # The controller's penalty starts gently at its aim, so a linear one stands in for it from halfway there.
        self._margin = band.lower_margin_mg_per_l / 2
        wanted = band.lower_mg_per_l + self._margin - free
        share = rows.weight * (wanted > 0) / (rows.weight.sum() or 1)
        kept, self._share = _thinned(share, rows.state)
        self._rows, self._wanted = rows.only(kept), wanted[kept]

    def _transport(self, ids: Sequence[str]) -> Transport:
        stations = [Booster(node=name, **self._dosing.model_dump()) for name in ids]
        boosters = Boosters.place(stations, self._network, self._hydraulics, self._band.upper_mg_per_l)
        return Transport(self._network, self._hydraulics, Model(), boosters)

    def problem(self, ids: Sequence[str], block_s: float, capped: bool, progress: Callable[[float], None]) -> Problem:
        """Without `capped` there are no rows for the upper bound, and candidates can be simulated in batches."""
        blocks = int(np.ceil(min(DAY_S, self._end_s) / block_s))
        size = len(ids) if capped else int(np.clip(_BATCH_VALUES / self._transport(()).size, blocks, 1024)) // blocks
        parts = []
        for first in range(0, len(ids), size):
            parts.append(self._batch(ids[first : first + size], block_s, blocks, capped))
            progress(min(first + size, len(ids)) / len(ids))
        by_column = {
            name: np.concatenate([getattr(part, name) for part in parts]) for name in ("b", "u_max", "kg_per_day")
        }
        by_column |= {name: sparse.hstack([getattr(part, name) for part in parts], format="csc") for name in "ZG"}
        return replace(parts[0], ids=tuple(ids), **by_column)  # type: ignore[arg-type]

    def _batch(self, ids: Sequence[str], block_s: float, blocks: int, capped: bool) -> Problem:
        transport, hydraulics, edges, count = self._transport(ids), self._hydraulics, self._edges, len(ids)
        block = (0.5 * (edges[:-1] + edges[1:]) % DAY_S // block_s).astype(int)
        by_candidate = 1 + np.arange(count * blocks).reshape(blocks, count).T.ravel()

        def responses(bounds: Ints, rows: Ints, forgetful: bool) -> tuple[Floats, Sparse]:
            state, parts = transport.initial_state().widened(count * blocks), []
            for first, last in pairwise(np.flatnonzero(np.diff(np.r_[-1, block, -1]))):
                column = 1 + block[first] * count
                if forgetful:
                    state.x[:, column : column + count] = 0
                some = Samples(bounds[first : last + 1] - bounds[first], rows[bounds[first] : bounds[last]])
                parts.append(transport.advance(state, hydraulics, edges[first : last + 1], 0.0, some, columns=column))
            out = np.concatenate(parts)
            return out[:, 0], significant(out[:, by_candidate], _NEGLIGIBLE)

        free, G = np.zeros(0), sparse.csr_array((0, count * blocks))
        if capped:
            last_day = on_grid(edges[1:], _PEAK_CHECK_S) & (edges[1:] > self._end_s - DAY_S)
            free, G = responses(*Samples.each(transport.outlets, last_day), forgetful=False)
        carried_m3 = np.zeros((blocks, count))
        np.add.at(carried_m3, block, hydraulics.overlap(edges) @ transport.carried(hydraulics))
        delivered_m3 = np.diff(hydraulics.time_s) @ hydraulics.delivered
        return Problem(
            ids=tuple(ids),
            Z=responses(*self._rows.samples(edges), self._forgetful)[1],
            wanted=self._wanted,
            penalty=self._objective.shortfall * self._share,
            G=G,
            room=np.maximum(self._band.aim[1] - free, 0),
            b=self._objective.price * carried_m3.T.ravel() / (delivered_m3 or 1),
            u_max=np.repeat(transport.boosters.max_dose, blocks),
            kg_per_day=carried_m3.T.ravel() / 1000 / (self._end_s / DAY_S),
            share=self._share,
            margin=self._margin,
        )


def _thinned(share: Floats, state: Ints) -> tuple[Ints, Floats]:
    """A systematic sample of the rows, node by node and in proportion to their shares, with shares that sum alike."""
    if np.count_nonzero(share) <= _SHORT_ROWS:
        return np.flatnonzero(share), share[share > 0]
    order, unit = np.argsort(state, kind="stable"), share.sum() / _SHORT_ROWS
    picks = order[np.searchsorted(np.cumsum(share[order]), (np.arange(_SHORT_ROWS) + 0.5) * unit)]
    kept, times = np.unique(picks, return_counts=True)
    return kept, times * unit
