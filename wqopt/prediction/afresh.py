"""Prediction that keeps nothing between decisions: about the last plan, and for THM on past the horizon.

THM goes on forming for days, in tanks and dead ends, and no later dose can take it back. So the horizon's water is
followed further, with no more dosing. The horizon's own flows repeat, as means over longer steps.

Its residual is checked for a while too. Under a limit on THM a tank cannot be topped up in a hurry, so that has to
begin before its shortfall comes within the horizon.
"""

from dataclasses import fields, replace

import numpy as np
from scipy import sparse

from wqopt.arrays import Floats, Sparse
from wqopt.network.model import Hydraulics
from wqopt.prediction.outputs import Outputs, Rows
from wqopt.prediction.plan import DosePlan
from wqopt.prediction.responses import Responses, Steps, check_size
from wqopt.study.control import Control
from wqopt.support.durations import DAY_S, HOUR_S
from wqopt.transport.layout import is_small
from wqopt.transport.matrices import take_step
from wqopt.transport.model import State, Transport
from wqopt.transport.pulses import Pulses
from wqopt.transport.tiles import NO_DOSE

_MOST_STEPS = 200
_RESIDUAL_BEYOND_S = DAY_S


class Afresh:
    def __init__(self, transport: Transport, outputs: Outputs, settings: Control) -> None:
        self._transport, self._outputs, self._settings = transport, outputs, settings
        check_size(transport, settings)

    def forget(self) -> None:
        """Nothing is kept."""

    def predict(self, state: State, hydraulics: Hydraulics, decay: float, plan: DosePlan) -> Responses:
        transport, outputs, settings = self._transport, self._outputs, self._settings
        edges, block_s, block = Steps.of(transport, hydraulics, state.time_s, settings)
        around, rows = plan.at(block_s[:-1]), outputs.rows(hydraulics, edges)
        pulses = Pulses(transport, state, len(around), decay)
        levels, Z = pulses.advance(hydraulics, edges, block, rows.samples(edges), around[block])
        beyond = None
        if outputs.thm_offset and settings.thm_beyond:
            step_s = HOUR_S / 4 if is_small(transport.network) else HOUR_S
            beyond = _repeated(hydraulics, edges[0], edges[-1], settings.thm_beyond, step_s)
            later = outputs.later_rows(beyond, edges[-1] + _RESIDUAL_BEYOND_S)
            later_levels, later_Z = pulses.advance(beyond, beyond.time_s, NO_DOSE, later.samples(beyond.time_s))
            rows, levels, Z = rows.extended(later), np.r_[levels, later_levels], sparse.vstack([Z, later_Z], "csr")
        return Responses(state, hydraulics, edges, block_s, rows, Z, levels - Z @ around.ravel(), around, beyond)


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
