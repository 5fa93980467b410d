"""The condensed QP with one schedule for several scenarios of demand and decay.

    minimise    bᵀu + ½ ΔuᵀRΔu + Σₖ Σ penaltyₖ · huber(sₖ)
    subject to  lowerₖ - sₖ ≤ freeₖ + Zₖ u ≤ upperₖ   for the forecast, and for every scenario k

Each scenario's shortfall costs as much as if it were sure to happen, and the upper bound holds in all of them. That is
the condensed QP on the scenarios' rows stacked, so that is what is emitted.
"""

from typing import Any

from formulations.condensed_qp import CondensedQP
from wqopt.arrays import Floats
from wqopt.modeling import Horizon
from wqopt.modeling.solvers import Choice


class RobustQP(CondensedQP):
    """One schedule that holds the band under several demands and decay rates."""

    uses_scenarios = True
    allows_screening = True

    def to_cvxpy(self, horizon: Horizon) -> Any:
        return super().to_cvxpy(horizon.stacked())

    def to_pyomo(self, horizon: Horizon) -> Any:
        return super().to_pyomo(horizon.stacked())

    def direct(self, horizon: Horizon, solver: Choice) -> tuple[Floats, float]:
        return super().direct(horizon.stacked(), solver)
