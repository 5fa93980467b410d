"""The formulations that come with wqopt, one to a file."""

from formulations.analytical_law import AnalyticalLaw
from formulations.condensed_qp import CondensedQP
from formulations.full_state_lp import FullStateLP
from formulations.robust_qp import RobustQP
from formulations.unconstrained_qp import UnconstrainedQP

__all__ = ["AnalyticalLaw", "CondensedQP", "FullStateLP", "RobustQP", "UnconstrainedQP"]
