"""One step as sparse matrices, read from a tape of what the kernel does."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from wqopt.arrays import Floats, Ints, Records, Sparse
from wqopt.network.model import Hydraulics
from wqopt.support import limits
from wqopt.transport.model import Transport
from wqopt.transport.primitives import OPERATION, Tape
from wqopt.transport.state import State


class Explicit(NamedTuple):
    """x(k+1) = A x(k) + B u(k) + f."""

    A: Sparse
    B: Sparse
    f: Floats


class Augmented(NamedTuple):
    """The paper's x_a(k+1) = Phi x_a(k) + Gamma Δu(k) and y = C x_a, where x_a = [Δx, y]."""

    Phi: Sparse
    Gamma: Sparse
    C: Sparse

    def prediction(self, steps: int) -> tuple[Floats, Floats]:
        """The dense W and Z of y_p = W x_a + Z Δu_p, for matrices that stay constant."""
        (outputs, size), inputs = self.C.shape, self.Gamma.shape[1]
        entries = steps * outputs * (size + steps * inputs)
        limits.check("entries in W and Z", entries, limits.PREDICTION_VALUES, "wqopt.horizon gives the sparse form.")
        W, Z = np.empty((steps, outputs, size)), np.zeros((steps, outputs, steps, inputs))
        observed = self.C.toarray()
        for lag in range(steps):
            Z[np.arange(lag, steps), :, np.arange(steps - lag)] = observed @ self.Gamma
            W[lag] = observed = observed @ self.Phi
        return W.reshape(-1, size), Z.reshape(steps * outputs, -1)


@dataclass(frozen=True, eq=False, repr=False)
class Step:
    """E x(k+1) = A x(k) + B u(k) + f, and y = C x. Nonlinear parts are linearised about the trajectory."""

    start_s: float
    dt_s: float
    E: Sparse
    A: Sparse
    B: Sparse
    C: Sparse
    f: Floats

    def __repr__(self) -> str:
        return f"Step(start_s={self.start_s:g}, dt_s={self.dt_s:g}, states={len(self.f)}, inputs={self.B.shape[1]})"

    def explicit(self) -> Explicit:
        # E = I - N, where N only passes water downstream. Its powers therefore end, and sum to the inverse.
        passing = sparse.eye_array(len(self.f), format="csr") - self.E
        total = term = sparse.hstack([self.A, self.B], format="csr")
        while term.nnz:
            term = passing @ term
            total = total + term
        return Explicit(total[:, : len(self.f)], total[:, len(self.f) :], splu(self.E.tocsc()).solve(self.f))

    def augmented(self) -> Augmented:
        A, B, _ = self.explicit()
        outputs = sparse.eye_array(self.C.shape[0])
        return Augmented(
            Phi=sparse.block_array([[A, None], [self.C @ A, outputs]], format="csr"),
            Gamma=sparse.vstack([B, self.C @ B], format="csr"),
            C=sparse.hstack([sparse.csr_array(self.C.shape), outputs], format="csr"),
        )


def selection(rows: Ints, size: int) -> Sparse:
    return sparse.csr_array((np.ones(len(rows)), (np.arange(len(rows)), rows)), shape=(len(rows), size))


def take_step(
    transport: Transport,
    state: State,
    hydraulics: Hydraulics,
    end_s: float,
    outputs: Ints,
    doses: Floats | float = 0.0,
    decay: float = 1.0,
    frozen: bool = False,
) -> Step:
    """Advance `state` by one step, and return that step's matrices."""
    start_s, before, size = state.time_s, transport.scales(state), transport.size
    length = 4 * len(state.x)
    while True:
        trial = state.copy()
        tape = Tape(trial.x, np.empty(length, OPERATION), np.zeros(1, np.int64))
        transport.advance(trial, hydraulics, np.array([start_s, end_s]), doses, decay=decay, frozen=frozen, work=tape)
        if tape.length[0] <= length:
            break
        length = int(tape.length[0])
    state.time_s, state.x = trial.time_s, trial.x
    state.links, state.tanks = trial.links, trial.tanks
    terms = _interpret(tape.operations[: tape.length[0]], size, len(state.x))
    after, one = transport.scales(state), transport.layout.constants.one
    to_mg_per_l = sparse.diags_array(after)
    terms = (to_mg_per_l @ terms).tocsc()
    return Step(
        start_s=start_s,
        dt_s=end_s - start_s,
        E=(sparse.eye_array(size) - terms[:, len(state.x) :] @ sparse.diags_array(1 / after)).tocsr(),
        A=(terms[:, :size] @ sparse.diags_array(1 / before)).tocsr(),
        B=terms[:, one + 1 : one + 1 + len(transport.boosters)].tocsr(),
        C=selection(outputs, size),
        f=terms[:, [one]].toarray().ravel(),
    )


def _interpret(operations: Records, states: int, rows: int) -> Sparse:
    """Run a tape on symbols. Column i stands for row i before the step, and column `rows` + i for state i after it."""
    last_write = {target: i for i, target in enumerate(operations["target"].tolist())}
    current: dict[int, dict[int, float]] = {}
    for i, (target, keep, source, gain) in enumerate(operations.tolist()):
        if source < states and last_write.get(source, i) < i:
            added = {rows + source: 1.0}
        else:
            added = current.get(source, {source: 1.0})
        terms = {column: keep * weight for column, weight in current.get(target, {target: 1.0}).items()} if keep else {}
        if gain:
            for column, weight in added.items():
                terms[column] = terms.get(column, 0.0) + gain * weight
        current[target] = terms
    by_state = [current.get(state, {state: 1.0}) for state in range(states)]
    weights = [weight for terms in by_state for weight in terms.values()]
    columns = [column for terms in by_state for column in terms]
    starts = np.r_[0, np.cumsum([len(terms) for terms in by_state])]
    return sparse.csr_array((weights, columns, starts), shape=(states, rows + states))
