"""All that the controller has learnt of the real network: its flows, its water and its boosters."""

from typing import Any, NamedTuple

import numpy as np

from wqopt.arrays import Floats
from wqopt.estimation.complaints import Complaints
from wqopt.estimation.delivery import Delivery, Witness
from wqopt.estimation.estimator import Estimator
from wqopt.estimation.flows import FlowTracker
from wqopt.estimation.signals import Signals
from wqopt.network.forecast import Forecast
from wqopt.network.model import RESERVOIR, Hydraulics
from wqopt.study.control import Estimation
from wqopt.support.durations import DAY_S, HOUR_S

_IDLE_MARGIN = 1.5
_AFAR_S = {True: 3.0 * HOUR_S, False: 12.0 * HOUR_S}
"""How long sensors downstream must miss a booster's chlorine, by whether the flows are tracked."""


class Interval(NamedTuple):
    """What is now known of the time since the last step."""

    hydraulics: Hydraulics
    doses: Floats
    """As delivered, by the estimate."""
    most_doses: Floats
    """As set, or as delivered if that was more."""
    new_tank_m3: Floats | None
    """If the forecast has changed: the tanks' volumes that it starts from."""


class Belief:
    def __init__(self, forecast: Forecast, typical: Hydraulics, estimator: Estimator, settings: Estimation) -> None:
        self.complaints, self.water = Complaints(), estimator
        self._transport = transport = estimator.transport
        self.flows = FlowTracker(forecast, typical, settings.level_tolerance_m, self.complaints)
        self.delivery = Delivery(transport.boosters, settings.noise_mg_per_l, self.complaints)
        outflow = transport.outflow(typical)
        self._longest_idle_s = np.array([_longest_spell_s(typical.time_s, column == 0) for column in outflow.T])
        self._least_gain = transport.boosters.gain(outflow.max(axis=0))
        self._strongest_mg_per_l = 0.0

    @property
    def time_s(self) -> float:
        return self.water.state.time_s

    def update(self, now: float, end_s: float, signals: Signals, asked: Floats, new: Forecast | None) -> Interval:
        """`asked` are the doses that were set since the last step. The next is due at `end_s`."""
        before_s, water = self.time_s, self.water
        elapsed_s = now - before_s
        passed, is_new = self.flows.update(before_s, now, end_s, signals.telemetry, new)
        pumped = self.delivery.pumped(asked, signals.given, now, elapsed_s)
        delivered = pumped * self.delivery.reaching
        if elapsed_s > 1e-6:
            water.advance(passed, now, delivered)
        interval = Interval(
            passed, delivered, np.maximum(asked, delivered), self.flows.tank_m3(now) if is_new else None
        )
        if interval.new_tank_m3 is not None:
            water.set_tank_volumes(interval.new_tank_m3)

        readings = self._of_moving_water(signals.readings, passed, before_s)
        good, credible = water.screen(readings, self._strongest(asked, elapsed_s))
        if elapsed_s > 1e-6 and water.is_adaptive:
            witness = self._witness(np.where(credible, readings, np.nan), interval, before_s)
            self.delivery.observe(witness, pumped, now, elapsed_s)
            self.delivery.distrust(water.at_boosters(~credible & ~np.isnan(readings), 0.0) > 0)
        # While a booster is in doubt, any sensor downstream might blame its loss on the decay.
        water.correct(readings, good, not self.delivery.is_doubted.any(), _AFAR_S[self.flows.is_tracked])
        # A node's own demand or inflow keeps its water moving, whatever the pumps do.
        surely_flows = self.flows.is_tracked | passed.demand[:, self._transport.boosters.nodes].all(axis=0)
        patience_s = np.where(surely_flows, 0.0, _IDLE_MARGIN * self._longest_idle_s)
        self.delivery.judge(now, patience_s, water.parameters.shares, water.parameters.share_errors)
        return interval

    def _of_moving_water(self, readings: Floats, passed: Hydraulics, before_s: float) -> Floats:
        """A dosed reservoir that gives no water has no outflow to read."""
        transport, own = self._transport, self.water.own_sensors
        is_reservoir = transport.network.node_kind[transport.boosters.nodes] == RESERVOIR
        readings = readings.copy()
        if is_reservoir.any() and self.time_s > before_s:
            is_still = transport.outflow(passed.between(before_s, self.time_s))[-1] == 0
            readings[own[is_reservoir & is_still & (own >= 0)]] = np.nan
        return readings

    def _strongest(self, asked: Floats, elapsed_s: float) -> float:
        """The most that a sensor could truly read: the model's strongest water of late, dosed once more."""
        present = self.water.state.x[: len(self._transport.network.node_ids)].max() + asked.max()
        self._strongest_mg_per_l = max(float(present), self._strongest_mg_per_l * float(np.exp(-elapsed_s / DAY_S)))
        return self._strongest_mg_per_l

    def _witness(self, readings: Floats, interval: Interval, before_s: float) -> Witness:
        water, transport = self.water, self._transport
        outflow = transport.outflow(interval.hydraulics.between(before_s, self.time_s))
        gain = transport.boosters.gain(outflow[-1])
        arriving = water.at_boosters(water.expected) - interval.doses * gain
        flowed = (outflow > 0).all(axis=0)
        if not self.flows.is_tracked:
            gain = np.minimum(gain, self._least_gain)  # a mass booster's dose may be in more water than forecast
        return Witness(np.where(flowed, water.at_boosters(readings), np.nan), arriving, gain)

    def saved(self) -> dict[str, Any]:
        return {
            "water": self.water.saved(),
            "flows": self.flows.saved(),
            "delivery": self.delivery.saved(),
            "complaints": self.complaints.saved(),
            "strongest_mg_per_l": self._strongest_mg_per_l,
        }

    def restore(self, saved: dict[str, Any]) -> None:
        """A part that an older checkpoint lacks starts afresh."""
        for name in ("water", "flows", "delivery", "complaints"):
            if name in saved:
                getattr(self, name).restore(saved[name])
        self._strongest_mg_per_l = saved.get("strongest_mg_per_l", 0.0)


def _longest_spell_s(time_s: Floats, holds: Any) -> float:
    """Of consecutive periods, in a day that repeats."""
    longest_s = spell_s = 0.0
    for length_s, is_so in zip(np.tile(np.diff(time_s), 2), np.tile(holds, 2), strict=True):
        spell_s = spell_s + length_s if is_so else 0.0
        longest_s = max(longest_s, spell_s)
    return min(longest_s, DAY_S)
