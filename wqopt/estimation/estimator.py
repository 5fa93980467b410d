"""The estimate of the water: the model, run with the doses given and corrected by the sensors."""

from typing import Any

import numpy as np

from wqopt.arrays import Floats, Ints, Mask
from wqopt.estimation import sensors
from wqopt.estimation.corrections import CorrectedWater
from wqopt.estimation.faults import Finding, Hypothesis
from wqopt.estimation.filter import Dosing, Filter
from wqopt.estimation.hypotheses import Fault
from wqopt.estimation.intervals import Calibration, Uncertainty
from wqopt.estimation.misfit import Misfit
from wqopt.estimation.mismatch import Variability, renewed_share
from wqopt.estimation.parameters import DECAY, GAIN, INLET, LOCAL, OFFSET, ZONE, Parameters
from wqopt.estimation.sensitivities import Leg, Model
from wqopt.estimation.sensors import Sensors
from wqopt.estimation.sites import Sites
from wqopt.network.model import Hydraulics
from wqopt.prediction.builder import Bias
from wqopt.prediction.outflows import Outflows
from wqopt.study.control import Estimation
from wqopt.transport.model import Transport
from wqopt.transport.state import State

_REPLAN_AT = 0.05
"""A new decay means predicting from scratch, so plans keep theirs until it has changed by this share, and by more
than its standard deviation."""
_SENSOR_FAULTS = {Fault.BLOCKED: sensors.BLOCKED, Fault.STUCK: sensors.STUCK, Fault.WILD: sensors.WILD}


class Estimator:
    def __init__(
        self, transport: Transport, typical: Hydraulics, names: tuple[str, ...], rows: Ints, settings: Estimation
    ) -> None:
        """`rows` are the states that the sensors of these `names` read."""
        self.transport, self.noise_mg_per_l = transport, settings.noise_mg_per_l
        self.is_adaptive = settings.method == "adaptive"
        self.sites, self.sensors = Sites(transport, typical, names, rows), Sensors(names)
        self.parameters = Parameters(transport, typical, self.sites)
        self._model = Model(transport, self.parameters)
        self.filter = Filter(self._model, self.sites, settings.noise_mg_per_l, self.is_adaptive)
        self._travels = self.is_adaptive and len(rows) > 0
        self._water = CorrectedWater(self._model, self.sites, self.filter.runs.state, self._travels)
        self._variability, self._calibration = Variability.steady(self._at_nodes), Calibration()
        self.misfit = Misfit(len(rows))
        self._planned = self.filter.theta
        """θ as it was when the plans' decay last changed."""
        self.credible: dict[int, float] = {}
        """The latest readings that are not known to be faulty, by state."""
        self.measured: dict[int, float] = {}
        """Those, and what the readings of drifting and swapped sensors still show."""

    @property
    def state(self) -> State:
        return self._water.state

    @property
    def _at_nodes(self) -> Floats:
        return self.state.x[: len(self.transport.network.node_ids)]

    @property
    def decay(self) -> float:
        return self.parameters.decay(self.filter.theta)

    @property
    def decay_deviation(self) -> float:
        """The standard deviation of its log."""
        return float(np.sqrt(self.filter.kalman.covariance.diagonal()[self.parameters[DECAY][0]]))

    @property
    def planning_decay(self) -> float:
        return self.parameters.decay(self._planned)

    @property
    def at_sensors(self) -> Floats:
        return self.state.x[self.sites.rows] + self._water.offsets

    @property
    def _added_by_sensors(self) -> Floats:
        """A measured supply adds nothing here, since the model is fed its readings."""
        return self._water.offsets * ~(self.sites.is_inlet & self.is_adaptive)

    @property
    def bias(self) -> Bias:
        by_state = np.zeros(self.transport.size)
        by_state[self.sites.rows] = self._added_by_sensors
        return Bias(by_state, LOCAL.memory_s if self.is_adaptive else np.inf, self.is_adaptive)

    @property
    def booster_offsets(self) -> Floats:
        """What sensors add to the model, by booster."""
        return self.sites.at_boosters(self._added_by_sensors)

    def outflows(self, hydraulics: Hydraulics, end_s: float) -> Outflows:
        """Of the boosters, from now until a time."""
        return Outflows(self.transport, self.state, hydraulics, end_s, self.decay, self.booster_offsets)

    @property
    def uncertainty(self) -> Uncertainty:
        acting, kalman = self.parameters.acting, self.filter.kalman
        return Uncertainty(
            model=self._model,
            state=self.state.copy(),
            theta=kalman.mean,
            slopes=self.filter.runs.slopes,
            covariance=kalman.covariance[:acting, :acting],
            variability=self._variability,
            scale=self._calibration.scale,
        )

    def set_tank_volumes(self, total_m3: Floats) -> None:
        for state in (self.state, self.filter.runs.state):
            self.transport.set_tank_volumes(state, total_m3)

    def update(self, leg: Leg | None, readings: Floats, is_readable: Mask, dosing: Dosing) -> Finding | None:
        """Move through the `leg` since the last step, and take this one's readings. Return any fault just found."""
        theta, elapsed_s = self.filter.theta, leg.elapsed_s if leg else 0.0
        self.filter.measurement.is_held = self.sites.at_sensors(dosing.is_inferred) > 0
        if leg:
            self.filter.predict(leg, dosing.is_model_wrong)
        trusted, modelled = self._trusted(readings, elapsed_s), self.filter.measurement.modelled
        taken = np.where(is_readable & self.is_adaptive, trusted, np.nan)  # by the filter
        self.misfit.add(np.where(self.sites.is_inlet, np.nan, taken - modelled), modelled, elapsed_s)
        moved, found = self.filter.correct(taken, self.sensors.is_repeat(taken), dosing, elapsed_s)
        if found:
            self._blame_sensors(found.best)
            trusted[~self.sensors.is_trusted] = np.nan
            if dosing.is_model_wrong or found.best.fault != Fault.JUMP:  # now it is known why the sensors differed
                self.misfit = Misfit(len(readings))

        if self._travels:
            self._carry_corrections(leg, theta, moved, taken)
        self._prepare_for_planning()
        self._correct_at_sensors(trusted, is_readable)
        self._variability = self._variability.after(self._at_nodes, elapsed_s)

        self.credible = self._by_state(trusted)
        self.measured = self._by_state(self.sensors.salvaged(readings)) | self.credible
        self.sensors.count(readings, ~np.isnan(trusted), self.state.time_s)
        return found

    def _by_state(self, levels: Floats) -> dict[int, float]:
        is_known = ~np.isnan(levels)
        return dict(zip(self.sites.rows[is_known].tolist(), levels[is_known].tolist(), strict=True))

    def _carry_corrections(self, leg: Leg | None, theta: Floats, moved: Floats, readings: Floats) -> None:
        """`theta` is from before the filter `moved` its water."""
        if leg:
            self._water.advance(leg, theta, moved, *self.filter.at_sensors())
        self._model.shift(self.state, moved)
        if leg:
            self._calibrate(readings, leg)

    def _correct_at_sensors(self, readings: Floats, is_readable: Mask) -> None:
        """The paper's method takes each reading as it is. So does the filter, for water that stands still."""
        is_read = ~np.isnan(readings)
        if self.is_adaptive:
            known = np.where(is_read & ~is_readable, readings, self.filter.at_sensors()[0])
            known[self.sites.inlets] -= self.filter.theta[self.parameters[INLET]]
            self._water.correct(np.where(is_read, np.maximum(known, 0), known), np.ones(len(readings), bool))
        else:
            self._water.correct(readings, is_read & (is_readable | self.sites.is_junction))

    def _trusted(self, readings: Floats, elapsed_s: float) -> Floats:
        """With gaps for those of faulty sensors. The paper's method trusts any number."""
        if not self.is_adaptive:
            return np.where(np.isfinite(readings), readings, np.nan)
        readings = self.sensors.possible(readings)
        if not self.sensors.is_trusted.all():
            expected, variances = self.filter.at_sensors()
            independent = renewed_share(elapsed_s)
            self.sensors.clear_recovered(readings, expected, variances + self.noise_mg_per_l**2, independent)
        return np.where(self.sensors.is_trusted, readings, np.nan)

    def _blame_sensors(self, fault: Hypothesis) -> None:
        """A faulty sensor is left out from now on, and what it seemed to show of its booster is forgotten."""
        parameters, records, names = self.parameters, self.sensors.records, self.sites.names
        blamed, value = [fault.sensor], float(self.filter.theta[fault.parameter])
        if fault.fault == Fault.SWAPPED:
            blamed.append(fault.partner)
            for ours, theirs in (blamed, blamed[::-1]):
                records[ours].blame(sensors.SWAPPED, partner=names[theirs])
        elif fault.fault in _SENSOR_FAULTS:
            records[fault.sensor].blame(_SENSOR_FAULTS[fault.fault])
        elif fault.parameter in parameters[OFFSET] and sensors.has_drifted(value):
            records[fault.sensor].blame(sensors.DRIFTING, offset=value)
        else:
            return
        for position in np.r_[parameters[OFFSET][blamed], parameters[GAIN][np.isin(self.sites.own, blamed)]]:
            self.filter.reset(position)

    def _calibrate(self, readings: Floats, leg: Leg) -> None:
        elapsed_s, flows = leg.elapsed_s, self.sites.throughflow(leg.last_period)
        is_checked = self.sites.is_junction & ~np.isnan(readings)
        rows, uncertainty = self.sites.rows[is_checked], self.uncertainty
        J, levels = uncertainty.slopes[:, rows].astype(float), self.state.x[rows]
        mismatch = uncertainty.of_mismatch(uncertainty.variability_at(rows).after(levels, elapsed_s), levels, J)
        known = uncertainty.of_parameters(J) + self.noise_mg_per_l**2
        self._calibration.learn(readings[is_checked] - levels, known, mismatch, flows[is_checked], elapsed_s)

    def _prepare_for_planning(self) -> None:
        """Give the state the supplies that have been learnt, and the zones' decay as the plans have it."""
        parameters, theta = self.parameters, self.filter.theta
        change = theta - self._planned
        overall = change[parameters[DECAY][0]]
        largest = abs(overall + change[parameters[ZONE]]).max(initial=abs(overall))
        if largest > max(_REPLAN_AT, self.decay_deviation):
            self._planned = theta
        parameters.apply(theta, self.state)
        self.state.pipe_decay = parameters.pipe_decay(self._planned)

    def saved(self) -> dict[str, Any]:
        return {
            "filter": self.filter.saved(),
            **self._water.saved(),
            "sensors": self.sensors.saved(),
            "variability": self._variability.saved(),
            "calibration": self._calibration.saved(),
            "misfit": self.misfit.saved(),
            "planned": dict(zip(self.parameters.keys, self._planned, strict=True)),
            "credible": list(self.credible.items()),
            "measured": list(self.measured.items()),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        """A part that is not there starts anew."""
        self.filter.restore(saved["filter"])
        self._water.restore(saved)
        self.sensors.restore(saved["sensors"])
        self._variability = Variability(**saved.get("variability") or Variability.steady(self._at_nodes).saved())
        for name, part in (("calibration", self._calibration), ("misfit", self.misfit)):
            if name in saved:
                part.restore(saved[name])
        pairs = zip(self.parameters.keys, self.filter.theta, strict=True)
        self._planned = np.array([saved["planned"].get(key, present) for key, present in pairs])
        self.credible, self.measured = dict(saved["credible"]), dict(saved.get("measured", saved["credible"]))
        if not self.is_adaptive:  # it may have been, before an edit
            for record in self.sensors.records:
                record.blame("")
