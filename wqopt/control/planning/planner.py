"""Model predictive control: each decision's horizon, its solve, and the plan that results."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from wqopt.arrays import Floats
from wqopt.control.assembly import Assembly
from wqopt.control.log import Log
from wqopt.control.planning.back_off import BackOff
from wqopt.control.planning.target import target_of
from wqopt.control.planning.thm_conflicts import Conflicts
from wqopt.estimation.belief import Belief, Interval
from wqopt.modeling.formulation import Formulation, choose
from wqopt.modeling.horizon import Horizon
from wqopt.modeling.selection import for_horizon
from wqopt.modeling.solution import Solution
from wqopt.modeling.solvers import NEWTON, NO_SOLVER, check_dense
from wqopt.modeling.solving import solve
from wqopt.prediction.builder import Equipment, reference
from wqopt.prediction.plan import DosePlan
from wqopt.prediction.responses import most_blocks
from wqopt.prediction.thm import thm_room

_SHORTEST_LIMIT_S = 1e-3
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
    solution: Solution


class Planner:
    def __init__(self, formulation: Formulation, parts: Assembly, belief: Belief, conflicts: Conflicts) -> None:
        self.formulation, self.choice = formulation, choose(formulation, parts.study.solver)
        self._parts, self._belief, self._conflicts = parts, belief, conflicts
        self._check_moves()
        self.target = target_of(parts) if formulation.uses_bounds else None
        self._predictor = parts.predictor(formulation.uses_scenarios, for_target=bool(self.target))
        if formulation.uses_states:
            self._predictor.builder.check_full_state()
        self.plan = DosePlan.empty(len(parts.boosters))
        # The paper's estimator has no model of its error, and hard bounds are the user's own.
        self._backs_off = formulation.uses_bounds and belief.water.is_adaptive and parts.study.band.bounds == "soft"
        self._back_off = BackOff(parts.study.band, parts.transport.size)

    def _check_moves(self) -> None:
        """Refuse a decision that is too large for its solver now, and not after the first prediction."""
        study, choice = self._parts.study, self.choice
        moves = most_blocks(study.controller) * len(self._parts.boosters)
        is_smooth = study.objective.smoothness and study.objective.shortfall_knee_mg_per_l
        is_sparse = choice.name == NEWTON or (choice.is_by_size and is_smooth)
        if choice.backend == "direct" and choice.bounded and study.band.bounds == "soft" and not is_sparse:
            check_dense(moves)

    def assumptions(self, name: str) -> list[str]:
        """`name` is the formulation's."""
        study = self._parts.study
        notes = [] if self._parts.transport.is_linear else [LINEARISED]
        if self.formulation.uses_reference and study.objective.reference_mg_per_l is None:
            assumed = f"objective.reference_mg_per_l = {reference(study.band, study.objective):g}"
            notes.append(f"{name} tracks a reference, so {assumed} was assumed.")
        if self.formulation.uses_scenarios and study.robust.scenarios and not self._belief.water.is_adaptive:
            notes.append(
                'Under estimator.method = "bias" nothing is learnt, so scenarios have the prior\'s wide errors.'
            )
        if self._parts.boosters.min_dose.any() and study.controller.interval > study.controller.block:
            notes.append(
                "A decision applies the mean of its blocks, raised to dosing.min_dose, which can be more than was "
                "planned. Make controller.block as long as controller.interval."
            )
        if self.target and self._parts.boosters.min_dose.any() and self.formulation.kind not in ("MILP", "MIQP"):
            notes.append(
                f"{name} plans doses below dosing.min_dose, which are then raised, so the target saves little "
                "chlorine. on-off-milp plans for that minimum."
            )
        if self.choice.name == NO_SOLVER and study.solver.name:
            notes.append(f"{name} needs no solver, so {study.solver.name} was not used.")
        return notes

    def advance(self, before_s: float, interval: Interval) -> None:
        """Follow the belief, which has just moved on."""
        water = self._belief.water
        if water.state.time_s - before_s > 1e-6:
            self._predictor.advance(water.state.time_s, interval.doses, water.decay)
            if self.target:
                self.target.count(water, interval.hydraulics, before_s)
        self.follow_forecast(is_new=interval.new_tank_m3 is not None)

    def follow_forecast(self, is_new: bool) -> None:
        water, flows = self._belief.water, self._belief.flows
        self._predictor.follow(
            water.state, flows.forecast, is_new, flows.is_tracked, lambda seed: water.uncertainty.drawn(seed)
        )

    def horizon(self, equipment: Equipment) -> Horizon:
        h = self._predicted(equipment)
        return self.target.reweighted(h, h.u_guess) if self.target else h

    def _predicted(self, equipment: Equipment) -> Horizon:
        water, forecast = self._belief.water, self._belief.flows.forecast
        back_off = self._back_off.mg_per_l(self.target.back_off_factor if self.target else 1.0)
        bias = water.bias._replace(spread=water.uncertainty.spread, back_off=back_off)
        return self._predictor.horizon(water.state, forecast, equipment, self.plan, water.planning_decay, bias)

    def _solve(self, h: Horizon, time_limit_s: float) -> Solution:
        return solve(self.formulation, h, replace(self.choice, time_limit_s=max(time_limit_s, _SHORTEST_LIMIT_S)))

    def decide(self, equipment: Equipment, end_s: float, log: Log) -> Decision:
        now, horizon = self._belief.time_s, self._predicted(equipment)
        self.choice = for_horizon(self.choice, horizon)
        if self.target:
            solution = self.target.solved(horizon, self._solve)
        else:
            solution = solve(self.formulation, horizon, self.choice)
        log.variables = max(log.variables, solution.variables)
        log.constraints = max(log.constraints, solution.constraints)
        if solution.u is None:
            planned = self.plan.mean(now, end_s)
            log.failed(now, solution.status, solution.message, solution.traceback)
            log.on_last_plan += planned is not None
            log.on_safe_dose += planned is None
            return Decision(planned, np.zeros(len(horizon.boosters)), solution)
        log.cut_short += solution.status == "feasible"
        settings = horizon.doses(solution.u).to_numpy() if horizon.stations else None
        self.plan = DosePlan(horizon.block_s, solution.u.reshape(horizon.shape).copy(), settings)
        if self._backs_off:
            self._back_off.renew(horizon, self._belief.water.misfit.share)
        self._conflicts.add(horizon, solution.u)
        return Decision(self.plan.mean(now, end_s), thm_room(horizon, solution.u), solution)

    def saved(self) -> dict[str, Any]:
        return {
            "predictor": self._predictor.saved(),
            "plan": self.plan.saved(),
            "target": self.target and self.target.saved(),
            "back_off": self._back_off.saved(),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self._predictor.restore(saved["predictor"], self._belief.flows.forecast)
        self.plan = DosePlan(**saved["plan"])
        if self.target:
            self.target.restore(saved["target"])
        if self._backs_off and saved.get("back_off"):
            self._back_off.restore(saved["back_off"])
