"""The controller's belief about the water: the model, run with the doses given and corrected by the sensors.

Sensors are few and states are many, so readings first teach the few Parameters that act everywhere. What remains at a
sensor corrects the tank or pipe that it reads; at a junction, which holds no water, it is kept as a bias.
"""

from dataclasses import asdict
from typing import Any

import numpy as np

from wqopt.arrays import Floats, Ints, Mask
from wqopt.estimation.misfit import Misfit
from wqopt.estimation.parameters import Parameters
from wqopt.estimation.screening import Screen
from wqopt.network.model import MIXED, Hydraulics
from wqopt.prediction.builder import Bias
from wqopt.study.control import Estimation
from wqopt.support.durations import HOUR_S
from wqopt.transport.model import Samples, State, Transport

_MODEL_ERROR = 0.05
_REPLAN_AT = 0.0299  # just under the largest step of the decay, so that rounding does not decide
_BIAS_FADE_S = float(HOUR_S)
_TRUST = 0.5
_MOST_SUPPLIES = 12
"""Each one learnt costs a twin of the model, so only the largest are."""


class Estimator:
    def __init__(self, transport: Transport, typical: Hydraulics, rows: Ints, settings: Estimation) -> None:
        """`rows` are the states that the sensors read."""
        self.transport, self._rows, self._settings = transport, rows, settings
        self.is_adaptive = settings.method == "adaptive"
        self.state = transport.initial_state()
        network, sensor = transport.network, {row: i for i, row in enumerate(rows.tolist())}
        self.own_sensors = np.array([sensor.get(row, -1) for row in transport.outlets.tolist()])
        """By booster: the sensor that reads its outflow, or -1."""
        self._holds_water = np.isin(
            rows, [*network.tanks[network.tank_mixing == MIXED], *transport.layout.means["row"]]
        )
        self._pipe = {row: link for link, row in transport.layout.means.tolist()}
        supplied = network.outflow(transport.supplies, typical.flow, typical.demand).mean(axis=0)
        largest = np.sort(np.argsort(-supplied, kind="stable")[:_MOST_SUPPLIES])
        self._learning = self.is_adaptive and len(rows) > 0
        self.parameters = Parameters(
            transport, self.state, largest, np.flatnonzero(self.own_sensors < 0), self._learning
        )
        self.screens = [Screen() for _ in rows]
        self.offsets, self.misfit = np.zeros(len(rows)), Misfit(len(rows))
        self.planning_decay = 1.0
        """The decay factor, changed only in steps, since each change means predicting from scratch."""
        self.credible: dict[int, float] = {}
        """The latest readings that are not known to be faulty, by state."""
        self._swing, self._elapsed_s = np.zeros(len(rows)), 0.0
        """How far the model moved at each sensor in the last interval."""

    @property
    def decay(self) -> float:
        return self.parameters.decay

    @property
    def expected(self) -> Floats:
        return self.state.x[self._rows]

    @property
    def bias(self) -> Bias:
        by_state = np.zeros(self.transport.size)
        by_state[self._rows] = self.offsets
        return Bias(by_state, _BIAS_FADE_S if self.is_adaptive else np.inf, self.misfit.doubt)

    @property
    def booster_offsets(self) -> Floats:
        """What sensors add to the model, by booster."""
        return self.at_boosters(self.offsets, 0.0)

    def at_boosters(self, by_sensor: Floats | Mask, missing: float = np.nan) -> Floats:
        return np.r_[by_sensor, missing][self.own_sensors]

    def set_tank_volumes(self, total_m3: Floats) -> None:
        for state in self.parameters.states:
            self.transport.set_tank_volumes(state, total_m3)

    def advance(self, hydraulics: Hydraulics, now: float, doses: Floats) -> None:
        edges = self.transport.edges(hydraulics, self.state.time_s, now)
        self._elapsed_s = edges[-1] - edges[0]
        samples, delivered = Samples.each(self._rows, np.ones(len(edges) - 1, bool)), doses * self.parameters.shares
        before = self.expected
        passed = self.transport.advance(self.state, hydraulics, edges, delivered, samples, decay=self.decay)
        # A front that passes a little early or late says nothing about decay.
        self._swing = np.ptp(np.vstack([before, passed.reshape(len(edges) - 1, -1)]), axis=0)
        self.parameters.advance_twins(hydraulics, edges, doses)

    @property
    def _spread(self) -> Floats:
        """How far an honest reading may be from the expected one."""
        return np.sqrt(self._settings.noise_mg_per_l**2 + (_MODEL_ERROR * self.expected) ** 2 + self._swing**2)

    def screen(self, readings: Floats, strongest_mg_per_l: float) -> tuple[Mask, Mask]:
        """Which readings are good, and which are at least not faulty. No water is stronger than the second argument."""
        verdicts = []
        for screen, reading, expected, spread in zip(self.screens, readings, self.expected, self._spread, strict=True):
            if np.isnan(reading):
                screen.missing += 1
                verdicts.append("missing")
            elif self.is_adaptive:
                judged = float(reading), float(expected), float(spread), strongest_mg_per_l
                verdicts.append(screen.judge(self.state.time_s, *judged))
            else:
                screen.used += 1
                verdicts.append("good" if np.isfinite(reading) else "faulty")
        credible = np.isin(verdicts, ["good", "unconfirmed"])
        self.credible = dict(zip(self._rows[credible].tolist(), readings[credible].tolist(), strict=True))
        return np.isin(verdicts, ["good"]), credible

    def correct(self, readings: Floats, used: Mask, teaches: bool, patience_s: float) -> None:
        """By the readings that are `used`. Unless it `teaches`, the parameters stay as they are."""
        spread, trust = self._spread, np.where(used, 1.0, 0.0)
        if self._learning:
            self.offsets[~used] *= np.exp(-self._elapsed_s / _BIAS_FADE_S)
            self.misfit.add(np.where(used, readings - self.expected, np.nan), self.expected, self._elapsed_s)
            taught = used & teaches
            gaps = (readings - self.expected)[taught]
            self.parameters.learn(self._rows[taught], gaps, spread[taught], self._elapsed_s, patience_s)
            if abs(np.log(self.decay / self.planning_decay)) > _REPLAN_AT:
                self.planning_decay = self.decay
            trust *= _TRUST * (1 - (self._swing / spread) ** 2)
        surprise = np.where(used, readings - self.expected, 0.0) - self.offsets
        if self.is_adaptive:  # one reading that slips through the screen must not move the doses far
            most = 2 * spread + abs(self.offsets)
            surprise = surprise.clip(-most, most)
        self.offsets += np.where(self._holds_water, 0.0, trust * surprise)
        for i in np.flatnonzero(self._holds_water & used).tolist():
            for state in self.parameters.states:
                self._shift(state, int(self._rows[i]), trust[i] * surprise[i])

    def _shift(self, state: State, row: int, mg_per_l: float) -> None:
        """A tank or a pipe remembers its water, so a reading there corrects the water itself."""
        state.x[row] = max(state.x[row] + mg_per_l, 0)
        if row in self._pipe:
            slots = self.transport.layout.slots(self._pipe[row])
            state.x[slots] = np.maximum(state.x[slots] + mg_per_l / state.links["scale"][self._pipe[row]], 0)

    def saved(self) -> dict[str, Any]:
        return {
            "state": self.state.saved(),
            "parameters": self.parameters.saved(),
            "screens": [asdict(screen) for screen in self.screens],
            "offsets": self.offsets,
            "misfit": self.misfit.saved(),
            "planning_decay": self.planning_decay,
            "credible": list(self.credible.items()),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self.state.restore(saved["state"])
        self.parameters.restore(saved["parameters"])
        self.screens = [Screen(**screen) for screen in saved["screens"]]
        self.offsets, self.planning_decay = saved["offsets"], saved["planning_decay"]
        self.credible = dict(saved["credible"])
        if "misfit" in saved:
            self.misfit.restore(saved["misfit"])
