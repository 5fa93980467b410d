"""All that the controller has learnt of the real network: its flows, its water, its boosters and what is wrong."""

from typing import Any, NamedTuple, TypedDict

import numpy as np

from wqopt.arrays import Floats, Mask
from wqopt.estimation import diagnosis
from wqopt.estimation.alarms import Alarm, AlarmLog
from wqopt.estimation.band_count import BandCount
from wqopt.estimation.complaints import Complaints
from wqopt.estimation.delivery import Delivery
from wqopt.estimation.estimator import Estimator
from wqopt.estimation.faults import Hypothesis
from wqopt.estimation.filter import Dosing
from wqopt.estimation.flows import FlowTracker
from wqopt.estimation.hypotheses import Fault
from wqopt.estimation.parameters import DECAY, GAIN, SUPPLY
from wqopt.estimation.residuals import ResidualAlarms
from wqopt.estimation.sensitivities import Leg
from wqopt.estimation.sensors import SensorSummary
from wqopt.estimation.signals import Signals
from wqopt.estimation.stations import doses_due
from wqopt.estimation.supplies import Supplies
from wqopt.estimation.trends import Trends
from wqopt.network.forecast import Forecast
from wqopt.network.model import Hydraulics
from wqopt.prediction.outflows import Outflows
from wqopt.study.study import Study
from wqopt.support.durations import DAY_S

_IDLE_MARGIN = 1.5
"""Without telemetry, water may stand at a booster for this many times as long as it ever does in the model."""


class BeliefSummary(TypedDict):
    decay_factor: float
    model_error: float
    demand_factor: float
    supply_factors: dict[str, float]
    delivered_shares: dict[str, float]
    new_forecasts: int
    ignored_telemetry: dict[str, int]
    sensors: dict[str, SensorSummary]
    alarms: list[Alarm]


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
    def __init__(self, forecast: Forecast, typical: Hydraulics, estimator: Estimator, study: Study) -> None:
        self.water, self._transport, self._band = estimator, estimator.transport, study.band
        self._complaints, self._alarms, self._band_count = Complaints(), AlarmLog(), BandCount()
        self._trends, self._residuals = Trends(), ResidualAlarms(estimator.sensors, study.band, study.alarms)
        self.flows = FlowTracker(forecast, typical, study.estimator.level_tolerance_m, self._complaints)
        self.delivery, self._supplies = Delivery(estimator, self._complaints), Supplies(estimator)
        is_idle = self._transport.outflow(typical) == 0
        self._longest_idle_s = np.array([_longest_spell_s(typical.time_s, column) for column in is_idle.T])

    @property
    def time_s(self) -> float:
        return self.water.state.time_s

    def update(
        self, now: float, end_s: float, signals: Signals, asked: Floats, setpoints: Floats, new: Forecast | None
    ) -> Interval:
        """The doses `asked` were set since the last step, or `setpoints` if not NaN. The next is due at `end_s`."""
        before_s, water, delivery = self.time_s, self.water, self.delivery
        passed, is_new = self.flows.update(before_s, now, end_s, signals.telemetry, new)
        given = delivery.reports(signals.given, now)
        has_moved = now - before_s > 1e-6
        if has_moved:
            asked = doses_due(water, passed, now, asked, setpoints, given, signals.readings)
        pumped = water.filter.measurement.pumped(water.filter.theta, asked, given)
        leg = None
        if has_moved:
            leg = Leg(self._transport.passage(passed, self._transport.edges(passed, before_s, now)), pumped)

        is_readable = water.sites.is_readable(leg.last_period if leg else passed)
        was_trusted = water.sensors.is_trusted
        is_model_wrong = self.flows.departures.are_recent(now) or diagnosis.is_far_off(water)
        dosing = Dosing(
            asked, given, ~np.isnan(setpoints) & np.isnan(given), self._standing_s(passed, now), is_model_wrong
        )
        found = water.update(leg, signals.readings, is_readable, dosing)
        delivery.judge(found.best if found else None)
        new_tank_m3 = self.flows.tank_m3(now) if is_new else None
        if new_tank_m3 is not None:
            water.set_tank_volumes(new_tank_m3)

        is_read = np.array([row in water.credible for row in water.sites.rows.tolist()], bool)
        self._supplies.update(is_read & is_readable & water.is_adaptive)
        self._follow_trends(found.best if found else None, now - before_s)
        self._acquit_boosters(was_trusted & ~water.sensors.is_trusted)
        self._raise_alarms(now, now - before_s, diagnosis.caveat(water, found) if found else "")
        delivered = pumped * water.filter.theta[water.parameters[GAIN]]
        return Interval(passed, delivered, np.maximum(asked, delivered), new_tank_m3)

    def outflows(self, end_s: float) -> Outflows:
        """Of the boosters, under the forecast from now until a time."""
        return self.water.outflows(self.flows.forecast.window(self.time_s, end_s), end_s)

    def _standing_s(self, passed: Hydraulics, now: float) -> Floats:
        """A node's own demand or inflow keeps its water moving whatever the pumps do, unless the network runs dry."""
        if self.flows.departures.are_recent(now):
            return np.full(len(self._longest_idle_s), float(DAY_S))
        surely_flows = self.flows.is_tracked | passed.demand[:, self._transport.boosters.nodes].all(axis=0)
        return np.where(surely_flows, 0.0, _IDLE_MARGIN * self._longest_idle_s)

    def _follow_trends(self, found: Hypothesis | None, elapsed_s: float) -> None:
        """They go by the parameters' keys. A measured supply needs no test to show that it has jumped."""
        water, relative = self.water, self._supplies.relative
        levels = {f"{SUPPLY.name} {name}": level for name, level in relative.items()}
        jumped = [key for key, name in zip(levels, relative, strict=True) if self._supplies.is_measured(name)]
        if found and found.fault == Fault.JUMP:
            jumped.append(water.parameters.keys[found.parameter])
        self._trends.add({DECAY.name: water.decay} | levels, jumped, elapsed_s)

    def _acquit_boosters(self, is_newly_faulty: Mask) -> None:
        """The alarm of a booster may have rested on its own sensor."""
        if not is_newly_faulty.any():
            return
        is_acquitted = (self.water.sites.at_boosters(is_newly_faulty) > 0) & ~self.delivery.is_faulty
        for i in np.flatnonzero(is_acquitted):
            self._alarms.withdraw("booster", self._transport.boosters.ids[i])

    def _raise_alarms(self, now: float, elapsed_s: float, caveat: str) -> None:
        water, alarms = self.water, self._alarms
        self._residuals.update(now, elapsed_s, self._band_count)
        conditions = [
            *self._residuals.conditions(now),
            *diagnosis.of_boosters(water, self.delivery),
            *diagnosis.of_sensors(water),
            *diagnosis.of_supplies(self._supplies, self._trends, self._band),
            *diagnosis.of_decay(water, self._trends),
            *diagnosis.of_flows(self.flows, self._complaints, now),
            *diagnosis.of_model(water, alarms),
        ]
        alarms.update(now, conditions, caveat)

    def summary(self) -> BeliefSummary:
        water, records = self.water, self.water.sensors.records
        return {
            "decay_factor": water.decay,
            "model_error": water.misfit.share,
            "demand_factor": self.flows.demand.factor,
            "supply_factors": self._supplies.factors,
            "delivered_shares": dict(zip(self._transport.boosters.ids, self.delivery.shares.tolist(), strict=True)),
            "new_forecasts": self.flows.restarts,
            "ignored_telemetry": self._complaints.ignored,
            "sensors": {name: record.summary() for name, record in zip(water.sites.names, records, strict=True)},
            "alarms": self._alarms.standing,
        }

    def warnings(self) -> list[str]:
        return [
            *self._alarms.warnings(),
            *self._band_count.warnings(),
            *self._complaints.warnings(),
            *self.flows.forecast.warnings(self.time_s),
        ]

    @property
    def _parts(self) -> dict[str, Any]:
        return {
            "water": self.water,
            "flows": self.flows,
            "delivery": self.delivery,
            "supplies": self._supplies,
            "trends": self._trends,
            "complaints": self._complaints,
            "residuals": self._residuals,
            "alarms": self._alarms,
        }

    def saved(self) -> dict[str, Any]:
        return {name: part.saved() for name, part in self._parts.items()} | {"band_count": self._band_count.saved()}

    def restore(self, saved: dict[str, Any]) -> None:
        """A part that an older checkpoint lacks starts anew."""
        for name, part in self._parts.items():
            if name in saved:
                part.restore(saved[name])
        self._band_count = BandCount(**saved.get("band_count", {}))


def _longest_spell_s(time_s: Floats, holds: Any) -> float:
    """Of consecutive periods, in a day that repeats."""
    longest_s = spell_s = 0.0
    for length_s, is_so in zip(np.tile(np.diff(time_s), 2), np.tile(holds, 2), strict=True):
        spell_s = spell_s + length_s if is_so else 0.0
        longest_s = max(longest_s, spell_s)
    return min(longest_s, DAY_S)
