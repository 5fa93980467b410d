"""Following a policy: showing it the present, and turning its answer into doses."""

import traceback
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wqopt.arrays import Floats
from wqopt.control.assembly import Assembly
from wqopt.control.dosing import Wanted
from wqopt.control.log import Log
from wqopt.control.policies.baselines import Baseline
from wqopt.control.policies.policy import Observation, Policy
from wqopt.errors import InputError
from wqopt.estimation.belief import Belief
from wqopt.estimation.signals import Names, Signals
from wqopt.support.durations import DAY_S, HOUR_S, clock


class PolicyRunner:
    def __init__(self, policy: Policy, parts: Assembly, belief: Belief, estimate: Callable[..., pd.DataFrame]) -> None:
        self._policy, self._parts, self._belief, self._estimate = policy, parts, belief, estimate
        self._name = type(policy).__name__
        self._boosters = Names(parts.boosters.ids, "booster")

    def wanted(self, signals: Signals, settings: dict[str, float], log: Log) -> Wanted:
        """What the policy asks for, or the safe doses if it fails. Only bad input is raised."""
        boosters, now = self._parts.boosters, self._belief.time_s
        try:
            answer = self._policy.decide(self._observation(signals, settings))
        except InputError:
            raise
        except Exception as error:
            failure, trace = _described(error), "".join(traceback.format_exception(error))
        else:
            wanted = self._as_array(answer)
            if np.isfinite(wanted).all():
                return Wanted(wanted / boosters.per_dose, are_settings=not isinstance(self._policy, Baseline))
            failure, trace = "The settings are not all finite numbers.", ""
        log.failed(now, "failed", failure, trace)
        log.on_safe_dose += 1
        return Wanted.safe(boosters)

    def saved(self) -> dict[str, Any]:
        memory = self._policy.saved()
        _check_storable(memory, f"{self._name}.saved()")
        return memory

    def restore(self, memory: dict[str, Any], path: Path) -> None:
        try:
            self._policy.restore(memory)
        except Exception as error:
            raise InputError(f"{self._name}.restore cannot take what {path} holds: {_described(error)}") from error

    def _as_array(self, answer: object) -> Floats:
        place = f"{self._name}.decide, at {clock(self._belief.time_s)}"
        nothing = dict.fromkeys(self._parts.boosters.ids, 0.0)
        if not hasattr(answer, "items"):
            raise InputError(f"{place}: expected settings by booster, as in {nothing}; got {answer!r}.")
        return self._boosters.array(nothing | dict(answer.items()), place)

    def _observation(self, signals: Signals, settings: dict[str, float]) -> Observation:
        network, boosters, telemetry = self._parts.network, self._parts.boosters, signals.telemetry
        now = self._belief.time_s
        since_midnight_s = (now - self._belief.flows.forecast.start_s + network.start_clock_s) % DAY_S
        return Observation(
            time_s=now,
            clock_hour=since_midnight_s / HOUR_S,
            boosters=boosters.ids,
            settings=settings,
            max_settings=boosters.settings(
                np.where(boosters.is_setpoint, self._parts.study.band.ceiling_mg_per_l, boosters.max_dose)
            ),
            readings=dict(zip(self._parts.study.sensor_names, signals.readings.tolist(), strict=True)),
            levels_m=_arrived(network.tank_ids, telemetry.level_m),
            is_open=_arrived(network.link_ids, telemetry.is_open),
            flows_l_per_s=_arrived(network.link_ids, 1000 * telemetry.flow),
            given=_arrived(boosters.ids, signals.given * boosters.per_dose),
            estimate=self._estimate,
        )


def _described(error: Exception) -> str:
    """With the line of the policy's own method at which it arose."""
    frame = traceback.extract_tb(error.__traceback__)[:2][-1]
    return f"{type(error).__name__}: {error} ({Path(frame.filename).name}, line {frame.lineno})"


def _check_storable(value: object, place: str) -> None:
    """Refuse what a checkpoint would not give back as it was."""
    if isinstance(value, dict):
        for key, inner in value.items():
            if not isinstance(key, str):
                raise InputError(f"{place} has the key {key!r}, and a checkpoint keeps only keys that are text.")
            _check_storable(inner, f"{place}[{key!r}]")
    elif isinstance(value, list | tuple):
        for position, inner in enumerate(value):
            _check_storable(inner, f"{place}[{position}]")
    elif not (isinstance(value, str | int | float | None) or _is_plain_array(value)):
        raise InputError(f"{place} is a {type(value).__name__}. A checkpoint keeps numbers, text, lists and arrays.")


def _is_plain_array(value: object) -> bool:
    return isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject


def _arrived(names: Sequence[str], values: Floats) -> dict[str, float]:
    return {names[i]: float(values[i]) for i in np.flatnonzero(~np.isnan(values)).tolist()}
