"""The few errors that act far and wide: the decay, each supply's strength, and what unwatched boosters deliver.

Each has a twin of the model in which it is a little larger. The twins show how every state depends on it, and a Kalman
filter moves the parameters and the whole state together.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from wqopt.arrays import Floats, Ints
from wqopt.estimation.changes import ShareChanges
from wqopt.network.model import Hydraulics
from wqopt.support.durations import DAY_S
from wqopt.transport.model import State, Transport

_NUDGE = 0.1  # of a twin's parameter
_FAINT_MG_PER_L = 1e-9
_LOG_DECAY, _SUPPLY, _SHARE = range(3)
"""The kinds of parameter, by which the arrays below are ordered."""
_START = np.array([0.0, 1.0, 1.0])
_PRIOR = np.array([0.3, 0.15, 0.1])
_DRIFT_PER_DAY = np.array([0.05, 0.03, 0.1])
_LARGEST_STEP = np.array([0.03, 0.05, 0.3])
_LOWEST = np.array([np.log(0.1), 0.0, 0.0])
_HIGHEST = np.array([np.log(10), 10.0, 1.0])
_AFTER_A_CHANGE = 0.5
"""The error of a share that has changed suddenly."""


class Parameters:
    def __init__(self, transport: Transport, state: State, supplies: Ints, boosters: Ints, learning: bool) -> None:
        """`supplies` and `boosters` are the positions of those to learn. `state` is the estimate, which this moves."""
        self._transport, self._state, self._supplies, self._boosters = transport, state, supplies, boosters
        self._kind = np.repeat([_LOG_DECAY, _SUPPLY, _SHARE], [1, len(supplies), len(boosters)])
        self._values = _START[self._kind]
        self._covariance = np.diag(_PRIOR[self._kind] ** 2)
        self._twins = [state.copy() for _ in self._kind] if learning else []
        self._changes = ShareChanges(len(boosters))
        self._set_supplies()

    @property
    def decay(self) -> float:
        return float(np.exp(self._values[0]))

    @property
    def shares(self) -> Floats:
        """By booster; 1 where it is not learnt here."""
        return self._shares(self._values)

    @property
    def share_errors(self) -> Floats:
        errors = np.zeros(len(self._transport.boosters))
        errors[self._boosters] = np.sqrt(self._covariance.diagonal()[self._kind == _SHARE])
        return errors

    @property
    def states(self) -> list[State]:
        """The estimate and its twins."""
        return [self._state, *self._twins]

    def _shares(self, values: Floats) -> Floats:
        shares = np.ones(len(self._transport.boosters))
        shares[self._boosters] = values[self._kind == _SHARE]
        return shares

    def _nudged(self) -> Iterator[tuple[State, Floats]]:
        return zip(self._twins, self._values + _NUDGE * np.eye(len(self._kind)), strict=False)

    def _set_supplies(self) -> None:
        for state, values in [(self._state, self._values), *self._nudged()]:
            factors = np.ones(len(self._transport.supplies))
            factors[self._supplies] = values[self._kind == _SUPPLY]
            self._transport.set_supply(state, factors)

    def advance_twins(self, hydraulics: Hydraulics, edges: Floats, doses: Floats) -> None:
        for twin, values in self._nudged():
            self._transport.advance(twin, hydraulics, edges, doses * self._shares(values), decay=np.exp(values[0]))
        room = np.maximum(_PRIOR[self._kind] ** 2 - self._covariance.diagonal(), 0)
        drift = _DRIFT_PER_DAY[self._kind] ** 2 * (edges[-1] - edges[0]) / DAY_S
        self._covariance += np.diag(np.minimum(drift, room))

    def learn(self, rows: Ints, gaps: Floats, spreads: Floats, elapsed_s: float, patience_s: float) -> None:
        """From readings of some states, which are `gaps` above the estimate, and honest within `spreads`.

        A sudden change in a booster's share is believed once the readings have pointed to it for `patience_s` or more.
        """
        if not (self._twins and rows.size):
            return
        slopes = np.array([twin.x[rows] - self._state.x[rows] for twin in self._twins]).T / _NUDGE
        shares = np.flatnonzero(self._kind == _SHARE)
        self._changes.weigh(self._values[shares], slopes[:, shares], gaps, spreads, elapsed_s)
        for changed in shares[self._changes.believed(patience_s)]:
            self._covariance[changed, changed] = _AFTER_A_CHANGE**2
        explicable = spreads**2 + np.einsum("ij,jk,ik->i", slopes, self._covariance, slopes)
        # Cauchy weights: a reading that no likely parameters explain counts for little.
        weights = 1 / spreads**2 / (1 + gaps**2 / explicable) ** 2
        self._covariance = np.linalg.inv(np.linalg.inv(self._covariance) + slopes.T @ (weights[:, None] * slopes))
        wanted = self._covariance @ slopes.T @ (weights * gaps)
        steps = wanted.clip(-_LARGEST_STEP[self._kind], _LARGEST_STEP[self._kind])
        values = (self._values + steps).clip(_LOWEST[self._kind], _HIGHEST[self._kind])
        self._move_states(values - self._values)
        self._values = values
        self._set_supplies()

    def _move_states(self, steps: Floats) -> None:
        """Decay acts on the water as a factor, and the others by adding to it."""
        size, (faster, *others) = self._transport.size, self._twins
        usual = self._transport.scales(self._state)

        def scales(state: State) -> Floats:
            is_alike = np.array_equal(state.links["scale"], self._state.links["scale"])
            return usual if is_alike else self._transport.scales(state)

        def levels(state: State) -> Floats:
            return np.maximum(state.x[:size] * scales(state), 0)

        def move(state: State, mg_per_l: Floats) -> None:
            np.divide(mg_per_l, scales(state), out=state.x[:size])

        ours = levels(self._state)
        ratio = np.clip((levels(faster) + _FAINT_MG_PER_L) / (ours + _FAINT_MG_PER_L), 0.1, 10)
        change, moved = ratio ** (steps[0] / _NUDGE), ours.copy()
        for twin, step in zip(others, steps[1:], strict=True):  # one at a time, since a city's are large
            moved += (levels(twin) - ours) * (step / _NUDGE)
        moved = np.maximum(moved * change, 0)
        for twin in others:
            move(twin, moved + (levels(twin) - ours) * change)
        move(faster, moved * ratio)
        move(self._state, moved)

    def saved(self) -> dict[str, Any]:
        return {
            "values": self._values,
            "covariance": self._covariance,
            "changes": self._changes.saved(),
            "twins": [each.saved() for each in self._twins],
        }

    def restore(self, saved: dict[str, Any]) -> None:
        """The estimate must be restored first. What an older checkpoint did not learn starts afresh."""
        known = len(saved["values"])
        self._values[:known], self._covariance[:known, :known] = saved["values"], saved["covariance"]
        if "changes" in saved:
            self._changes.restore(saved["changes"])
        for number, twin in enumerate(self._twins):
            twin.restore(saved["twins"][number] if number < known else self._state.saved())
        self._set_supplies()
