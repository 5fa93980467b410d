"""The model run under θ, and its sensitivities ∂x/∂θ, by finite differences of perturbed runs.

A sensitivity says what the water would be like had the parameter always been different. A fault reaches only the water
that has passed it since. So there is a second sensitivity, which fades with time, and the ratio of the two gives the
time that the parameter's effect takes to reach each place.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from wqopt.arrays import Floats, Ints
from wqopt.estimation.parameters import DECAY, GAIN, INLET, KEPT_IN_THE_STATE, START, SUPPLY, ZONE, Parameters
from wqopt.network.model import RESERVOIR, Hydraulics
from wqopt.support.durations import HOUR_S
from wqopt.transport.model import Transport
from wqopt.transport.passage import Passage
from wqopt.transport.state import Samples, State

PERTURBATION = 0.01
_FADES_S = 6.0 * HOUR_S
"""A usual travel time from a booster to a sensor."""
_FAINT_MG_PER_L = 1e-4


@dataclass(eq=False)
class Leg:
    """Some steps of the model, and the doses that leave the pumps in them: by booster, or by step and booster."""

    passage: Passage
    pumped: Floats

    @property
    def elapsed_s(self) -> float:
        return self.passage.end_s - self.passage.start_s

    @cached_property
    def last_period(self) -> Hydraulics:
        return self.passage.hydraulics.between(*self.passage.edges[-2:])


class Travel(NamedTuple):
    """How parameters reach some states. Each array is by parameter and state."""

    direct: Floats
    """The part of the sensitivity that needs no time: a booster's dose, in its own outflow."""
    travelling: Floats
    """The rest, which takes `delay_s` to arrive."""
    delay_s: Floats


class Model:
    """The transport model, as a function of θ."""

    def __init__(self, transport: Transport, parameters: Parameters) -> None:
        self.transport, self.parameters = transport, parameters

    def run(
        self,
        state: State,
        theta: Floats,
        leg: Leg,
        samples: Samples | None = None,
        added: tuple[Ints, Floats] | None = None,
    ) -> Floats:
        """Move a state through a leg. Return the samples."""
        self.parameters.apply(theta, state)
        return self._run_as_it_is(state, theta, leg, samples, added)

    def _run_as_it_is(
        self, state: State, theta: Floats, leg: Leg, samples: Samples | None, added: tuple[Ints, Floats] | None = None
    ) -> Floats:
        doses, decay = leg.pumped * theta[self.parameters[GAIN]], self.parameters.decay(theta)
        return leg.passage.run(state, doses, samples, decay=decay, added=added)[:, 0]

    def perturbed_runs(
        self,
        start: State,
        theta: Floats,
        leg: Leg,
        slopes: Iterable[tuple[int, Floats]],
        samples: Samples | None = None,
    ) -> Iterator[tuple[State, Floats]]:
        """A run with each of some parameters a little larger: its last state, and its samples.

        `slopes` are each one's position in θ, and the sensitivities of the `start` to it.
        """
        parameters, start = self.parameters, start.copy()
        parameters.apply(theta, start)
        per_slope = PERTURBATION / self.transport.scales(start)
        for position, of_start in slopes:
            state, other = start.copy(), theta.copy()
            state.x[: len(per_slope)] += per_slope * of_start
            other[position] += PERTURBATION
            if parameters.kinds[position] in KEPT_IN_THE_STATE:
                parameters.apply(other, state)
            yield state, self._run_as_it_is(state, other, leg, samples)

    def shift(self, state: State, mg_per_l: Floats) -> None:
        """No level is made negative, but lax-wendroff's own undershoots are left alone."""
        stored = state.x[: len(mg_per_l)]
        stored[:] = np.maximum(stored + mg_per_l / self.transport.scales(state), np.minimum(stored, 0))


class Sensitivities:
    def __init__(self, model: Model, is_wanted: bool) -> None:
        """Unless it `is_wanted`, only the model itself is run, and the sensitivities stay zero."""
        self._model, self._is_wanted, parameters = model, is_wanted, model.parameters
        self.state = model.transport.initial_state()
        self.slopes: Any = np.zeros((parameters.acting, model.transport.size), np.float32)
        """By parameter and state. It is replaced, never changed, so that a prediction can keep it."""
        self.timed = np.concatenate([parameters[kind] for kind in (DECAY, SUPPLY, INLET, GAIN)])
        """The parameters that can jump, for which the travel times are wanted."""
        self._faded = np.zeros((len(self.timed), model.transport.size), np.float32)
        self.dosed = np.zeros(len(model.transport.boosters))
        """By booster: the mg/L that its last dose added to its outflow, at a gain of 1."""
        if is_wanted:
            self._at_the_start()

    def _at_the_start(self) -> None:
        transport, parameters = self._model.transport, self._model.parameters
        self.slopes[parameters[START], : transport.layout.places] = 1
        self.slopes[parameters[START], np.flatnonzero(transport.network.node_kind == RESERVOIR)] = 0

    def advance(self, theta: Floats, leg: Leg) -> None:
        model, transport, before = self._model, self._model.transport, self.state.copy()
        model.run(self.state, theta, leg)
        self.dosed = leg.pumped * transport.boosters.gain(transport.outflow(leg.last_period)[-1])
        if not self._is_wanted:
            return
        # These two are the largest arrays of a large network, so the faded one is overwritten row by row.
        self._faded *= math.exp(-leg.elapsed_s / _FADES_S)
        starts: list[tuple[int, Any]] = [*enumerate(self.slopes), *zip(self.timed.tolist(), self._faded, strict=True)]
        self.slopes, scales = np.empty_like(self.slopes), transport.scales(self.state)
        levels, runs = self.state.x[: len(scales)] * scales, model.perturbed_runs(before, theta, leg, starts)
        for (position, _), slopes, (state, _) in zip(starts, [*self.slopes, *self._faded], runs, strict=True):
            decays_otherwise = model.parameters.kinds[position] in (DECAY, ZONE)
            perturbed = transport.concentrations(state) if decays_otherwise else state.x[: len(scales)] * scales
            np.subtract(perturbed, levels, out=slopes)
        self.slopes /= PERTURBATION
        self._faded /= PERTURBATION

    def travel(self, timed: Ints, rows: Ints) -> Travel:
        """Of some of the timed parameters, to some states."""
        outlets, gains = self._model.transport.outlets, self._model.parameters[GAIN]
        direct = ((timed[:, None] == gains) * self.dosed) @ (outlets[:, None] == rows)
        whole = self.slopes.take(rows, axis=1)[timed] - direct
        faded = self._faded.take(rows, axis=1)[self.timed.searchsorted(timed)] - direct
        ratio = np.divide(faded, whole, out=np.ones(whole.shape), where=abs(whole) > _FAINT_MG_PER_L)
        return Travel(direct, whole, -_FADES_S * np.log(np.minimum(np.maximum(ratio, np.finfo(np.float32).eps), 1)))

    def confine(self, position: int, slopes: Floats) -> None:
        """A parameter has jumped, and these are its `slopes` in the water that the jump has reached."""
        before, self.slopes = self.slopes[position], self.slopes.copy()
        self._faded[self.timed == position] *= np.divide(slopes, before, out=np.zeros(len(slopes)), where=before != 0)
        self.slopes[position] = slopes

    def saved(self) -> dict[str, Any]:
        keys = self._model.parameters.keys
        return {
            "state": self.state.saved(),
            "dosed": self.dosed,
            "slopes": dict(zip(keys, self.slopes, strict=False)),
            "faded": {keys[j]: faded for j, faded in zip(self.timed, self._faded, strict=True)},
        }

    def restore(self, saved: dict[str, Any]) -> None:
        """A sensitivity that is not there builds up again as the water is replaced."""
        keys = self._model.parameters.keys
        self.state.restore(saved["state"])
        self.dosed = saved.get("dosed", self.dosed)
        for position, slopes in enumerate(self.slopes):
            slopes[:] = saved["slopes"].get(keys[position], 0)
        for position, faded in zip(self.timed, self._faded, strict=True):
            faded[:] = saved["faded"].get(keys[position], 0)
