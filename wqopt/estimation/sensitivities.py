"""The model run under θ, and its sensitivities ∂x/∂θ, by finite differences of perturbed runs.

A sensitivity says what the water would be like had the parameter always been different. A fault reaches only the water
that has passed it since. So there is a second sensitivity, which fades with time, and the ratio of the two gives the
time that the parameter's effect takes to reach each place.
"""

from typing import Any, NamedTuple

import numpy as np

from wqopt.arrays import Floats, Ints
from wqopt.estimation.parameters import DECAY, GAIN, INLET, START, SUPPLY, Parameters
from wqopt.network.model import RESERVOIR, Hydraulics
from wqopt.support.durations import HOUR_S
from wqopt.transport.model import Samples, State, Transport

PERTURBATION = 0.01
_FADES_S = 6.0 * HOUR_S
"""A usual travel time from a booster to a sensor."""
_FAINT_MG_PER_L = 1e-4


class Leg(NamedTuple):
    """Some steps of the model."""

    hydraulics: Hydraulics
    edges: Floats
    pumped: Floats
    """The doses that leave the pumps, by booster or by step and booster."""

    @property
    def elapsed_s(self) -> float:
        return float(self.edges[-1] - self.edges[0])

    @property
    def last_period(self) -> Hydraulics:
        return self.hydraulics.between(*self.edges[-2:])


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
        parameters = self.parameters
        parameters.apply(theta, state)
        doses, decay = leg.pumped * theta[parameters[GAIN]], parameters.decay(theta)
        return self.transport.advance(state, leg.hydraulics, leg.edges, doses, samples, decay=decay, added=added)[:, 0]

    def perturbed(self, state: State, theta: Floats, position: int, slopes: Floats) -> tuple[State, Floats]:
        """A state and θ, with one parameter a little larger. `slopes` are the state's sensitivities to it."""
        state, theta = state.copy(), theta.copy()
        state.x[: len(slopes)] += PERTURBATION * slopes.astype(float) / self.transport.scales(state)
        theta[position] += PERTURBATION
        return state, theta

    def shift(self, state: State, mg_per_l: Floats) -> None:
        """No level is made negative, but lax-wendroff's own undershoots are left alone."""
        levels = self.transport.concentrations(state)
        self.transport.set_concentrations(state, np.maximum(levels + mg_per_l, np.minimum(levels, 0)))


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
        model, before = self._model, self.state.copy()
        leg = leg._replace(hydraulics=leg.hydraulics.between(leg.edges[0], leg.edges[-1]))  # once, for all the runs
        model.run(self.state, theta, leg)
        transport = model.transport
        self.dosed = leg.pumped * transport.boosters.gain(transport.outflow(leg.last_period)[-1])
        if not self._is_wanted:
            return
        levels = transport.concentrations(self.state)

        def carried(position: int, slopes: Floats) -> Floats:
            state, other = model.perturbed(before, theta, position, slopes)
            model.run(state, other, leg)
            return ((transport.concentrations(state) - levels) / PERTURBATION).astype(np.float32)

        kept = np.exp(-leg.elapsed_s / _FADES_S)
        self.slopes = np.array([carried(*each) for each in enumerate(self.slopes)])
        self._faded = np.array([carried(j, kept * faded) for j, faded in zip(self.timed, self._faded, strict=True)])

    def travel(self, timed: Ints, rows: Ints) -> Travel:
        """Of some of the timed parameters, to some states."""
        outlets, gains = self._model.transport.outlets, self._model.parameters[GAIN]
        direct = ((timed[:, None] == gains) * self.dosed) @ (outlets[:, None] == rows)
        whole = self.slopes[np.ix_(timed, rows)] - direct
        faded = self._faded[np.ix_(np.searchsorted(self.timed, timed), rows)] - direct
        ratio = np.divide(faded, whole, out=np.ones(whole.shape), where=abs(whole) > _FAINT_MG_PER_L)
        return Travel(direct, whole, -_FADES_S * np.log(ratio.clip(1e-9, 1)))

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
