"""The water that has fallen short so far, by the model, against what a target allows."""

from typing import Any

import numpy as np

from wqopt.arrays import Floats
from wqopt.estimation.belief import Interval
from wqopt.prediction.outputs import Outputs
from wqopt.transport.model import Samples, State, Transport


class Account:
    def __init__(self, transport: Transport, outputs: Outputs, allowed: float, counted_from_s: float) -> None:
        """A share of `allowed` may fall short. The account starts anew when the counting does."""
        self._transport, self._outputs = transport, outputs
        self._allowed, self._counted_from_s = allowed, counted_from_s
        self._short = self._delivered = self.credit = 0.0

    @property
    def in_band_percent(self) -> float | None:
        return 100 * (1 - self._short / self._delivered) if self._delivered else None

    def add(self, before: State, interval: Interval, now: float, decay: float, limit_mg_per_l: Floats) -> None:
        """Count the water since the state `before`, which is used up. The limit is by state."""
        start_s, hydraulics = before.time_s, interval.hydraulics
        edges = self._transport.edges(hydraulics, start_s, now)
        states, weights = self._outputs.everything(hydraulics, edges)
        samples = Samples.each(states, np.ones(len(weights), bool))
        levels = self._transport.advance(before, hydraulics, edges, interval.doses, samples, decay=decay)[:, 0]
        short, delivered = (
            float(weights[levels.reshape(weights.shape) < limit_mg_per_l[states]].sum()),
            float(weights.sum()),
        )
        self._short += short
        self._delivered += delivered
        self.credit += self._allowed * delivered - short
        if start_s < self._counted_from_s <= now:
            self._short = self._delivered = self.credit = 0.0

    def saved(self) -> dict[str, Any]:
        return {"short": self._short, "delivered": self._delivered, "credit": self.credit}

    def restore(self, saved: dict[str, Any]) -> None:
        self._short, self._delivered, self.credit = saved["short"], saved["delivered"], saved["credit"]
