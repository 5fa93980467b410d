"""The simulated network that receives the doses, with its sensors."""

from collections.abc import Mapping
from copy import copy
from pathlib import Path
from typing import Self

import numpy as np

from wqopt.arrays import Floats
from wqopt.errors import InputError, nearest
from wqopt.network.forecast import Forecast
from wqopt.network.hydraulics import HydraulicRun
from wqopt.network.loading import network_of
from wqopt.network.model import TANK, Hydraulics
from wqopt.plant.instruments import Instruments
from wqopt.plant.msx import MsxSimulator, recipe_for, whole_step_s
from wqopt.plant.simulators import EpanetSimulator, Loss, ModelSimulator, Observation, Simulator
from wqopt.plant.truth import delivered_shares, plant_file, plant_water
from wqopt.study.analyses import SETPOINTS
from wqopt.study.study import Study, as_study
from wqopt.support.durations import DAY_S, clock
from wqopt.transport.boosters import Boosters
from wqopt.transport.model import Transport, multiples

_WARM_UP_STEP_S = 300
_NO_SETPOINT_MG_PER_L = 1e9  # a booster that aims for this gives its whole dose
_SENSOR_STREAM = 2**31 + 1  # of random numbers, apart from those of the demands and the decay


class Plant:
    """EPANET, EPANET-MSX or wqopt's own model, with the study's [plant] uncertainties, drawn from its seed."""

    def __init__(self, study: Study | str | Path) -> None:
        self._study = study = as_study(study)
        settings = study.plant
        self.network = network = network_of(plant_file(study), study.network)
        self._sensors = network.nodes(study.sensor_ids, "sensors")
        for name in settings.stuck_sensors.keys() - set(study.sensor_ids):
            raise InputError(f"plant.stuck_sensors: {name!r} is not a sensor. {nearest(name, study.sensor_ids)}")
        boosters = [booster.node for booster in study.boosters]
        for name in {fault.node for fault in settings.booster_faults} - set(boosters):
            raise InputError(f"plant.booster_faults: {name!r} is not a booster. {nearest(name, boosters)}")
        self._instruments = Instruments(network, boosters, study.telemetry, settings.seed)
        self._watched = network.pipes(study.watched_pipes, "controller.pipes")
        self._losses = [
            Loss(
                drop.at,
                drop.to_mg_per_l,
                network.nodes(drop.nodes, "plant.drops"),
                network.pipes(drop.pipes, "plant.drops"),
            )
            for drop in settings.drops
        ]
        self._water = None if settings.msx else plant_water(study, network)
        in_epanet = settings.simulator == "epanet"
        self._recipe = recipe_for(study, network, self._water) if in_epanet else None
        self.simulator_name: str = "epanet-msx" if self._recipe else settings.simulator
        self.notes = [*network.notes, *(note for each in (self._water, self._recipe) if each for note in each.notes)]
        if settings.msx:
            overruled = sorted({"chemistry", "chlorine", "decay_error"} & {*settings.model_dump(exclude_defaults=True)})
            self.notes += [f"plant.{key} was not used, since plant.msx says all about the water." for key in overruled]
        if self._recipe and self._losses:
            raise InputError('plant.drops: EPANET-MSX cannot set a concentration. Set plant.simulator = "model".')
        if in_epanet and any((network.node_kind[loss.nodes] != TANK).any() for loss in self._losses):
            self.notes.append("EPANET's junctions hold no water, so a drop acts only on its pipes and tanks.")
        self._start()

    def _start(self) -> None:
        study, network, settings = self._study, self.network, self._study.plant
        in_epanet = self.simulator_name == "epanet"
        self._run = HydraulicRun(network, demand_error=settings.demand_error, seed=settings.seed, quality=in_epanet)
        forecast = Forecast(HydraulicRun(network) if in_epanet else self._run)
        typical = forecast.window(0, 1 if in_epanet else DAY_S)
        # The limits are the controller's business, and here they must not fail on the plant's other flows.
        stations = [station.model_copy(update={"safe_dose": 0.0}) for station in study.stations]
        self._boosters = Boosters.place(stations, network, typical, study.band.limit_mg_per_l)
        self.time_s = 0.0
        self._given: Floats | None = None
        self._station_flows: Forecast | None = None
        if self._boosters.is_setpoint.any() and "given" in study.telemetry.signals:
            self._station_flows = Forecast(
                HydraulicRun(network, demand_error=settings.demand_error, seed=settings.seed)
            )
        self.node_mg_per_l = network.initial_mg_per_l
        """The true concentrations now, as is `pipe_mg_per_l` for the study's watched pipes."""
        self.pipe_mg_per_l = network.initial_mg_per_l[network.end[self._watched]]
        self.thm_ug_per_l = self._water.initial[-1] if self._water and self._water.has_thm else None
        """By node, if the plant has THM."""
        self._simulator = self._new_simulator(forecast, typical)

    def _new_simulator(self, forecast: Forecast, typical: Hydraulics) -> Simulator:
        study, network, boosters, watched = self._study, self.network, self._boosters, self._watched
        if self._recipe:
            simulator = MsxSimulator(forecast, self._recipe, boosters, watched, whole_step_s(study, network))
            if self._water is None:
                self.node_mg_per_l, self.pipe_mg_per_l, self.thm_ug_per_l = simulator.at_start
            return simulator
        if self.simulator_name == "epanet":
            return EpanetSimulator(self._run, boosters, watched, self._losses)
        topping_up = study.controller.formulation.lower() == SETPOINTS or any(boosters.is_setpoint)
        transport = Transport(
            network, typical, study.model, boosters, watched, topping_up=topping_up, water=self._water
        )
        return ModelSimulator(forecast, transport, watched, self._losses)

    def restarted(self, study: Study | None = None) -> Self:
        """Another plant like this one, at time 0. Its `study` may differ in how the boosters are set."""
        other = copy(self)
        other._study = study or self._study  # noqa: SLF001
        other._start()  # noqa: SLF001
        return other

    def warnings(self, until_s: float) -> list[str]:
        """EPANET's, about the hydraulics before a time."""
        return self._run.warnings(until_s)

    def read(self) -> dict[str, float]:
        """The sensors' readings now, in mg/L, with their noise and faults. A lost one is NaN."""
        study, settings = self._study, self._study.plant
        values = np.r_[self.node_mg_per_l[self._sensors], self.pipe_mg_per_l[: len(study.estimator.pipe_sensors)]]
        if settings.sensor_noise_mg_per_l or settings.sensor_gaps:
            random = np.random.default_rng([settings.seed, _SENSOR_STREAM, int(self.time_s)])
            values = np.maximum(values + random.normal(0, settings.sensor_noise_mg_per_l, len(values)), 0)
            values[random.random(len(values)) < settings.sensor_gaps] = np.nan
        return dict(zip(study.sensor_names, values.tolist(), strict=True)) | settings.stuck_sensors

    def telemetry(self) -> dict[str, dict[str, float]]:
        """What the study's [telemetry] reads now, as arguments: `controller.step(time, readings, **telemetry)`."""
        if not self._study.telemetry.signals:
            return {}
        return self._instruments.read(self._simulator.present(), self.time_s, self._given)

    def advance(self, doses: Mapping[str, float], until_s: float) -> Observation:
        """Hold the settings, in each booster's unit, until a time. A booster that is left out gives nothing."""
        for name, dose in doses.items():
            if name not in self._boosters.ids:
                raise InputError(f"doses: {name!r} is not a booster. {nearest(name, self._boosters.ids)}")
            if not 0 <= dose < np.inf:
                raise InputError(f"doses: booster {name!r} cannot give {dose}.")
        if not until_s > self.time_s or until_s % 1:
            raise InputError(f"until_s must be whole seconds after {clock(self.time_s)}; got {until_s}.")
        settings, is_station = (
            np.array([doses.get(name, 0.0) for name in self._boosters.ids]),
            self._boosters.is_setpoint,
        )
        if not is_station.any():
            return self._advance(settings, until_s, None)
        most = np.where(is_station, self._boosters.max_dose, settings)
        return self._advance(most, until_s, np.where(is_station, settings, _NO_SETPOINT_MG_PER_L))

    def hold(self, setpoints_mg_per_l: Floats, max_doses: Floats, until_s: float) -> Observation:
        """Let each booster top up its own outflow, with no more than its `max_doses`, which are in its unit."""
        return self._advance(max_doses, until_s, setpoints_mg_per_l)

    def _advance(self, settings: Floats, until_s: float, setpoints: Floats | None) -> Observation:
        study = self._study
        faults_s = [fault.at for fault in study.plant.booster_faults]
        events = [*(loss.time_s for loss in self._losses), *faults_s]
        parts, start_s, given = [], self.time_s, np.zeros(len(settings))
        for end_s in sorted({until_s, *(time_s for time_s in events if start_s < time_s < until_s)}):
            is_warming = end_s <= (study.warm_up or 0)
            step_s = max(study.plant.step, _WARM_UP_STEP_S) if is_warming else study.plant.step
            grids = [multiples(grid, self.time_s, end_s) for grid in (step_s, study.record_every)]
            edges = np.unique(np.concatenate(grids).clip(self.time_s, end_s))
            delivered = settings * delivered_shares(study, edges[[0, -1]])[0]
            parts.append(self._simulator.advance(delivered / self._boosters.per_dose, edges, setpoints))
            given += delivered * (end_s - self.time_s) / (until_s - start_s)
            self.time_s = float(end_s)
        seen = Observation.joined(parts)
        self._given = np.where(self._boosters.is_setpoint, self._mean_doses(seen.mass_mg, start_s), given)
        self.thm_ug_per_l = None if seen.thm is None else seen.thm[-1]
        self.node_mg_per_l, self.pipe_mg_per_l = seen.nodes[-1], seen.pipes[-1]
        return seen

    def _mean_doses(self, mass_mg: Floats, start_s: float) -> Floats:
        """mg/L in the water that has passed each setpoint station since a time."""
        if self._station_flows is None:
            return np.zeros(len(mass_mg))
        flows = self._station_flows.passed(start_s, self.time_s, goes_on=False)
        outflow = self.network.outflow(self._boosters.nodes, flows.flow, flows.demand)
        litres = 1000 * flows.overlap(np.array([start_s, self.time_s]))[0] @ outflow
        return np.divide(mass_mg, litres, out=np.zeros(len(litres)), where=litres > 0)
