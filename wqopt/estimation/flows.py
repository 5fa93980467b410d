"""Keeping the forecast of the flows in step with the telemetry.

The forecast stands for as long as the telemetry agrees with it, since a new one means predicting from scratch. When it
does not, EPANET starts again from the measured levels and link states, with the demand that has been learnt.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from wqopt.arrays import Floats, Mask
from wqopt.estimation.complaints import Complaints
from wqopt.estimation.demand import DemandBalance
from wqopt.estimation.departures import Departures
from wqopt.estimation.outages import Outages
from wqopt.estimation.plausibility import LASTING_S, Plausibility
from wqopt.estimation.signals import Telemetry
from wqopt.network.envelope import Envelope
from wqopt.network.forecast import Forecast
from wqopt.network.model import PIPE, VALVE, Hydraulics, Network
from wqopt.network.snapshot import Snapshot
from wqopt.support.durations import HOUR_S

_FRESH_S = HOUR_S / 2
"""The flows count as tracked while no tank's level and no switched link's state is older than this."""
_LOST_TOLERANCES = 5
"""Nor do they when a tank has left the forecast by this many times the tolerance."""


class Update(NamedTuple):
    passed: Hydraulics
    """The flows since the last step, as well as they are now known."""
    is_new: bool
    """Whether the forecast has changed."""


class Gaps(NamedTuple):
    """Telemetry less the forecast, at a step."""

    tank_m3: Floats
    supply: Floats
    """m³/s into the network, by link of a reservoir."""


class FlowTracker:
    def __init__(self, forecast: Forecast, typical: Hydraulics, tolerance_m: float, complaints: Complaints) -> None:
        self.forecast, self._tolerance_m, self._complaints = forecast, tolerance_m, complaints
        self._network = network = forecast.run.network
        self._plausibility = Plausibility(network, typical, tolerance_m, complaints)
        self.demand = DemandBalance(typical.mean_delivered)
        self._supplies = np.flatnonzero(network.supply_sign)
        self._gaps = Gaps(np.full(len(network.tanks), np.nan), np.full(len(self._supplies), np.nan))
        self._seen_s = np.full(len(network.tanks) + len(network.switched), -np.inf)
        """When each tank's level, and then each switched link's state, was last known."""
        self._stalls = _closes_itself(typical)
        is_check_valve = network.is_one_way & (network.link_kind == PIPE)
        self._acts_alone = is_check_valve | (self._stalls & (network.link_kind == VALVE) & ~network.is_controlled)
        self._fastest_m_per_s = _fastest_rise_or_fall(network, typical)
        self.is_tracked = not self._seen_s.size
        """Whether the present state of the hydraulics is known."""
        self.measured_flow = np.full(len(network.link_ids), np.nan)
        self.restarts = 0
        self.envelope = Envelope(tolerance_m)
        self.departures = Departures(network, _LOST_TOLERANCES * tolerance_m)
        self._outages = Outages(len(network.link_ids))

    def update(self, before_s: float, now: float, end_s: float, telemetry: Telemetry, new: Forecast | None) -> Update:
        """Take in a step's telemetry, and the caller's `new` forecast if there is one. The next step is at `end_s`."""
        self.forecast.bridge(now + 1)
        network, passed = self._network, self.forecast.passed(before_s, now, goes_on=new is None)
        forecast_m3 = network.tanks_at(passed, now)
        forecast_m = network.tank_levels_m(forecast_m3)
        period = min(int(passed.period_at(now)), len(passed.flow) - 1)
        telemetry = self._plausibility.screened(telemetry, now, forecast_m, passed.is_open[period], passed.flow[period])
        self.measured_flow = telemetry.flow
        surprising = self._switched_otherwise(passed, period, telemetry)
        self._note_departures(passed, before_s, now, telemetry, surprising)
        if now > before_s and not surprising.any():
            self._learn_demand(passed, before_s, now, network.tank_volumes_m3(telemetry.level_m) - forecast_m3)

        self.forecast = new or self.forecast
        if new:
            self.demand = DemandBalance(self.demand.usual_m3_per_s)  # what was learnt was of the old one's demands
        restarted, failed = self._restart_if_needed(now, end_s, telemetry)
        self.forecast.bridge(end_s)
        present = self.forecast.window(now, now + 1)
        present_m3 = network.tanks_at(present, now)
        self._plausibility.moved_to(network.tank_levels_m(present_m3), forecast_m)
        supplied = (telemetry.flow - present.flow[0]) * network.supply_sign
        self._gaps = Gaps(network.tank_volumes_m3(telemetry.level_m) - present_m3, supplied[self._supplies])
        self._note_what_is_known(now, telemetry, forecast_m, failed or self.forecast.is_bridged)
        if restarted and surprising.any() and now > before_s:
            passed = _in_hindsight(passed, present, surprising, before_s, now)
        return Update(passed, restarted or new is not None)

    def tank_m3(self, time_s: float) -> Floats:
        return self._network.tanks_at(self.forecast.window(time_s, time_s + 1), time_s)

    def _switched_otherwise(self, hydraulics: Hydraulics, period: int, telemetry: Telemetry) -> Mask:
        """The links that have been told to open or to close, and not in the forecast."""
        network = self._network
        closed = (telemetry.is_open == 0) & hydraulics.is_open[period] & ~self._acts_alone
        opened = (telemetry.is_open == 1) & hydraulics.is_shut[period]
        if not closed.any():
            return opened
        # A link closes by itself rather than fill a full tank, or drain an empty one.
        is_full, is_empty = np.zeros((2, len(network.node_ids)), bool)
        for tank, shape, level in zip(network.tanks, network.tank_shapes, telemetry.level_m, strict=True):
            is_full[tank] = level > shape.level_m[-1] - self._tolerance_m
            is_empty[tank] = level < shape.level_m[0] + self._tolerance_m
        is_forward = hydraulics.flow[period] >= 0
        source, target = np.where(is_forward, [network.start, network.end], [network.end, network.start])
        return (closed & ~is_empty[source] & ~is_full[target]) | opened

    def _note_departures(
        self, passed: Hydraulics, before_s: float, now: float, telemetry: Telemetry, surprising: Mask
    ) -> None:
        """A link that no likely levels and demands would have switched so was not switched by its controls."""
        network = self._network
        before_m, now_m = (network.tank_levels_m(network.tanks_at(passed, time_s)) for time_s in (before_s, now))
        self.departures.note_levels(now_m - before_m, telemetry.level_m, now - before_s)
        # Without the levels, nothing says what the controls should have done.
        unexpected = surprising & ~self._stalls & (self.is_tracked | ~network.is_controlled)
        if (unexpected & ~self.departures.is_unexpected).any():
            # Between two readings a tank can touch a control's level and turn back.
            errors_m = np.nan_to_num(abs(telemetry.level_m - now_m)) + self._fastest_m_per_s * (now - before_s) / 2
            for course in self.envelope.courses(self.forecast, before_s, now + 1, errors_m) or ():
                unexpected &= course[-1].is_open[0] != (telemetry.is_open == 1)
        self.departures.note_links(unexpected, telemetry.is_open, now)

    def _learn_demand(self, passed: Hydraulics, before_s: float, now: float, tank_gaps_m3: Floats) -> None:
        window, elapsed_s = passed.between(before_s, now), now - before_s
        supplies_switched = (window.is_open != window.is_open[0])[:, self._supplies].any()
        stored_m3, supplied_m3 = tank_gaps_m3 - self._gaps.tank_m3, self._gaps.supply * elapsed_s
        if supplies_switched or elapsed_s > HOUR_S or np.isnan(np.concatenate([stored_m3, supplied_m3])).all():
            return  # one sample of a flow does not stand for such an interval
        metered_m3 = float(np.nansum(supplied_m3))
        excess_m3 = metered_m3 - float(np.nansum(stored_m3))
        if not (self.demand.is_possible(metered_m3, elapsed_s) or self.demand.is_possible(excess_m3, elapsed_s)):
            link = self._network.link_ids[self._supplies[np.nanargmax(abs(supplied_m3))]]
            reason = "did not balance with the tanks at any demand"
            self._complaints.add(f"flow of link {link}", reason, before_s, LASTING_S)
            return
        forecast_m3 = float(window.overlap(np.array([before_s, now]))[0] @ window.delivered)
        self.demand.add(forecast_m3, self.forecast.demand_factor, excess_m3, elapsed_s)

    def _restart_if_needed(self, now: float, end_s: float, telemetry: Telemetry) -> tuple[bool, bool]:
        """Whether the forecast was started anew, and whether that was tried in vain."""
        network, present = self._network, self.forecast.window(now, now + 1)
        switched = self._switched_otherwise(present, 0, telemetry)
        self._outages.note(switched, telemetry.is_open, now)
        level_gaps_m = abs(telemetry.level_m - network.tank_levels_m(network.tanks_at(present, now)))
        other_demand = self.demand.differs_from(self.forecast.demand_factor)
        is_off = switched.any() or (level_gaps_m > self._tolerance_m).any() or other_demand
        if not (is_off or self.forecast.bridge(end_s)):
            return False, False
        if not self.forecast.restart(self._measured(self.forecast.snapshot(now), telemetry, switched)):
            self._complaints.add("measured state", "was one that EPANET cannot solve", now)
            return True, True
        self.restarts += 1
        return True, False

    def _measured(self, forecast: Snapshot, telemetry: Telemetry, switched: Mask) -> Snapshot:
        measured_m3, is_shut = self._network.tank_volumes_m3(telemetry.level_m), forecast.is_shut ^ switched
        return forecast._replace(
            tank_m3=np.where(np.isnan(measured_m3), forecast.tank_m3, measured_m3),
            is_shut=is_shut,
            demand_factor=self.demand.factor,
            is_measured=telemetry.is_open == ~is_shut,
            held_s=self._outages.extend(telemetry.is_open, forecast.time_s),
        )

    def _note_what_is_known(self, now: float, telemetry: Telemetry, forecast_m: Floats, failed: bool) -> None:
        known = ~np.isnan(np.concatenate([telemetry.level_m, telemetry.is_open[self._network.switched]]))
        self._seen_s[known] = now
        is_lost = failed or (abs(telemetry.level_m - forecast_m) > _LOST_TOLERANCES * self._tolerance_m).any()
        self.is_tracked = bool((now - self._seen_s <= _FRESH_S).all()) and not is_lost

    def saved(self) -> dict[str, Any]:
        return {
            "plausibility": self._plausibility.saved(),
            "demand": self.demand.saved(),
            "gaps": self._gaps,
            "seen_s": self._seen_s,
            "is_tracked": self.is_tracked,
            "restarts": self.restarts,
            "measured_flow": self.measured_flow,
            "departures": self.departures.saved(),
            "outages": self._outages.saved(),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self._plausibility.restore(saved["plausibility"])
        self.demand, self._gaps = DemandBalance(**saved["demand"]), Gaps(*saved["gaps"])
        self._seen_s, self.is_tracked, self.restarts = saved["seen_s"], saved["is_tracked"], saved["restarts"]
        self.measured_flow = saved.get("measured_flow", self.measured_flow)
        for name, part in (("departures", self.departures), ("outages", self._outages)):
            if name in saved:
                part.restore(saved[name])


def _closes_itself(hydraulics: Hydraulics) -> Mask:
    """The links that close untold, as a pump does against a full zone. Their controls do not decide their state."""
    return np.asarray((~hydraulics.is_open & ~hydraulics.is_shut).any(axis=0))


def _fastest_rise_or_fall(network: Network, typical: Hydraulics) -> Floats:
    """m/s by tank."""
    areas_m2 = np.array([np.ptp(shape.volume_m3) / (np.ptp(shape.level_m) or np.inf) for shape in network.tank_shapes])
    fastest_m3_per_s = abs(network.tank_inflow(typical.flow)).max(axis=0)
    return np.divide(fastest_m3_per_s, areas_m2, out=np.zeros(len(areas_m2)), where=areas_m2 > 0)


def _in_hindsight(passed: Hydraulics, present: Hydraulics, surprising: Mask, before_s: float, now: float) -> Hydraulics:
    """The flows of an interval at whose end some links were not as forecast.

    If the forecast switched them and they did not, the present flows take over from then. Otherwise they switched
    unforeseen, and the middle of the interval is the best guess.
    """
    passed = passed.between(before_s, now)
    agrees = (passed.is_shut == present.is_shut[0])[:, surprising].all(axis=1)
    change_s = passed.time_s[np.flatnonzero(agrees)[-1] + 1] if agrees.any() else np.round((before_s + now) / 2)
    if not before_s < change_s < now:
        return passed
    earlier = passed.between(before_s, change_s).until(change_s)
    return Hydraulics.joined([earlier, replace(present, time_s=np.array([change_s, now]))])
