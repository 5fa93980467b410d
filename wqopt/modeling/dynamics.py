"""The state-space form behind a horizon's prediction."""

from typing import NamedTuple

from wqopt.arrays import Floats, Sparse


class Dynamics(NamedTuple):
    """The horizon's steps stacked: E x = A x + B u + f and y = C x + bias, where x holds the states after every step.

    The first step's A x(0) is part of f.
    """

    E: Sparse
    A: Sparse
    B: Sparse
    f: Floats
    C: Sparse
    bias: Floats
    states: tuple[str, ...]
