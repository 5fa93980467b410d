"""The price of some rows' shortfalls, which is piecewise quadratic in the moves.

Σ curvature · huber(wanted - Z u),    huber(s) = 0 below zero, s² / 2 up to the knee, and linear beyond
"""

from typing import NamedTuple, Self

import numpy as np

from wqopt.arrays import Floats, Ints, Sparse
from wqopt.modeling.horizon import Horizon
from wqopt.transport.primitives import compiled

_SEARCHES = 60


class Penalty(NamedTuple):
    """Each array is by row."""

    Z: Sparse
    wanted: Floats
    curvature: Floats
    knee: Floats

    @classmethod
    def of(cls, h: Horizon, rows: Ints) -> Self:
        """Of some of a horizon's soft lower bounds."""
        return cls(h.Z[rows], h.lower[rows] - h.free[rows], h.penalty[rows] / h.knee, np.full(len(rows), h.knee))

    def shortfall(self, u: Floats) -> Floats:
        return self.wanted - self.Z @ u

    def slopes(self, shortfall: Floats) -> Floats:
        return self.curvature * np.minimum(np.maximum(shortfall, 0), self.knee)

    def value(self, shortfall: Floats) -> float:
        return float(self.slopes(shortfall) @ (shortfall - np.minimum(shortfall, self.knee) / 2))

    def add_derivatives(self, shortfall: Floats, hessian: Floats, gradient: Floats) -> None:
        """To a dense Hessian, and a gradient."""
        Z = self.Z
        _add_derivatives(Z.indptr, Z.indices, Z.data, shortfall, self.curvature, self.knee, hessian, gradient)

    def best_length(self, shortfall: Floats, rise: Floats, slope: float, bend: float) -> float:
        """The share of a step, up to 1, at which this and a quadratic are least together.

        The whole step makes the rows `rise`. Along it, the quadratic starts with that `slope`, and has that `bend`.
        """
        return _best_length(float(slope), float(bend), shortfall, rise, self.curvature, self.knee)


@compiled
def _add_derivatives(
    starts: Ints, columns: Ints, Z: Floats, shortfall: Floats, curvature: Floats, knee: Floats, H: Floats, g: Floats
) -> None:
    for row in range(len(shortfall)):
        if shortfall[row] <= 0:
            continue
        entries = range(np.uint64(starts[row]), np.uint64(starts[row + 1]))
        slope = curvature[row] * min(shortfall[row], knee[row])
        for i in entries:
            g[np.uint64(columns[i])] -= slope * Z[i]
        if shortfall[row] < knee[row]:
            for i in entries:
                weighted, line = curvature[row] * Z[i], np.uint64(columns[i])
                for j in entries:
                    H[line, np.uint64(columns[j])] += weighted * Z[j]


@compiled
def _best_length(slope: float, bend: float, shortfall: Floats, rise: Floats, curvature: Floats, knee: Floats) -> float:
    """Newton's method on the derivative, which is piecewise linear. A step that leaves the bracket halves it."""
    low, high, length = 0.0, 1.0, 1.0
    for _ in range(_SEARCHES):
        first, second = slope + bend * length, bend
        for row in range(len(rise)):
            left = shortfall[row] - length * rise[row]
            if left > 0:
                first -= curvature[row] * rise[row] * min(left, knee[row])
                second += curvature[row] * rise[row] * rise[row] * (left < knee[row])
        if first <= 0:
            low = length
        else:
            high = length
        change = -first / (second + 1e-300)
        if low == 1 or abs(change) <= 1e-9 * length:
            return length
        length = length + change if low < length + change < high else (low + high) / 2
    return low
