"""What a formulation is written with: `Formulation`, `Horizon`, and three aids for Pyomo models."""

from wqopt.modeling.formulation import Formulation
from wqopt.modeling.horizon import Horizon
from wqopt.modeling.pyomo_terms import pyomo_outputs, pyomo_quadratic, pyomo_rows
from wqopt.modeling.solution import Solution

__all__ = ["Formulation", "Horizon", "Solution", "pyomo_outputs", "pyomo_quadratic", "pyomo_rows"]
