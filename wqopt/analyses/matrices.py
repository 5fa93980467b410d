"""A study's matrices, and one decision's data, for work of one's own."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from wqopt.analyses.solvers import optimiser
from wqopt.control.assembly import Assembly
from wqopt.control.planning.target import Target, target_of
from wqopt.errors import WqoptError
from wqopt.modeling.horizon import Horizon
from wqopt.network.loading import with_network_read
from wqopt.prediction.builder import Equipment
from wqopt.prediction.plan import DosePlan
from wqopt.study.control import Solver
from wqopt.study.study import Study, as_study
from wqopt.support.durations import moment
from wqopt.transport.statespace import StateSpace


def state_space(study: Study | str | Path) -> StateSpace:
    """The study's model as labelled matrices. Its outputs are the study's: by default, all junctions."""
    parts = Assembly(as_study(study))
    parts.check_length()
    hydraulics = parts.forecast.window(0, parts.duration_s)
    if hydraulics.end_s < parts.duration_s:
        raise WqoptError(f"{parts.network.name}: {parts.forecast.run.stopped}. Use a shorter duration.")
    return StateSpace(parts.transport, hydraulics, parts.duration_s, parts.outputs.states)


def horizon(study: Study | str | Path, at: Any = 0) -> Horizon:
    """One decision's data, at a time such as "6 h", with no dosing before it."""
    study, now = with_network_read(as_study(study)), moment(at)
    parts = Assembly(study)
    parts.require_boosters()
    target = target_of(parts)

    def scenarios() -> tuple[Horizon, ...]:
        return _undosed_horizon(Assembly(study), now, bool(target), with_scenarios=True).scenarios

    nominal = replace(_undosed_horizon(parts, now, bool(target), with_scenarios=False), make_scenarios=scenarios)
    return _at_its_price(nominal, target, study.solver) if target else nominal


def _undosed_horizon(parts: Assembly, now: float, for_target: bool, with_scenarios: bool) -> Horizon:
    predictor = parts.predictor(with_scenarios, for_target)
    state, nothing = parts.undosed(parts.transport, now), np.zeros(len(parts.boosters))
    if now > 1e-6:
        predictor.advance(now, nothing, 1.0)
    idle = Equipment.idle(parts.boosters)
    return predictor.horizon(state, parts.forecast, idle, DosePlan.empty(len(nothing)), 1.0, None)


def _at_its_price(h: Horizon, target: Target, settings: Solver) -> Horizon:
    """As a first decision would find that price, with the default formulation."""
    plain = optimiser(settings) if h.knee else optimiser(settings, "QP", ("cvxpy", "pyomo"))
    return target.solved(h, lambda each, _: plain.solved(each)).horizon
