"""A Gymnasium environment: the closed loop of `wqopt run`, with a learner in the controller's place.

env = gymnasium.make("wqopt.gym:wqopt/Dosing-v0", study="net1")
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wqopt.analyses.loops import Closed
from wqopt.analyses.settling import settled
from wqopt.control.assembly import Assembly
from wqopt.control.controller import Controller
from wqopt.control.policies.policy import Observation, Policy
from wqopt.errors import InputError, WqoptError
from wqopt.plant.plant import Plant
from wqopt.results.tally import violations_mg_per_l
from wqopt.study.study import Study, as_study, disturbed_by
from wqopt.support.durations import DAY_S

try:
    import gymnasium
except ImportError:
    raise ImportError('wqopt.gym needs Gymnasium: install wqopt with its extra, as in pip install ".[gym]".') from None

Vector = NDArray[np.float32]
Info = dict[str, Any]

_CHLORINE_PRICE_M3_PER_G = 0.1
"""The default reward prices a cubic metre out of band like 10 g of chlorine, so that dosing pays at any usual decay."""
_UNBOUNDED = float(np.finfo(np.float32).max)
_SEEDS = 2**31


class _Relay(Policy):
    """It passes the learner's action on, as a share of each booster's largest setting."""

    shares: list[float]

    def decide(self, observation: Observation) -> dict[str, float]:
        shares = zip(observation.boosters, self.shares, strict=True)
        return {name: share * observation.max_settings[name] for name, share in shares}


class DosingEnv(gymnasium.Env[Vector, Vector]):
    """A step is one decision interval, and an episode is the study's duration.

    An action is each booster's setting as a share of its highest. It passes the limits and the guard.
    An observation holds the values that `observation_names` lists. `reward` is given each step's `info`.
    """

    def __init__(
        self,
        study: Study | str | Path,
        reward: Callable[[Info], float] | None = None,
        disturbed: bool = True,
        render_mode: None = None,
    ) -> None:
        if render_mode is not None:
            raise TypeError(f"This environment draws nothing, so it has no render_mode {render_mode!r}.")
        self._study, self._is_disturbed = settled(as_study(study)), disturbed
        self._parts = parts = Assembly(self._study)
        parts.require_boosters()
        self._reward = reward or self._default_reward
        daily_m3 = float(np.diff(parts.typical.time_s) @ parts.typical.delivered)
        self._typical_m3 = daily_m3 * self._study.controller.interval / DAY_S or 1.0
        self._relay = _Relay()
        self._signals = _signal_names(self._study)
        self._has_gaps = bool(self._study.plant.sensor_gaps or self._study.telemetry.gaps)
        self.boosters = parts.boosters.ids
        self.observation_names = (
            *self._signals,
            *(f"missing {name}" for name in self._signals if self._has_gaps),
            *(f"settings {name}" for name in self.boosters),
            *("clock sine", "clock cosine"),
        )
        self.action_space = gymnasium.spaces.Box(0, 1, (len(self.boosters),), np.float32)
        self.observation_space = gymnasium.spaces.Box(-_UNBOUNDED, _UNBOUNDED, (len(self.observation_names),))

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Vector, Info]:
        """With a seed, the plant is that of `wqopt run --disturb SEED`. Without one, the next seed is drawn."""
        super().reset(seed=seed)
        seed = int(self.np_random.integers(_SEEDS)) if seed is None else seed
        study = self._study.updated(disturbed_by(seed) if self._is_disturbed else {"plant.seed": seed})
        self._loop, self._plant = Closed(Controller(study, self._relay)), Plant(study)
        self._last_values = np.zeros(len(self._signals))
        return self._observation(dict.fromkeys(self.boosters, 0.0)), {"time_s": 0.0, "seed": seed}

    def step(self, action: Vector) -> tuple[Vector, float, bool, bool, Info]:
        shares, start_s, duration_s = np.asarray(action, float), self._plant.time_s, self._parts.duration_s
        if shares.shape != self.action_space.shape or not np.isfinite(shares).all():
            raise InputError(
                f"action: expected a finite number for each of the boosters {self.boosters}; got {action}."
            )
        if start_s >= duration_s:
            raise WqoptError("The episode is over. Call reset() to start another.")
        self._relay.shares = shares.tolist()
        end_s = min(start_s + self._loop.interval_at(start_s), duration_s)
        settings, seen = self._loop.advance(self._plant, start_s, end_s)
        violations = violations_mg_per_l(seen.nodes, self._study.band)
        info = {
            "time_s": end_s,
            "is_counted": end_s > self._parts.counted_from_s,
            "settings": settings,
            "delivered_m3": float(seen.delivered_m3.sum()),
            "out_of_band_m3": float(seen.delivered_m3[violations > 0].sum()),
            "violation_g": float((seen.delivered_m3 * violations).sum()),
            "chlorine_g": float(seen.mass_mg.sum()) / 1000,
            "highest_mg_per_l": float(seen.nodes.max(where=seen.delivered_m3 > 0, initial=0)),
        }
        return self._observation(settings), float(self._reward(info)), False, end_s >= duration_s, info

    def _default_reward(self, info: Info) -> float:
        return -(info["out_of_band_m3"] + _CHLORINE_PRICE_M3_PER_G * info["chlorine_g"]) / self._typical_m3

    def _observation(self, settings: dict[str, float]) -> Vector:
        """A value that is lost stays at the last one that arrived."""
        arrived = _signals(self._plant)
        values = np.array([arrived.get(name, np.nan) for name in self._signals], float)
        is_missing = np.isnan(values)
        self._last_values = np.where(is_missing, self._last_values, values)
        angle = 2 * np.pi * (self._plant.time_s + self._parts.network.start_clock_s) / DAY_S
        flags = is_missing if self._has_gaps else []
        return np.r_[self._last_values, flags, [*settings.values()], np.sin(angle), np.cos(angle)].astype(np.float32)


def _signals(plant: Plant) -> dict[str, float]:
    by_kind = {"readings": plant.read(), **plant.telemetry()}
    return {f"{kind} {name}": value for kind, values in by_kind.items() for name, value in values.items()}


def _signal_names(study: Study) -> list[str]:
    """Of all that arrive when nothing is lost. Doses are metered only once some time has passed."""
    plant = Plant(study.updated({"telemetry.gaps": 0}))
    plant.advance({}, 1)
    return list(_signals(plant))


gymnasium.register("wqopt/Dosing-v0", entry_point="wqopt.gym:DosingEnv")
