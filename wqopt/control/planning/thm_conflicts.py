"""Where plans have left the residual short, because more chlorine would have broken the THM limit."""

from collections import Counter
from typing import Any, TypedDict

import numpy as np

from wqopt.arrays import Floats, Ints
from wqopt.modeling.horizon import Horizon
from wqopt.network.model import JUNCTION
from wqopt.transport.model import Transport
from wqopt.transport.state import State

_MORE_MG_PER_L = 0.2
"""A row of THM holds a dose back if this much more would break its bound."""
_FELT = 0.01
"""A row depends on a dose if each mg/L of that moves it this much."""


class ConflictSummary(TypedDict):
    short: list[str]
    """Taps whose residual gave way."""
    limiting: list[str]
    """Taps whose THM held the doses back, the most often first."""
    over: list[str]
    """Junctions that the model now has over the limit, the highest first."""


class Conflicts:
    def __init__(self, transport: Transport, lower_mg_per_l: float) -> None:
        self._transport, self._lower_mg_per_l = transport, lower_mg_per_l
        self._short: Counter[str] = Counter()
        self._limiting: Counter[str] = Counter()

    def add(self, h: Horizon, u: Floats) -> None:
        """Only a plan's first doses are given, so only those count."""
        if not h.thm.size:
            return
        y, first = h.free + h.Z @ u, h.Z[:, : len(h.boosters)]
        is_felt, raised = abs(first) > _FELT, y + _MORE_MG_PER_L * first.min(axis=1).toarray()
        limiting = h.thm[raised[h.thm] < h.lower[h.thm]]
        can_be_lifted = h.free + h.Z @ h.u_max >= self._lower_mg_per_l
        short = np.flatnonzero((h.weight > 0) & can_be_lifted & (y < self._lower_mg_per_l))
        is_torn = (is_felt[limiting].sum(axis=0) > 0) & (is_felt[short].sum(axis=0) > 0)
        for counts, rows in ((self._short, short), (self._limiting, limiting)):
            counts.update(self._nodes(h.row_state[rows[is_felt[rows] @ is_torn]]))

    def _nodes(self, states: Ints) -> list[str]:
        ids = self._transport.network.node_ids
        return [ids[place] for place in np.unique(states % self._transport.layout.places) if place < len(ids)]

    def summary(self, state: State, limit_ug_per_l: float) -> ConflictSummary:
        network = self._transport.network
        short, limiting = ([name for name, _ in counts.most_common()] for counts in (self._short, self._limiting))
        thm = np.where(network.node_kind == JUNCTION, self._transport.by_species(state)[-1, : len(network.node_ids)], 0)
        highest_first = np.argsort(-thm, kind="stable")[: np.count_nonzero(thm > limit_ug_per_l)]
        return {"short": short, "limiting": limiting, "over": [network.node_ids[node] for node in highest_first]}

    def saved(self) -> dict[str, Any]:
        return {"short": list(self._short.items()), "limiting": list(self._limiting.items())}

    def restore(self, saved: dict[str, Any]) -> None:
        self._short, self._limiting = Counter(dict(saved["short"])), Counter(dict(saved["limiting"]))
