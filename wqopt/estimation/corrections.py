"""The best estimate of all the water: the model, with each sensor's local error carried downstream.

The filter's own run has none of these corrections, so that a faulty sensor cannot mislead it about the others.
"""

from typing import Any

import numpy as np

from wqopt.arrays import Floats, Mask
from wqopt.estimation.sensitivities import Leg, Model
from wqopt.estimation.sites import Sites
from wqopt.transport.state import State


class CorrectedWater:
    def __init__(self, model: Model, sites: Sites, uncorrected: State, travels: bool) -> None:
        """Unless a correction `travels`, this is the `uncorrected` state itself, and a junction's stays beside it."""
        self._model, self._sites, self._travels = model, sites, travels
        self.state = uncorrected.copy() if travels else uncorrected
        self.offsets = np.zeros(len(sites))
        """By sensor: what its readings add to the state at a place that holds no water."""
        self._pipe = {row: link for link, row in model.transport.layout.means.tolist()}

    def advance(self, leg: Leg, theta: Floats, moved: Floats, at_sensors: Floats, variances: Floats) -> None:
        """Go through a leg under θ, and then correct the water as the filter `moved` its own.

        What left a sensor during the leg gets the part of its error that was there both before and after, and beyond
        the estimate's own error. The rest may be noise, or a front that came early. A trial run finds the error after.
        """
        junctions = self._sites.is_junction
        rows, before, deviations = self._sites.rows[junctions], self.offsets[junctions], np.sqrt(variances[junctions])
        lasting = _beyond(before, deviations)
        if not lasting.any():
            self._model.run(self.state, theta, leg)
            return
        trial = self.state.copy()
        self._model.run(trial, theta, leg, added=(rows, before))
        after = _beyond(at_sensors[junctions] - (trial.x[rows] - before + moved[rows]), deviations)
        lasting = lasting.clip(np.minimum(after, 0), np.maximum(after, 0))
        self._model.run(self.state, theta, leg, added=(rows, lasting))
        self.state.x[rows] -= lasting

    def correct(self, at_sensors: Floats, which: Mask) -> None:
        """Make the water at some sensors what it is known to be. A tank or a pipe remembers that."""
        sites = self._sites
        errors = at_sensors - self.state.x[sites.rows]
        self.offsets = np.where(which & ~sites.holds_water, errors, self.offsets)
        for i in np.flatnonzero(which & sites.holds_water).tolist():
            self._shift(int(sites.rows[i]), errors[i])

    def _shift(self, row: int, mg_per_l: float) -> None:
        state = self.state
        state.x[row] = max(state.x[row] + mg_per_l, 0)
        if row in self._pipe:
            slots = self._model.transport.layout.slots(self._pipe[row])
            state.x[slots] = np.maximum(state.x[slots] + mg_per_l / state.links["scale"][self._pipe[row]], 0)

    def saved(self) -> dict[str, Any]:
        return {"state": self.state.saved(), "offsets": dict(zip(self._sites.names, self.offsets, strict=True))}

    def restore(self, saved: dict[str, Any]) -> None:
        self.state.restore(saved["state"])
        self.offsets = np.array([saved["offsets"].get(name, 0.0) for name in self._sites.names])


def _beyond(errors: Floats, deviations: Floats) -> Floats:
    return np.maximum(errors - deviations, 0) + np.minimum(errors + deviations, 0)
