"""A time-invariant model in the forms that control toolboxes take."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from wqopt.arrays import Floats, Sparse
from wqopt.errors import InputError
from wqopt.support import limits
from wqopt.support.atomic import replacing


@dataclass(frozen=True, eq=False, repr=False)
class LinearModel:
    """x(k+1) = A x(k) + B u(k) and y = C x, in mg/L. The inputs `u0` hold the supplies as they are, with no dosing."""

    A: Sparse
    B: Sparse
    C: Sparse
    dt_s: float
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    u0: Floats

    def __repr__(self) -> str:
        counts = f"{len(self.states):,} states, {len(self.inputs)} inputs, {len(self.outputs):,} outputs"
        return f"LinearModel({counts}, dt_s={self.dt_s:g})"

    def _dense(self) -> list[Floats]:
        limits.check_memory("a dense A", 8 * len(self.states) ** 2, "The sparse A, and save_mat, have no such limit.")
        return [self.A.toarray(), self.B.toarray(), self.C.toarray(), np.zeros((len(self.outputs), len(self.inputs)))]

    def to_scipy(self) -> Any:
        """A discrete-time `scipy.signal.StateSpace`."""
        from scipy import signal

        return signal.StateSpace(*self._dense(), dt=self.dt_s)

    def to_control(self) -> Any:
        """A discrete-time python-control `StateSpace`. Its labels have "_" for each ".", which it does not allow."""
        try:
            import control
        except ImportError:
            raise InputError("This needs python-control. Install it with: pip install control") from None
        labels = {
            key: [name.replace(".", "_") for name in getattr(self, key)] for key in ("states", "inputs", "outputs")
        }
        return control.ss(*self._dense(), self.dt_s, **labels)

    def save_mat(self, path: str | Path) -> None:
        """For MATLAB or Octave: the sparse A, B, C and D, the step Ts in seconds, u0, and the labels."""
        from scipy.io import savemat

        D = sparse.csr_array((len(self.outputs), len(self.inputs)))
        matrices = {name: sparse.csc_matrix(M) for name, M in zip("ABCD", (self.A, self.B, self.C, D), strict=True)}
        labels = {key: np.array(getattr(self, key), object) for key in ("states", "inputs", "outputs")}
        with replacing(Path(path)) as scratch, scratch.open("wb") as file:
            savemat(file, matrices | labels | {"Ts": self.dt_s, "u0": self.u0}, oned_as="column")
