"""The data of the siting problem: what a repeating day of doses at each candidate does at the taps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from wqopt.analyses.reweighting import Reweighting, bare_horizon
from wqopt.analyses.solvers import SitingSolvers
from wqopt.arrays import Floats, Ints, Sparse
from wqopt.control.assembly import Assembly
from wqopt.errors import InputError
from wqopt.modeling.horizon import Horizon
from wqopt.prediction.outputs import Outputs, Rows
from wqopt.prediction.thm import LOST, TRACE
from wqopt.study.control import Control, Model
from wqopt.study.equipment import Booster
from wqopt.support.durations import DAY_S
from wqopt.transport.boosters import Boosters
from wqopt.transport.model import Transport, on_grid
from wqopt.transport.pulses import Pulses
from wqopt.transport.state import Samples, State

LONGEST_S = 7 * DAY_S
_BATCH_VALUES = 100_000_000
_SHORT_ROWS, _THM_ROWS = 4000, 2000
_NEGLIGIBLE = 1e-4
_PEAK_CHECK_S = 1800
_LOWEST_PRICE = 0.2
_MISSED = 2.0


class Outcome(NamedTuple):
    objective: float
    u: Floats
    """By candidate and block."""


@dataclass(frozen=True, eq=False)
class Problem:
    """minimise bᵀu + penaltyᵀs  subject to  Z u + s ≥ wanted,  G u ≤ room,  0 ≤ u ≤ u_max,  s ≥ 0.

    u is ordered candidate by candidate. Z has a row for each sample of the water that is short without dosing. G has
    those of the upper limit, and of any limit on THM.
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
    solvers: SitingSolvers

    @property
    def blocks(self) -> int:
        return len(self.b) // len(self.ids)

    def columns(self, chosen: Sequence[int]) -> Ints:
        return (np.array(chosen, dtype=int)[:, None] * self.blocks + np.arange(self.blocks)).ravel()

    def best_doses(self, chosen: Sequence[int]) -> Outcome:
        """The LP for a given set of boosters."""
        columns, u = self.columns(chosen), np.zeros(len(self.b))
        if not columns.size:
            return Outcome(float(self.penalty @ self.wanted), u)
        if self.solvers.is_highs:
            objective, u[columns] = self._by_its_dual(columns)
        else:
            h = replace(self._horizon(columns, self.wanted, 0.0), R=0 * self.b[columns])
            solution = self.solvers.linear.solved(replace(h, penalty=np.r_[self.penalty, 0 * self.room]))
            objective, u[columns] = solution.objective or 0.0, solution.u
        return Outcome(objective, u)

    def _by_its_dual(self, columns: Ints) -> tuple[float, Floats]:
        """The dual has few constraints, and SciPy hands it to HiGHS without a modelling layer."""
        A = sparse.hstack([self.Z[:, columns].T, -self.G[:, columns].T, -sparse.eye_array(len(columns))])
        cost = np.r_[-self.wanted, self.room, self.u_max[columns]]
        tops = np.r_[self.penalty, np.full(len(cost) - len(self.penalty), np.inf)]
        dual = linprog(cost, A, self.b[columns], bounds=np.c_[np.zeros(len(tops)), tops])
        return -dual.fun, -dual.ineqlin.marginals

    def _horizon(self, columns: Ints, lower: Floats, knee: float) -> Horizon:
        free, unbounded = np.zeros(len(lower) + len(self.room)), np.full(len(self.room), np.inf)
        bounds = np.r_[lower, -unbounded], np.r_[np.full(len(lower), np.inf), self.room]
        rows = sparse.vstack([self.Z[:, columns], self.G[:, columns]], format="csr")
        return bare_horizon(rows, free, *bounds, self.b[columns], self.u_max[columns], knee)

    def best_for(self, chosen: Sequence[int], percent: float, highest_price: float) -> Outcome:
        """For a target share. The objective is the chlorine, plus far more for each point by which it is missed."""
        columns, u = self.columns(chosen), np.zeros(len(self.b))
        if columns.size and self.wanted.size:
            is_reachable = self.Z[:, columns] @ self.u_max[columns] >= self.wanted - self.margin
            h = self._horizon(columns, np.where(is_reachable, self.wanted, -np.inf), max(self.margin / 2, 1e-3))
            reweighting = Reweighting(h, np.r_[self.share, 0 * self.room], self.solvers.quadratic)
            u[columns] = reweighting.within(1 - percent / 100, _LOWEST_PRICE, highest_price).u
        missed = max(percent - self.in_band_percent(u), 0) / 100
        return Outcome(float(self.b @ u) + _MISSED * highest_price * missed, u)

    def in_band_percent(self, u: Floats) -> float:
        return float(100 * (1 - self.share @ (self.Z @ u < self.wanted - self.margin - 1e-9)))


class Survey:
    """Simulates candidates' responses, on one sample of the water that falls short.

    It covers up to a week after any warm-up. The study's boosters keep their own equipment.
    """

    def __init__(self, parts: Assembly) -> None:
        study, network, control = parts.study, parts.network, parts.control
        self._study, self._network, self._typical = study, network, parts.typical
        self._water = parts.water if parts.limits_thm else parts.reactants
        self._band = band = study.band
        self._solvers = SitingSolvers(study.solver)
        # A controller that looks a day ahead will not dose for gains beyond that, so sites get no credit for them.
        self._forgetful = control.horizon <= DAY_S and study.objective.target_in_band_percent is None
        self._start_s = start_s = study.warm_up or 0.0
        self.end_s = end_s = min(parts.duration_s, start_s + LONGEST_S)
        transport = self._transport(())
        self._start, self._size = parts.undosed(transport, start_s), transport.size
        self._places = transport.layout.places
        self.hydraulics = hydraulics = parts.forecast.window(start_s, end_s).until(end_s)
        if hydraulics.end_s < end_s:
            raise InputError(f"{network.name}: {parts.forecast.run.stopped}. Use a shorter duration.")
        self._edges = edges = transport.edges(hydraulics, start_s, end_s, _PEAK_CHECK_S)
        outputs = Outputs(transport, hydraulics, Control(nodes=control.nodes), parts.limits_thm)
        rows = outputs.rows(hydraulics, edges).after(parts.counted_from_s)
        free = transport.advance(self._start.copy(), hydraulics, edges, 0.0, rows.samples(edges))[:, 0]
        # The controller's penalty starts gently at its aim, so a linear one stands in for it from halfway there.
        self._margin = band.least_back_off_mg_per_l / 2
        wanted = band.lower_mg_per_l + self._margin - free
        share = rows.weight * (wanted > 0) / (rows.weight.sum() or 1)
        kept, self._share = _thinned(share, rows.state)
        self._rows, self._wanted = rows.only(kept), wanted[kept]
        self._thm_rows = rows.only(_at_stake(rows, free, band.thm_ug_per_l or np.inf))

    def _transport(self, ids: Sequence[str]) -> Transport:
        own, usual = {each.node: each for each in self._study.stations}, self._study.dosing.model_dump()
        stations = [own.get(name) or Booster(node=name, **usual) for name in ids]
        boosters = Boosters.place(stations, self._network, self._typical, self._band.limit_mg_per_l)
        return Transport(self._network, self._typical, Model(), boosters, water=self._water)

    def _state(self, transport: Transport) -> State:
        """The undosed water at the start. Boosters only add rows after each species' states."""
        state = transport.initial_state()
        transport.by_species(state)[:, : self._places] = self._start.x[: self._size].reshape(-1, self._places)
        return replace(self._start, x=state.x)

    def problem(self, ids: Sequence[str], block_s: float, capped: bool, progress: Callable[[float], None]) -> Problem:
        """Without `capped` there are no rows for the upper bound, and candidates can be simulated in batches."""
        blocks = int(np.ceil(min(DAY_S, self.end_s) / block_s))
        size = len(ids) if capped else int(np.clip(_BATCH_VALUES / self._size, blocks, 1024)) // blocks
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
        transport, hydraulics, edges, count = self._transport(ids), self.hydraulics, self._edges, len(ids)
        block = (0.5 * (edges[:-1] + edges[1:]) % DAY_S // block_s).astype(int)
        by_candidate = np.arange(count * blocks).reshape(blocks, count).T.ravel()

        def responses(samples: Samples, forgetful: bool) -> tuple[Floats, Sparse]:
            pulses, parts = Pulses(transport, self._state(transport), blocks), []
            for first, last in pairwise(np.flatnonzero(np.diff(np.r_[-1, block, -1]))):
                if forgetful:
                    pulses.clear(block[first])
                steps = edges[first : last + 1], block[first], samples.of_steps(slice(first, last))
                parts.append(pulses.advance(hydraulics, *steps, negligible=_NEGLIGIBLE))
            levels, slabs = zip(*parts, strict=True)
            return np.concatenate(levels), sparse.vstack(slabs, format="csc")[:, by_candidate]

        free, G = np.zeros(0), sparse.csr_array((0, count * blocks))
        if capped:
            last_day = on_grid(edges[1:], _PEAK_CHECK_S) & (edges[1:] > self.end_s - DAY_S)
            free, G = responses(Samples.each(transport.outlets, last_day), forgetful=False)
        room = np.maximum(self._band.aim[1] - free, 0)
        if limit := self._band.thm_ug_per_l if self._thm_rows.state.size else None:
            rows = self._thm_rows._replace(state=self._thm_rows.state % self._places + (transport.thm_offset or 0))
            thm, formed = responses(rows.samples(edges), forgetful=False)
            G = sparse.vstack([G, formed / limit], format="csc")
            room = np.r_[room, np.maximum(1 - self._band.thm_margin - thm / limit, TRACE)]
        carried_m3 = np.zeros((blocks, count))
        np.add.at(carried_m3, block, hydraulics.overlap(edges) @ transport.carried(hydraulics))
        delivered_m3 = float(hydraulics.overlap(edges[[0, -1]])[0] @ hydraulics.delivered)
        return Problem(
            ids=tuple(ids),
            Z=responses(self._rows.samples(edges), self._forgetful)[1],
            wanted=self._wanted,
            penalty=self._study.objective.shortfall * self._share,
            G=G,
            room=room,
            b=self._study.objective.price * carried_m3.T.ravel() / (delivered_m3 or 1),
            u_max=np.repeat(transport.boosters.max_dose, blocks),
            kg_per_day=carried_m3.T.ravel() / 1000 / ((self.end_s - self._start_s) / DAY_S),
            share=self._share,
            margin=self._margin,
            solvers=self._solvers,
        )


def _at_stake(rows: Rows, free: Floats, limit_ug_per_l: float) -> Ints:
    """The checks of THM to keep. Old water has the most without dosing, and makes the most of a dose.

    So half are the highest, and the rest are spread over all the taps and times.
    """
    checks = np.flatnonzero((rows.thm_weight > 0) & (free < (1 + LOST) * limit_ug_per_l))
    if len(checks) <= _THM_ROWS:
        return checks
    highest_first, by_tap = (checks[np.argsort(key[checks], kind="stable")] for key in (-free, rows.state))
    spread = by_tap[np.linspace(0, len(checks) - 1, _THM_ROWS // 2).astype(int)]
    return np.union1d(highest_first[: _THM_ROWS // 2], spread)


def _thinned(share: Floats, state: Ints) -> tuple[Ints, Floats]:
    """A systematic sample of the rows, node by node and in proportion to their shares, with shares that sum alike."""
    if np.count_nonzero(share) <= _SHORT_ROWS:
        return np.flatnonzero(share), share[share > 0]
    order, unit = np.argsort(state, kind="stable"), share.sum() / _SHORT_ROWS
    picks = order[np.searchsorted(np.cumsum(share[order]), (np.arange(_SHORT_ROWS) + 0.5) * unit)]
    kept, times = np.unique(picks, return_counts=True)
    return kept, times * unit
