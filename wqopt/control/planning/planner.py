"""Model predictive control: each decision's horizon, its solve, and the plan that results."""

from typing import Any, NamedTuple

import numpy as np

from wqopt.arrays import Floats
from wqopt.control.assembly import Assembly
from wqopt.control.log import Log
from wqopt.control.planning.target import target_of
from wqopt.control.planning.thm_conflicts import Conflicts
from wqopt.estimation.belief import Belief, Interval
from wqopt.modeling.formulation import Formulation, choose, solve
from wqopt.modeling.horizon import Horizon
from wqopt.modeling.solvers import NO_SOLVER
from wqopt.prediction.builder import Equipment, reference
from wqopt.prediction.plan import DosePlan
from wqopt.prediction.thm import thm_room
from wqopt.transport.model import State

LINEARISED = (
    "The reactions or setpoint sources are nonlinear: they are simulated exactly, and linearised about the last plan "
    "for each decision."
)


class Decision(NamedTuple):
    """By booster, for the coming interval."""

    doses: Floats | None
    """None if the solve failed and the last plan has run out."""
    thm_room: Floats
    """What a test dose may add under the THM limit."""


class Planner:
    def __init__(self, formulation: Formulation, parts: Assembly, belief: Belief, conflicts: Conflicts) -> None:
        self.formulation, self.choice = formulation, choose(formulation, parts.study.solver)
        self._parts, self._belief, self._conflicts = parts, belief, conflicts
        self._predictor = parts.predictor(formulation.uses_scenarios)
        if formulation.uses_states:
            self._predictor.builder.check_full_state()
        self.target = target_of(parts) if formulation.uses_bounds else None
        self.plan = DosePlan.empty(len(parts.boosters))

    def assumptions(self, name: str) -> list[str]:
        """`name` is the formulation's."""
        study = self._parts.study
        notes = [] if self._parts.transport.is_linear else [LINEARISED]
        if self.formulation.uses_reference and study.objective.reference_mg_per_l is None:
            assumed = f"objective.reference_mg_per_l = {reference(study.band, study.objective):g}"
            notes.append(f"{name} tracks a reference, so {assumed} was assumed.")
        if self.choice.name == NO_SOLVER and study.solver.name:
            notes.append(f"{name} needs no solver, so {study.solver.name} was not used.")
        return notes

    def advance(self, before: State, interval: Interval) -> None:
        """Follow the belief, which has just moved on from the state `before`."""
        water = self._belief.water
        now, has_moved = water.state.time_s, water.state.time_s - before.time_s > 1e-6
        if self.target:
            self.target.count(before, interval, now, water)
        if has_moved:
            self._predictor.advance(now, interval.doses, water.decay)
        self.follow_forecast(is_new=interval.new_tank_m3 is not None)

    def follow_forecast(self, is_new: bool) -> None:
        flows = self._belief.flows
        self._predictor.follow(self._belief.water.state, flows.forecast, is_new, flows.is_tracked)
        if self.target and is_new:
            self.target.forget_flows()

    def horizon(self, equipment: Equipment) -> Horizon:
        water, forecast = self._belief.water, self._belief.flows.forecast
        bias = water.bias._replace(spread=water.uncertainty.spread)
        h = self._predictor.horizon(water.state, forecast, equipment, self.plan, water.planning_decay, bias)
        return self.target.applied(h) if self.target else h

    def decide(self, equipment: Equipment, end_s: float, log: Log) -> Decision:
        water, now = self._belief.water, self._belief.time_s
        if self.target:
            self.target.renew(water.state, self._belief.flows.forecast, equipment, water.planning_decay, water.bias)
        horizon = self.horizon(equipment)
        solution = solve(self.formulation, horizon, self.choice)
        log.variables = max(log.variables, solution.variables)
        log.constraints = max(log.constraints, solution.constraints)
        if solution.u is None:
            planned = self.plan.mean(now, end_s)
            log.failed(now, solution.status, solution.message)
            log.on_last_plan += planned is not None
            log.on_safe_dose += planned is None
            return Decision(planned, np.zeros(len(horizon.boosters)))
        self.plan = DosePlan(horizon.block_s, solution.u.reshape(horizon.shape).copy())
        self._conflicts.add(horizon, solution.u)
        return Decision(self.plan.mean(now, end_s), thm_room(horizon, solution.u))

    def saved(self) -> dict[str, Any]:
        target = self.target and self.target.saved()
        return {"predictor": self._predictor.saved(), "plan": self.plan.saved(), "target": target}

    def restore(self, saved: dict[str, Any]) -> None:
        self._predictor.restore(saved["predictor"], self._belief.flows.forecast)
        self.plan = DosePlan(**saved["plan"])
        if self.target:
            self.target.restore(saved["target"])
