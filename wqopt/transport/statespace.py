"""The model as labelled matrices, for control research."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from wqopt.arrays import Floats, Ints
from wqopt.errors import InputError
from wqopt.network.model import Hydraulics
from wqopt.support.durations import clock, moment
from wqopt.transport.export import LinearModel
from wqopt.transport.frozen import frozen_step
from wqopt.transport.matrices import Step, take_step
from wqopt.transport.model import Transport
from wqopt.transport.state import Samples, State
from wqopt.transport.supply_inputs import linear_model


class StateSpace:
    """E(k) x(k+1) = A(k) x(k) + B(k) u(k) + f(k) and y = C x, with everything in mg/L.

    `system[k]` and `system.at("6 h")` give one step's matrices, and iterating gives them all.
    """

    def __init__(self, transport: Transport, hydraulics: Hydraulics, end_s: float, outputs: Ints) -> None:
        self._transport, self._hydraulics, self._outputs = transport, hydraulics, outputs
        self._state = transport.initial_state()
        self.states = transport.labels
        self.inputs = transport.boosters.ids
        self.outputs = tuple(self.states[row] for row in outputs)
        self.time_s: Floats = transport.edges(hydraulics, 0.0, end_s)
        """Step k lasts from `time_s[k]` to `time_s[k + 1]`."""
        self.x0 = transport.concentrations(self._state)

    def __repr__(self) -> str:
        return (
            f"StateSpace({self._transport.settings.scheme}: {len(self.states):,} states, {len(self.inputs)} inputs, "
            f"{len(self.outputs):,} outputs, {len(self):,} steps)"
        )

    def __len__(self) -> int:
        return len(self.time_s) - 1

    def __iter__(self) -> Iterator[Step]:
        return (self[k] for k in range(len(self)))

    def __getitem__(self, k: int) -> Step:
        if not -len(self) <= k < len(self):
            raise IndexError(f"there is no step {k}: the model has {len(self)}")
        k %= len(self)
        return take_step(self._transport, self._state_before(k), self._hydraulics, self.time_s[k + 1], self._outputs)

    def _state_before(self, k: int) -> State:
        if self._state.time_s > self.time_s[k]:
            self._state = self._transport.initial_state()
        reached = int(np.searchsorted(self.time_s, self._state.time_s))
        if reached < k:
            self._transport.advance(self._state, self._hydraulics, self.time_s[reached : k + 1])
        return self._state

    def _under_way(self, time: str | float) -> int:
        time_s = moment(time)
        if not time_s < self.time_s[-1]:
            raise InputError(f"{time} is outside the model, which ends at {clock(self.time_s[-1])}.")
        return int(np.searchsorted(self.time_s, time_s, side="right")) - 1

    def at(self, time: str | float) -> Step:
        """The step under way at a time such as "6 h". Under the parcel scheme it must not be iterated: see `frozen`."""
        return self[self._under_way(time)]

    def frozen(self, at: str | float = 0) -> Step:
        """A step that may be iterated, as for a Gramian or an LQR: the flows and tank volumes at that time hold."""
        return frozen_step(self._transport, self._state_before(self._under_way(at)), self._hydraulics, self._outputs)

    def linear(self, at: str | float = 0) -> LinearModel:
        """The `frozen` step with the supplies as inputs beside the boosters, to export to a control toolbox."""
        return linear_model(self._transport, self._state_before(self._under_way(at)), self._hydraulics, self._outputs)

    def simulate(self, u: ArrayLike = 0.0) -> pd.DataFrame:
        """The outputs after each step, by the compiled kernel. `u` is by step and input, or one row for all steps."""
        u, shape = np.asarray(u, dtype=float), (len(self), len(self.inputs))
        if u.shape not in ((), shape[1:], shape) or not np.isfinite(u).all():
            raise InputError(f"u must be finite, with shape {shape} or {shape[1:]}; its shape is {u.shape}.")
        samples = Samples.each(self._outputs, np.ones(len(self), bool))
        y = self._transport.advance(self._transport.initial_state(), self._hydraulics, self.time_s, u, samples)
        return pd.DataFrame(y.reshape(len(self), -1), pd.Index(self.time_s[1:], name="time_s"), list(self.outputs))
