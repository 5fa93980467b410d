"""Pyomo expressions straight from sparse data. Summing term by term is far slower."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from wqopt.arrays import Floats, Sparse
from wqopt.modeling.horizon import Horizon, Quadratic


def pyomo_rows(matrix: Sparse, variables: Sequence[Any], offset: Floats | float = 0.0) -> list[Any]:
    """The rows of `matrix @ variables + offset`, as linear expressions."""
    from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression

    matrix = matrix.tocsr()
    if matrix.shape[1] != len(variables):
        raise ValueError(f"the matrix has {matrix.shape[1]} columns, but there are {len(variables)} variables")
    factors = zip(matrix.data.tolist(), map(variables.__getitem__, matrix.indices.tolist()), strict=True)
    terms = list(map(MonomialTermExpression, factors))
    constants = np.broadcast_to(offset, matrix.shape[0]).tolist()
    # A row without terms keeps one that is zero: Pyomo refuses a constraint that has no variable.
    nothing = [MonomialTermExpression((0.0, variables[0]))]
    return [
        LinearExpression([constant, *(terms[first:last] or nothing)])
        for constant, (first, last) in zip(constants, pairwise(matrix.indptr.tolist()), strict=True)
    ]


def pyomo_outputs(horizon: Horizon, u: Sequence[Any]) -> dict[int, Any]:
    """y = free + Z u, by row, for the rows that have a bound."""
    rows = np.union1d(horizon.low, horizon.high)
    return dict(zip(rows.tolist(), pyomo_rows(horizon.Z[rows], u, horizon.free[rows]), strict=True))


def pyomo_quadratic(quadratic: Quadratic, variables: Sequence[Any]) -> Any:
    """½ uᵀ H u + gᵀ u + constant, for `horizon.tracking()` or `horizon.smoothness()`."""
    from pyomo.environ import quicksum
    from scipy import sparse

    half = sparse.triu(quadratic.H, k=1) + sparse.diags_array(quadratic.H.diagonal() / 2)
    rows = pyomo_rows(half, variables, quadratic.g)
    return quicksum(variable * row for variable, row in zip(variables, rows, strict=True)) + quadratic.constant
