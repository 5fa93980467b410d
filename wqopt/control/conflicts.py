"""Where plans have left the residual short, because more chlorine would have broken the THM limit."""

from collections import Counter
from typing import Any, TypedDict

import numpy as np

from wqopt.arrays import Floats, Ints
from wqopt.modeling.horizon import Horizon
from wqopt.transport.model import Transport

_AT_THE_BOUND = 1e-6
_FELT = 0.01
"""A row depends on a dose if each mg/L of that moves it this much."""


class ConflictSummary(TypedDict):
    short: list[str]
    """Taps whose residual gave way."""
    limiting: list[str]
    """Taps whose THM held the doses back, the most often first."""


class Conflicts:
    def __init__(self, transport: Transport, lower_mg_per_l: float) -> None:
        self._transport, self._lower_mg_per_l = transport, lower_mg_per_l
        self._short: Counter[str] = Counter()
        self._limiting: Counter[str] = Counter()

    def add(self, h: Horizon, u: Floats) -> None:
        """Only a plan's first doses are given, so only those count."""
        if not h.thm.size:
            return
        y, is_felt = h.free + h.Z @ u, abs(h.Z[:, : len(h.boosters)]) > _FELT
        limiting = h.thm[y[h.thm] <= h.lower[h.thm] + _AT_THE_BOUND]
        can_be_lifted = h.free + h.Z @ h.u_max >= self._lower_mg_per_l
        short = np.flatnonzero((h.weight > 0) & can_be_lifted & (y < self._lower_mg_per_l))
        is_torn = (is_felt[limiting].sum(axis=0) > 0) & (is_felt[short].sum(axis=0) > 0)
        for counts, rows in ((self._short, short), (self._limiting, limiting)):
            counts.update(self._nodes(h.row_state[rows[is_felt[rows] @ is_torn]]))

    def _nodes(self, states: Ints) -> list[str]:
        ids = self._transport.network.node_ids
        return [ids[place] for place in np.unique(states % self._transport.layout.places) if place < len(ids)]

    def summary(self) -> ConflictSummary:
        short, limiting = ([name for name, _ in counts.most_common()] for counts in (self._short, self._limiting))
        return {"short": short, "limiting": limiting}

    def saved(self) -> dict[str, Any]:
        return {"short": list(self._short.items()), "limiting": list(self._limiting.items())}

    def restore(self, saved: dict[str, Any]) -> None:
        self._short, self._limiting = Counter(dict(saved["short"])), Counter(dict(saved["limiting"]))
