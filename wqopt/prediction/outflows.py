"""What the boosters' own outflows will do before the next decision."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wqopt.arrays import Floats
from wqopt.network.model import Hydraulics
from wqopt.transport.model import Transport
from wqopt.transport.pulses import Pulses
from wqopt.transport.state import Samples, State

_TOLERANCE_MG_PER_L = 0.01


@dataclass(eq=False)
class Outflows:
    transport: Transport
    state: State
    hydraulics: Hydraulics
    end_s: float
    decay: float
    offsets: Floats
    """What sensors add to the model, by booster."""
    _last: tuple[Floats, Floats] | None = None

    @cached_property
    def edges(self) -> Floats:
        return self.transport.edges(self.hydraulics, self.state.time_s, self.end_s)

    @cached_property
    def _samples(self) -> Samples:
        return Samples.each(self.transport.outlets, np.ones(len(self.edges) - 1, bool))

    @cached_property
    def response(self) -> tuple[Floats, Floats]:
        """Outflow concentrations without dosing, by step and booster; and what each unit dose adds to them."""
        pulses, count = Pulses(self.transport, self.state, 1, self.decay), len(self.offsets)
        free, Z = pulses.advance(self.hydraulics, self.edges, 0, self._samples)
        return free.reshape(-1, count) + self.offsets, Z.toarray().reshape(-1, count, count)

    def _dosed(self, doses: Floats) -> Floats:
        """Outflow concentrations by step and booster."""
        if self._last is None or (self._last[0] != doses).any():
            state = self.state.copy()
            levels = self.transport.advance(state, self.hydraulics, self.edges, doses, self._samples, decay=self.decay)
            self._last = doses, levels.reshape(-1, len(doses)) + self.offsets
        return self._last[1]

    def highest(self, doses: Floats) -> Floats:
        return self._dosed(doses).max(axis=0)

    def mean(self, doses: Floats) -> Floats:
        """Over the time in which each booster's water flows. It is NaN for one whose water stands still."""
        flowing_s = self._flowing_s.sum(axis=0)
        return np.sum(self._flowing_s * self._dosed(doses), axis=0) / np.where(flowing_s > 0, flowing_s, np.nan)

    @cached_property
    def _flowing_s(self) -> Floats:
        """By step and booster."""
        return self.hydraulics.overlap(self.edges) @ (self.transport.carried(self.hydraulics) > 0)

    def topping_up(self, setpoints: Floats, others: Floats) -> Floats:
        """The doses that bring each outflow's mean to its setpoint. Those whose setpoint is NaN give the `others`."""
        (free, gain), is_held = self.response, ~np.isnan(setpoints)
        lacking = np.sum(self._flowing_s * (setpoints - free), axis=0)
        effect, doses = np.einsum("kj,kji->ji", self._flowing_s, gain), np.where(is_held, 0.0, others)
        for _ in range(is_held.sum()):  # a booster may be downstream of all the others
            for j in np.flatnonzero(is_held & (effect.diagonal() > 0)):
                doses[j] = max(doses[j] + (lacking[j] - effect[j] @ doses) / effect[j, j], 0)
        return np.where(self.transport.boosters.is_setpoint, np.minimum(doses, self.transport.boosters.max_dose), doses)

    def capped(self, doses: Floats, ceiling_mg_per_l: float) -> Floats:
        """The doses, less whatever would lift a booster's outflow above the ceiling. A station's is not cut."""
        if not doses.any():
            return doses
        levels, is_station = self._dosed(doses), self.transport.boosters.is_setpoint
        # Where the forecast has no flow, the real network may have some, or a trickle.
        idle = ~self.transport.carried(self.hydraulics).any(axis=0) & ~is_station
        if idle.any():
            room = np.maximum(ceiling_mg_per_l - levels.max(axis=0), 0) * ~self.transport.boosters.is_mass
            doses = np.where(idle, np.minimum(doses, room), doses)
        over = levels > ceiling_mg_per_l + _TOLERANCE_MG_PER_L
        if not over.any():
            return doses
        free, gain = (part[over] for part in self.response)
        added = gain * doses
        if not self.transport.is_linear:  # a setpoint hides a dose from the tangent, but not from the water
            added[np.arange(len(added)), np.nonzero(over)[1]] += np.maximum(levels[over] - free - added.sum(axis=1), 0)
        free, added = free + added @ is_station, added * ~is_station
        allowed = np.clip((ceiling_mg_per_l - free) / np.maximum(added.sum(axis=1), 1e-12), 0, 1)
        contributes = added > _TOLERANCE_MG_PER_L / len(doses)
        kept = np.where(contributes, allowed[:, None], 1.0)
        return doses * kept.min(axis=0)
