"""Prediction that keeps nothing between decisions: about the last plan, and for THM on past the horizon.

THM goes on forming for days, in tanks and dead ends, and no later dose can take it back. So the horizon's water is
followed further, with no more dosing. The horizon's own flows repeat, as means over longer steps.

Its residual is checked for a while too. Under a limit on THM a tank cannot be topped up in a hurry, so that has to
begin before its shortfall comes within the horizon.
"""

from collections.abc import Iterator
from dataclasses import fields, replace
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse

from wqopt.arrays import Floats, Ints, Sparse
from wqopt.network.model import Hydraulics
from wqopt.prediction.outputs import Outputs, Rows
from wqopt.prediction.plan import DosePlan
from wqopt.prediction.responses import Responses, Steps
from wqopt.study.control import Control
from wqopt.support.durations import DAY_S, HOUR_S
from wqopt.transport.layout import is_small
from wqopt.transport.matrices import take_step
from wqopt.transport.model import Transport
from wqopt.transport.pulses import Pulses
from wqopt.transport.state import Samples, State
from wqopt.transport.tiles import NO_DOSE

_MOST_STEPS = 200
_RESIDUAL_BEYOND_S = DAY_S


class Leg(NamedTuple):
    """The horizon, or the time after it."""

    flows: Hydraulics
    edges: Floats
    spans: Ints | int
    doses: Floats | float
    rows: Rows


class Afresh:
    reads_ahead_s = 0.0

    def __init__(self, transport: Transport, outputs: Outputs, settings: Control) -> None:
        self._transport, self._outputs, self._settings = transport, outputs, settings

    def forget(self) -> None:
        """Nothing is kept."""

    def predict(self, state: State, hydraulics: Hydraulics, decay: float, plan: DosePlan) -> Responses:
        transport, outputs, settings = self._transport, self._outputs, self._settings
        edges, block_s, block = Steps.of(transport, hydraulics, state.time_s, settings)
        around, rows = plan.at(block_s[:-1]), outputs.chlorine_rows(hydraulics, edges)
        legs, beyond = [Leg(hydraulics, edges, block, around[block], rows)], None
        if outputs.thm_offset and settings.thm_beyond:
            step_s = HOUR_S / 4 if is_small(transport.network) else HOUR_S
            beyond = _repeated(hydraulics, edges[0], edges[-1], settings.thm_beyond, step_s)
            later = outputs.later_rows(beyond.between(edges[-1], edges[-1] + _RESIDUAL_BEYOND_S))
            legs.append(Leg(beyond, beyond.time_s, NO_DOSE, 0.0, later))
        if outputs.thm_offset:
            legs = list(self._checked_at_peaks(state.copy(), legs, outputs.thm_offset, decay))

        pulses = Pulses(transport, state, len(around), decay)
        sampled = [
            pulses.advance(leg.flows, leg.edges, leg.spans, leg.rows.samples(leg.edges), leg.doses) for leg in legs
        ]
        levels, Z = np.concatenate([each for each, _ in sampled]), sparse.vstack([each for _, each in sampled], "csr")
        rows = reduce(Rows.extended, (leg.rows for leg in legs))
        return Responses(state, hydraulics, edges, block_s, rows, Z, levels - Z @ around.ravel(), around, beyond)

    def _checked_at_peaks(self, state: State, legs: list[Leg], offset: int, decay: float) -> Iterator[Leg]:
        """A plan would use any gap between regular checks of THM, so they go where the last plan makes the most."""
        for leg in legs:
            steps = len(leg.edges) - 1
            samples = Samples.each(self._outputs.states + offset, np.ones(steps, bool))
            thm = self._transport.advance(state, leg.flows, leg.edges, leg.doses, samples, decay=decay)
            peaks = self._outputs.peak_rows(leg.flows, leg.edges, thm.reshape(steps, -1))
            yield leg._replace(rows=leg.rows.merged(peaks))


def _repeated(hydraulics: Hydraulics, start_s: float, end_s: float, lasting_s: float, step_s: float) -> Hydraulics:
    """The last day before `end_s`, or as much as there is, over and over from then on."""
    span_s = min(end_s - start_s, DAY_S)
    step_s = max(step_s, lasting_s / _MOST_STEPS)
    count = int(np.ceil(span_s / step_s - 1e-9))
    shares = hydraulics.overlap(np.linspace(end_s - span_s, end_s, count + 1)) * count / span_s
    turn = np.arange(int(np.ceil(lasting_s / step_s))) % count
    means = {item.name: (shares @ getattr(hydraulics, item.name))[turn] for item in fields(hydraulics)[1:]}
    return replace(hydraulics, time_s=end_s + step_s * np.arange(len(turn) + 1), **means)


def from_last_state(
    transport: Transport, state: State, beyond: Hydraulics, rows: Rows, decay: float
) -> tuple[Sparse, Floats]:
    """The rows past the horizon as C x + constant, where x is the horizon's last `state`."""
    reached, constant = sparse.eye_array(transport.size, format="csr"), np.zeros(transport.size)
    bounds, states = rows.samples(beyond.time_s)
    slabs, constants = [], []
    for end_s, first, last in zip(beyond.time_s[1:], bounds, bounds[1:], strict=False):
        A, _, f = take_step(transport, state, beyond, end_s, states[:0], 0.0, decay).explicit()
        reached, constant = A @ reached, A @ constant + f
        slabs.append(reached[states[first:last]])
        constants.append(constant[states[first:last]])
    return sparse.vstack(slabs, format="csr"), np.concatenate(constants)
