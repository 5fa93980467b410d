"""Boosters that top their own outflow up to a setpoint, as a local analyser and its pump do."""

import numpy as np

from wqopt.arrays import Floats
from wqopt.network.merging import SharedSource
from wqopt.network.model import RESERVOIR, Hydraulics
from wqopt.transport.inputs import Holds
from wqopt.transport.model import Transport
from wqopt.transport.state import Samples, State


def advance_at_setpoints(
    transport: Transport,
    state: State,
    hydraulics: Hydraulics,
    edges: Floats,
    setpoints_mg_per_l: Floats,
    most_doses: Floats,
    samples: Samples,
) -> tuple[Floats, Floats]:
    """Return the samples, and the mg injected by step and booster. The transport must be made with `topping_up`."""
    network, boosters = transport.network, transport.boosters
    hydraulics = hydraulics.between(edges[0], edges[-1])
    period = hydraulics.period_at(0.5 * (edges[:-1] + edges[1:]))
    outflow = transport.outflow(hydraulics)
    gain = boosters.gain(outflow)
    most = most_doses * gain

    # Nothing flows through a reservoir, so what its booster must add is known beforehand.
    is_reservoir = network.node_kind[boosters.nodes] == RESERVOIR
    added = np.zeros((len(period), len(boosters)))
    for j in np.flatnonzero(is_reservoir):
        own = SharedSource.at(network, int(boosters.nodes[j])).own_mg_per_l(hydraulics)
        added[:, j] = np.clip(setpoints_mg_per_l[j] - own, 0, most[:, j])[period]
    doses = added / np.where(gain > 0, gain, 1.0)[period]

    levels = np.broadcast_to(setpoints_mg_per_l, most.shape)
    holds = Holds(boosters.nodes[~is_reservoir], *(each[:, ~is_reservoir].copy() for each in (levels, most, added)))
    seen = transport.passage(hydraulics, edges, holds).run(state, doses, samples)
    added[:, ~is_reservoir] = holds.added
    return seen, 1000 * added * outflow[period] * np.diff(edges)[:, None]
