"""A frozen step with its supplies as inputs.

As a state, a reservoir never changes, and so gives A an eigenvalue of 1. As an input it leaves A stable.
"""

import numpy as np
from scipy import sparse

from wqopt.arrays import Floats, Ints, Sparse
from wqopt.network.model import CONCEN, RESERVOIR, Hydraulics
from wqopt.transport.export import LinearModel
from wqopt.transport.frozen import frozen_step
from wqopt.transport.model import Transport
from wqopt.transport.state import State

CONSTANT = "constant"
_ROUNDING_MG_PER_L = 1e-10


def linear_model(transport: Transport, state: State, hydraulics: Hydraulics, outputs: Ints) -> LinearModel:
    network, labels = transport.network, transport.labels
    supplies = np.union1d(np.flatnonzero(network.node_kind == RESERVOIR), network.inflows).tolist()

    def step_with(stronger: int | None) -> tuple[float, Sparse, Sparse, Floats, Sparse]:
        fed = state.copy()
        fed.supply_excess = {node: float(node == stronger) for node in supplies}
        step = frozen_step(transport, fed, hydraulics, outputs)
        return step.dt_s, *step.explicit(), step.C

    dt_s, A, B, f, C = step_with(None)
    by_supply = np.array([step_with(node)[3] - f for node in supplies]).reshape(len(supplies), len(f)).T
    strengths = np.array([_strength(transport, hydraulics, state.time_s, f, node) for node in supplies])
    A, held = _without_constant_states(A, sparse.hstack([B, by_supply], format="csr"), transport.concentrations(state))
    rest = f - by_supply @ strengths + held

    names = [f"booster {name}" for name in transport.boosters.ids] + [f"supply {network.node_ids[n]}" for n in supplies]
    columns, u0 = [B, sparse.csr_array(by_supply)], [np.zeros(B.shape[1]), strengths]
    if abs(rest).max() > _ROUNDING_MG_PER_L:
        names, columns, u0 = [*names, CONSTANT], [*columns, sparse.csr_array(rest[:, None])], [*u0, np.ones(1)]
    shown = tuple(labels[row] for row in outputs)
    return LinearModel(
        A, sparse.hstack(columns, format="csr"), C, dt_s, labels, tuple(names), shown, np.concatenate(u0)
    )


def _strength(transport: Transport, hydraulics: Hydraulics, now: float, f: Floats, node: int) -> float:
    """mg/L of the water that enters at a reservoir, or as a negative demand."""
    network, held = transport.network, hydraulics.held(now, now + 1)
    if network.node_kind[node] == RESERVOIR:
        return float(f[node])
    share = network.inflow_shares(held)[0, network.inflows == node][0]
    added = [i for i, source in enumerate(network.sources) if source.node == node and source.kind == CONCEN]
    return float(held.source_mg_per_l[0, added].sum() / share) if share else 0.0


def _without_constant_states(A: Sparse, B: Sparse, x: Floats) -> tuple[Sparse, Floats]:
    """Such as standing water that does not decay. What they give to the next state is returned as a constant."""
    is_alone = np.asarray(abs(A).sum(axis=1) + abs(B).sum(axis=1) - A.diagonal() == 0)
    is_constant = is_alone & (A.diagonal() >= 1)
    return (A @ sparse.diags_array(1.0 * ~is_constant)).tocsr(), A @ (x * is_constant)
