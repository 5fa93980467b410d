"""Screening levels, link states and flows. One that cannot be right is reported, and becomes a gap."""

from typing import Any

import numpy as np

from wqopt.arrays import Floats, Mask
from wqopt.estimation.complaints import Complaints
from wqopt.estimation.kalman import FAR
from wqopt.estimation.signals import Telemetry
from wqopt.network.model import PUMP, STAGNANT_M3_PER_S, Hydraulics, Network
from wqopt.support.durations import DAY_S, HOUR_S

_BEYOND_LIMITS_M = 0.5
_FASTER = 3.0
"""No flow is this many times the model's peak, or, in a pipe or a valve, faster than `_FASTEST_M_PER_S` as well."""
_FASTEST_M_PER_S = 5.0
_RUNNING, _STILL = 0.2, 0.02
"""Shares of a link's peak flow above which it is surely open, and below which a pump is off."""
_SMALL_LINK = 0.05
"""Of the largest link's peak flow: no link's counts as less, since the model may leave one idle."""
LASTING_S = 2.0 * HOUR_S
"""What is odd only beside the forecast is passed over at once, and reported after this long."""


class Plausibility:
    def __init__(self, network: Network, typical: Hydraulics, tolerance_m: float, complaints: Complaints) -> None:
        self._network, self._tolerance_m, self._complaints = network, tolerance_m, complaints
        self._is_pump = network.link_kind == PUMP
        idle_pump = self._is_pump & (typical.peak_flow < STAGNANT_M3_PER_S)
        self._peak = np.where(idle_pump, typical.peak_flow.max(), typical.peak_flow)
        self._most_flow = np.maximum(
            _FASTER * np.maximum(self._peak, _SMALL_LINK * self._peak.max()),
            _FASTEST_M_PER_S * np.pi / 4 * network.diameter_m**2,
        )
        self._running = _RUNNING * np.maximum(typical.peak_flow, _SMALL_LINK * typical.peak_flow.max())
        self._lowest_m, self._highest_m = (
            np.array([shape.level_m[end] for shape in network.tank_shapes]) for end in (0, -1)
        )
        # A tank that the model leaves still may yet be filled in a day.
        by_model = abs(network.tank_inflow(typical.flow)).max(axis=0)
        self._most_inflow = _FASTER * np.maximum(by_model, network.tank_max_m3 / DAY_S)
        tanks = len(network.tanks)
        self._last_m, self._last_s = np.full(tanks, np.nan), np.zeros(tanks)
        self._expected_m = np.zeros(tanks)
        """Where the forecast had each tank when its last level was first seen."""

    def screened(
        self, telemetry: Telemetry, time_s: float, expected_m: Floats, expected_open: Mask, expected_flow: Floats
    ) -> Telemetry:
        """What is `expected` is the forecast's. A pump's flow stands in for its missing state."""
        level_m = self._levels(telemetry.level_m.copy(), time_s, expected_m)
        is_open, flow = telemetry.is_open.copy(), telemetry.flow.copy()
        self._reject("state", is_open, (is_open != 0) & (is_open != 1), "was neither open nor closed", time_s)
        self._reject("flow", flow, abs(flow) > self._most_flow, "was more than the link could carry", time_s)
        backwards = self._network.is_one_way & (flow < -self._running)
        self._reject("flow", flow, backwards, "ran backwards through a pump or a one-way valve", time_s)

        runs, stands = abs(flow) > self._running, self._is_pump & (abs(flow) < _STILL * self._peak)
        # An open pump may stand against a full tank, so that is odd only where the forecast has it running.
        as_forecast = stands & (expected_flow <= self._running)
        clash = ((is_open == 0) & runs) | ((is_open == 1) & stands & ~as_forecast)
        self._reject("state", is_open, clash, "and its flow contradicted each other", time_s, LASTING_S)
        flow[clash] = np.nan
        inferred = np.isnan(is_open) & ~clash & (runs | stands)
        is_open = np.where(inferred, runs, is_open)
        return Telemetry(level_m, np.where(as_forecast & (is_open == 1), expected_open, is_open), flow)

    def _levels(self, level_m: Floats, time_s: float, expected_m: Floats) -> Floats:
        outside = (level_m < self._lowest_m - _BEYOND_LIMITS_M) | (level_m > self._highest_m + _BEYOND_LIMITS_M)
        self._reject("level", level_m, outside, "was outside the tank", time_s)

        volumes, rise_m = self._network.tank_volumes_m3, level_m - self._last_m
        beyond_noise_m = np.sign(rise_m) * np.maximum(abs(rise_m) - FAR * self._tolerance_m, 0)
        moved_m3 = abs(volumes(self._last_m + beyond_noise_m) - volumes(self._last_m))
        too_fast = moved_m3 > self._most_inflow * (time_s - self._last_s)
        self._reject("level", level_m, too_fast, "jumped further than the tank could fill or drain", time_s)

        repeated = level_m == self._last_m
        at_a_limit = np.minimum(level_m - self._lowest_m, self._highest_m - level_m) < self._tolerance_m
        stale = repeated & ~at_a_limit & (abs(expected_m - self._expected_m) > self._tolerance_m / 2)
        self._reject("level", level_m, stale, "stayed exactly the same while it should have moved", time_s, LASTING_S)

        fresh = ~np.isnan(level_m) & ~repeated
        self._last_m[fresh], self._expected_m[fresh] = level_m[fresh], expected_m[fresh]
        self._last_s[~np.isnan(level_m)] = time_s
        return level_m

    def moved_to(self, expected_m: Floats, before_m: Floats) -> None:
        """The forecast was started anew, with the tanks at other levels."""
        self._expected_m += expected_m - before_m

    def _reject(
        self, signal: str, values: Floats, wrong: Mask, reason: str, time_s: float, patience_s: float = 0.0
    ) -> None:
        for i in (wrong & ~np.isnan(values)).nonzero()[0]:
            noun, names = ("tank", self._network.tank_ids) if signal == "level" else ("link", self._network.link_ids)
            self._complaints.add(f"{signal} of {noun} {names[i]}", reason, time_s, patience_s)
            values[i] = np.nan

    def saved(self) -> dict[str, Any]:
        return {"last_m": self._last_m, "last_s": self._last_s, "expected_m": self._expected_m}

    def restore(self, saved: dict[str, Any]) -> None:
        self._last_m, self._last_s, self._expected_m = saved["last_m"], saved["last_s"], saved["expected_m"]
