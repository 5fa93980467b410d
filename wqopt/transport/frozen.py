"""A time-invariant model: one step under flows that hold, with states that stay where they are.

A parcel cell moves with its water, so a parcel step's matrices are right for that one step only. Here the kernel takes
a step from cells that line up with their pipe, and the water is then shared back among cells in those same places. Mass
and the mean travel time are kept, and fronts blur a little.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from wqopt.arrays import Ints, Records, Sparse
from wqopt.errors import InputError
from wqopt.network.model import FIFO, Hydraulics
from wqopt.transport.layout import Layout
from wqopt.transport.matrices import Step, take_step
from wqopt.transport.model import Transport
from wqopt.transport.state import State


def frozen_step(transport: Transport, state: State, hydraulics: Hydraulics, outputs: Ints) -> Step:
    """Under the flows and tank volumes at the state's time."""
    network, now = transport.network, state.time_s
    for tank in np.flatnonzero(network.tank_mixing >= FIFO):
        raise InputError(f"Tank {network.tank_ids[tank]!r} does not mix, so it has no time-invariant model.")
    dt = transport.step_s or float(transport.stable_steps(hydraulics.held(now, now + 1))[0])
    held, state = hydraulics.held(now, now + dt), state.copy()
    if not transport.layout.constants.parcel:
        return take_step(transport, state, held, now + dt, outputs, frozen=True)

    lined_up = state.links.copy()
    lined_up["head"], lined_up["fill"], lined_up["scale"], lined_up["forward"] = 0, 0, 1, held.flow[0] >= 0
    levels = _resharing(state.links, lined_up, transport.layout) @ transport.concentrations(state)
    state.links = lined_up.copy()
    transport.set_concentrations(state, levels)
    step = take_step(transport, state, held, now + dt, outputs, frozen=True)
    back, (A, B, f) = _resharing(state.links, lined_up, transport.layout), step.explicit()
    return replace(step, E=sparse.eye_array(transport.size, format="csr"), A=back @ A, B=back @ B, f=back @ f)


def _ring(link: Records) -> Ints:
    """A pipe's rows from its head, where water enters, to where it leaves."""
    behind = np.arange(link["cells"] + 1)
    return link["first"] + (link["head"] + (-behind if link["forward"] else behind)) % (link["cells"] + 1)


def _resharing(moved: Records, lined_up: Records, layout: Layout) -> Sparse:
    """From the states of rings that have `moved` to those of rings whose head is empty. Other states stay."""
    size = layout.places
    stays, rows, columns, shares = np.ones(size), [], [], []
    for link, target in zip(moved, lined_up, strict=True):
        if not link["cells"]:
            continue
        ring, fill, cells = _ring(link), link["fill"], _ring(target)[1:]
        if link["forward"] != target["forward"]:
            cells = cells[::-1]
        stays[ring] = 0
        rows += [cells, cells]
        columns += [ring[:-1], ring[1:]]
        shares += [np.full(len(cells), fill), np.full(len(cells), 1 - fill)]
    everything = np.arange(size)
    places = np.concatenate([everything, *rows]), np.concatenate([everything, *columns])
    of_one = sparse.csr_array((np.concatenate([stays, *shares]), places), shape=(size, size))
    return sparse.block_diag([of_one] * layout.species, format="csr")
