"""The formulations that come with wqopt, one to a file."""

from formulations.analytical_law import AnalyticalLaw
from formulations.condensed_qp import CondensedQP
from formulations.cvar_lp import CVaRLP
from formulations.full_state_lp import FullStateLP
from formulations.on_off_milp import OnOffMILP
from formulations.robust_qp import RobustQP
from formulations.unconstrained_qp import UnconstrainedQP

__all__ = ["AnalyticalLaw", "CVaRLP", "CondensedQP", "FullStateLP", "OnOffMILP", "RobustQP", "UnconstrainedQP"]
