"""A study's matrices, and one decision's data, for work of one's own."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from wqopt.control.assembly import Assembly
from wqopt.control.planning.target import target_of
from wqopt.errors import WqoptError
from wqopt.modeling.horizon import Horizon
from wqopt.network.loading import with_network_read
from wqopt.prediction.builder import Equipment
from wqopt.prediction.plan import DosePlan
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
    nominal = _undosed_horizon(study, now, with_scenarios=False)
    return replace(nominal, make_scenarios=lambda: _undosed_horizon(study, now, with_scenarios=True).scenarios)


def _undosed_horizon(study: Study, now: float, with_scenarios: bool) -> Horizon:
    parts = Assembly(study)
    parts.require_boosters()
    predictor = parts.predictor(with_scenarios)
    state, nothing = parts.undosed(parts.transport, now), np.zeros(len(parts.boosters))
    if now > 1e-6:
        predictor.advance(now, nothing, 1.0)
    idle = Equipment.idle(parts.boosters)
    horizon = predictor.horizon(state, parts.forecast, idle, DosePlan.empty(len(nothing)), 1.0, None)
    if target := target_of(parts):
        target.renew(state, parts.forecast, idle, 1.0, None)
    return target.applied(horizon) if target else horizon
