"""The simulated network that receives the doses, with its sensors."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from wqopt.assembly import as_study, sensor_ids, sensor_names, watched_pipes
from wqopt.control.simulators import EpanetSimulator, Loss, ModelSimulator, Observation, Simulator
from wqopt.durations import DAY_S, clock
from wqopt.errors import InputError, nearest
from wqopt.network.file import NetworkFile
from wqopt.network.hydraulics import Forecast, HydraulicRun
from wqopt.network.model import TANK
from wqopt.network.reader import read_network
from wqopt.study import Study
from wqopt.transport.boosters import Boosters
from wqopt.transport.model import Transport, multiples

_SENSOR_STREAM = 2**31 + 1  # of random numbers, apart from those of the demands and the decay


class Plant:
    """EPANET, or wqopt's own model, with the study's [plant] uncertainties. The same seed gives the same draws."""

    def __init__(self, study: Study | str | Path) -> None:
        self._study = study = as_study(study)
        settings = study.plant
        self._file = NetworkFile.of_plant(study.network, study.encoding, study.chlorine, study.operation, settings)
        self._network = network = read_network(self._file)
        self._sensors = network.nodes(sensor_ids(study), "sensors")
        for name in settings.stuck_sensors.keys() - set(sensor_ids(study)):
            raise InputError(f"plant.stuck_sensors: {name!r} is not a sensor. {nearest(name, sensor_ids(study))}")
        self._pipes = watched_pipes(study)
        watched = network.pipes(self._pipes, "controller.pipes")
        self._losses = [
            Loss(
                drop.at,
                drop.to_mg_per_l,
                network.nodes(drop.nodes, "plant.drops"),
                network.pipes(drop.pipes, "plant.drops"),
            )
            for drop in settings.drops
        ]
        self._notes = list(network.notes)
        in_epanet = settings.simulator == "epanet"
        self._run = HydraulicRun(self._file, network, settings.demand_error, settings.seed, quality=in_epanet)
        forecast = Forecast(HydraulicRun(self._file, network) if in_epanet else self._run)
        typical = forecast.window(0, 1 if in_epanet else DAY_S)
        # The limits are the controller's business, and here they must not fail on the plant's other flows.
        stations = [station.model_copy(update={"safe_dose": 0.0}) for station in study._stations]
        self._boosters = Boosters.place(stations, network, typical, study.band.upper_mg_per_l)
        self._simulator: Simulator
        if in_epanet:
            self._simulator = EpanetSimulator(self._run, self._boosters, watched, self._losses)
            if any((network.node_kind[loss.nodes] != TANK).any() for loss in self._losses):
                self._notes.append("EPANET's junctions hold no water, so a drop acts only on its pipes and tanks.")
        else:
            transport = Transport(network, typical, study.model, self._boosters, watched)
            self._simulator = ModelSimulator(forecast, transport, watched, self._losses)
        self.time_s = 0.0
        self._nodes, self._pipe_means = network.initial_mg_per_l, network.initial_mg_per_l[network.end[watched]]

    def read(self) -> dict[str, float]:
        """The sensors' readings now, in mg/L, with their noise and faults. A lost one is NaN."""
        study, settings = self._study, self._study.plant
        values = np.r_[self._nodes[self._sensors], self._pipe_means[: len(study.estimator.pipe_sensors)]]
        if settings.sensor_noise_mg_per_l or settings.sensor_gaps:
            random = np.random.default_rng([settings.seed, _SENSOR_STREAM, int(self.time_s)])
            values = np.maximum(values + random.normal(0, settings.sensor_noise_mg_per_l, len(values)), 0)
            values[random.random(len(values)) < settings.sensor_gaps] = np.nan
        return dict(zip(sensor_names(study), values.tolist(), strict=True)) | settings.stuck_sensors

    def advance(self, doses: Mapping[str, float], until_s: float) -> Observation:
        """Hold the doses, in each booster's unit, until a time. A booster that is left out gives nothing."""
        for name, dose in doses.items():
            if name not in self._boosters.ids:
                raise InputError(f"doses: {name!r} is not a booster. {nearest(name, self._boosters.ids)}")
            if not 0 <= dose < np.inf:
                raise InputError(f"doses: booster {name!r} cannot give {dose}.")
        if not until_s > self.time_s or until_s % 1:
            raise InputError(f"until_s must be whole seconds after {clock(self.time_s)}; got {until_s}.")
        u = np.array([doses.get(name, 0.0) for name in self._boosters.ids]) / self._boosters.per_dose
        parts = []
        for end_s in sorted({until_s, *(loss.time_s for loss in self._losses if self.time_s < loss.time_s < until_s)}):
            grids = [multiples(grid, self.time_s, end_s) for grid in (self._study.plant.step, self._study.record_every)]
            parts.append(self._simulator.advance(u, np.unique(np.concatenate(grids).clip(self.time_s, end_s))))
            self.time_s = float(end_s)
        *by_step, masses = zip(*parts, strict=True)
        seen = Observation(*map(np.concatenate, by_step), sum(masses))  # type: ignore[call-arg]
        self._nodes, self._pipe_means = seen.nodes[-1], seen.pipes[-1]
        return seen
