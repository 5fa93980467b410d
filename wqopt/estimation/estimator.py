"""The controller's belief about the water: the model, run with the doses applied and corrected by the sensors.

Sensors are few and states are many, so what is learnt is the one error that acts everywhere: a factor on the decay
coefficients. A twin of the model with slightly faster decay shows how every state depends on that factor, and a
scalar Kalman filter moves the factor and the whole state together. What remains at a sensor corrects the tank or pipe
that it reads; at a junction, which holds no water, it is kept as a bias.
"""

from dataclasses import asdict
from typing import Any

import numpy as np

from wqopt.arrays import Floats, Ints
from wqopt.estimation.screening import Screen
from wqopt.network.model import MIXED, Hydraulics
from wqopt.prediction.builder import Bias
from wqopt.study.control import Estimation
from wqopt.support.durations import DAY_S, HOUR_S
from wqopt.transport.model import Samples, State, Transport

_TWIN = 0.1  # the twin's log decay factor is this much larger
_PRIOR_VARIANCE = 0.3**2
_DRIFT_PER_DAY = 0.05**2
_LARGEST_STEP = 0.03
_LOG_RANGE = np.log(0.1), np.log(10)
_MODEL_ERROR = 0.05
_REPLAN_AT = 0.03
_BIAS_FADE_S = float(HOUR_S)
_TRUST = 0.5


class Estimator:
    def __init__(self, transport: Transport, rows: Ints, settings: Estimation) -> None:
        """`rows` are the states that the sensors read."""
        self._transport, self._rows, self._settings = transport, rows, settings
        self._adaptive = settings.method == "adaptive"
        self.state = transport.initial_state()
        self.twin = self.state.copy() if self._adaptive and len(rows) else None
        self.screens = [Screen() for _ in rows]
        self.offsets = np.zeros(len(rows))
        self.log_decay, self.variance = 0.0, _PRIOR_VARIANCE
        self.planning_decay = 1.0
        """The decay factor, changed only in steps, since each change means predicting from scratch."""
        self.credible: dict[int, float] = {}
        """The latest readings that are not known to be faulty, by state."""
        self._swing, self._elapsed_s = np.zeros(len(rows)), 0.0
        network = transport.network
        self._pipe = {row: link for link, row in transport.layout.means.tolist()}
        self._holds_water = np.isin(rows, [*network.tanks[network.tank_mixing == MIXED], *self._pipe])

    @property
    def decay(self) -> float:
        return float(np.exp(self.log_decay))

    @property
    def expected(self) -> Floats:
        return self.state.x[self._rows]

    @property
    def bias(self) -> Bias:
        by_state = np.zeros(self._transport.size)
        by_state[self._rows] = self.offsets
        return Bias(by_state, _BIAS_FADE_S if self._adaptive else np.inf)

    @property
    def booster_offsets(self) -> Floats:
        """What sensors add to the model, by booster."""
        return self.bias.mg_per_l[self._transport.outlets]

    def saved(self) -> dict[str, Any]:
        return {
            "state": self.state.saved(),
            "twin": self.twin and self.twin.saved(),
            "screens": [asdict(screen) for screen in self.screens],
            "offsets": self.offsets,
            "log_decay": self.log_decay,
            "variance": self.variance,
            "planning_decay": self.planning_decay,
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self.state.restore(saved["state"])
        if self.twin:
            self.twin.restore(saved["twin"])
        self.screens = [Screen(**screen) for screen in saved["screens"]]
        self.offsets = saved["offsets"]
        self.log_decay, self.variance = saved["log_decay"], saved["variance"]
        self.planning_decay = saved["planning_decay"]

    def set_tank_volumes(self, total_m3: Floats) -> None:
        for state in filter(None, (self.state, self.twin)):
            self._transport.set_tank_volumes(state, total_m3)

    def advance(self, hydraulics: Hydraulics, now: float, doses: Floats) -> None:
        edges = self._transport.edges(hydraulics, self.state.time_s, now)
        before, self._elapsed_s = self.expected, edges[-1] - edges[0]
        samples = Samples.each(self._rows, np.ones(len(edges) - 1, bool))
        passed = self._transport.advance(self.state, hydraulics, edges, doses, samples, decay=self.decay)
        # A front that passes a little early or late says nothing about decay.
        self._swing = np.ptp(np.vstack([before, passed.reshape(len(edges) - 1, -1)]), axis=0)
        if self.twin is not None:
            self._transport.advance(self.twin, hydraulics, edges, doses, decay=self.decay * np.exp(_TWIN))
            self.variance = min(self.variance + _DRIFT_PER_DAY * self._elapsed_s / DAY_S, _PRIOR_VARIANCE)

    def correct(self, readings: Floats) -> None:
        """A missing reading is NaN."""
        expected, used = self.expected, ~np.isnan(readings)
        spread = np.sqrt(self._settings.noise_mg_per_l**2 + (_MODEL_ERROR * expected) ** 2 + self._swing**2)
        self.credible = {}
        for i, (screen, row, reading) in enumerate(
            zip(self.screens, self._rows.tolist(), readings.tolist(), strict=True)
        ):
            if not used[i]:
                screen.missing += 1
                continue
            if self._adaptive:
                verdict = screen.judge(self.state.time_s, reading, float(expected[i]), float(spread[i]))
            else:
                verdict = "good" if np.isfinite(reading) else "faulty"
                screen.used += 1
            used[i] = verdict == "good"
            if verdict != "faulty":
                self.credible[row] = reading
        if self._adaptive:
            self.offsets[~used] *= np.exp(-self._elapsed_s / _BIAS_FADE_S)
        trust = 1.0 * used
        if self.twin is not None:
            self._learn(self.twin, np.where(used, readings - expected, 0.0), np.where(used, spread, np.inf))
            trust *= _TRUST * (1 - (self._swing / spread) ** 2)
        gap = np.where(used, readings - self.expected, 0.0)
        surprise = gap - self.offsets
        if self._adaptive:  # one reading that slips through the screen must not move the doses far
            surprise = surprise.clip(-2 * spread - abs(self.offsets), 2 * spread + abs(self.offsets))
        self.offsets += trust * ~self._holds_water * surprise
        for i in np.flatnonzero(self._holds_water & used).tolist():
            for state in filter(None, (self.state, self.twin)):
                self._shift(state, int(self._rows[i]), trust[i] * surprise[i])

    def _shift(self, state: State, row: int, mg_per_l: float) -> None:
        """A tank or a pipe remembers its water, so a reading there corrects the water itself."""
        state.x[row] = max(state.x[row] + mg_per_l, 0)
        if row in self._pipe:
            slots = self._transport.layout.slots(self._pipe[row])
            state.x[slots] = np.maximum(state.x[slots] + mg_per_l / state.links["scale"][self._pipe[row]], 0)

    def _learn(self, twin: State, gap: Floats, spread: Floats) -> None:
        slope = (twin.x[self._rows] - self.expected) / _TWIN
        # Cauchy weights: a reading that no likely decay explains counts for little.
        weight = 1 / spread**2 / (1 + gap**2 / (spread**2 + self.variance * slope**2)) ** 2
        self.variance = 1 / (1 / self.variance + float(weight @ slope**2))
        wanted = np.clip(self.variance * (weight * slope) @ gap, -_LARGEST_STEP, _LARGEST_STEP)
        step = float(np.clip(self.log_decay + wanted, *_LOG_RANGE)) - self.log_decay
        self.log_decay += step
        if abs(self.log_decay - np.log(self.planning_decay)) > _REPLAN_AT:
            self.planning_decay = self.decay
        ours, twins = (np.maximum(self._transport.concentrations(state), 0) + 1e-9 for state in (self.state, twin))
        change = np.clip(twins / ours, 0.1, 10) ** (step / _TWIN)
        for state in (self.state, twin):
            state.x[: self._transport.size] *= change
