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
from wqopt.network.model import TANK
from wqopt.plant.instruments import Instruments
from wqopt.plant.simulators import EpanetSimulator, Loss, ModelSimulator, Observation, Simulator
from wqopt.plant.truth import delivered_shares, plant_file
from wqopt.study.analyses import SETPOINTS
from wqopt.study.study import Study, as_study
from wqopt.support.durations import DAY_S, clock
from wqopt.transport.boosters import Boosters
from wqopt.transport.model import Transport, multiples

_SENSOR_STREAM = 2**31 + 1  # of random numbers, apart from those of the demands and the decay


class Plant:
    """EPANET, or wqopt's own model, with the study's [plant] uncertainties. The same seed gives the same draws."""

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
        self.simulator_name, self.notes = settings.simulator, list(network.notes)
        in_epanet = settings.simulator == "epanet"
        if in_epanet and any((network.node_kind[loss.nodes] != TANK).any() for loss in self._losses):
            self.notes.append("EPANET's junctions hold no water, so a drop acts only on its pipes and tanks.")
        self._start()

    def _start(self) -> None:
        study, network = self._study, self.network
        in_epanet = study.plant.simulator == "epanet"
        self._epanet_from_s = (study.warm_up or 0.0) if in_epanet else np.inf
        on_model = self._epanet_from_s > 0
        self._runs = [self._new_run(quality=not on_model)]
        forecast = Forecast(self._runs[0] if on_model else HydraulicRun(network))
        typical = forecast.window(0, DAY_S if on_model else 1)
        # The limits are the controller's business, and here they must not fail on the plant's other flows.
        stations = [station.model_copy(update={"safe_dose": 0.0}) for station in study.stations]
        self._boosters = Boosters.place(stations, network, typical, study.band.upper_mg_per_l)
        self._simulator: Simulator
        self._successor: Simulator | None = None
        if on_model:
            topping_up = study.controller.formulation.lower() == SETPOINTS
            transport = Transport(network, typical, study.model, self._boosters, self._watched, topping_up=topping_up)
            self._simulator = ModelSimulator(forecast, transport, self._watched, self._losses)
        else:
            self._simulator = EpanetSimulator(self._runs[0], self._boosters, self._watched, self._losses)
        self.time_s = 0.0
        self._given: Floats | None = None
        self.node_mg_per_l = network.initial_mg_per_l
        """The true concentrations now, as is `pipe_mg_per_l` for the study's watched pipes."""
        self.pipe_mg_per_l = network.initial_mg_per_l[network.end[self._watched]]

    def _new_run(self, quality: bool) -> HydraulicRun:
        settings = self._study.plant
        return HydraulicRun(self.network, demand_error=settings.demand_error, seed=settings.seed, quality=quality)

    def _hand_over_if_due(self) -> None:
        """EPANET cannot take a pipe's profile. So it runs beside the model for a day, which flushes that error out."""
        if self.time_s == self._epanet_from_s and isinstance(self._simulator, ModelSimulator):
            self._runs.append(run := self._new_run(quality=True))
            start = self._simulator.handover()
            self._successor = EpanetSimulator(run, self._boosters, self._watched, self._losses, start)
        elif self._successor and self.time_s == self._epanet_from_s + DAY_S:
            self._simulator, self._successor = self._successor, None

    def _edges(self, end_s: float, step_s: float) -> Floats:
        grids = [multiples(grid, self.time_s, end_s) for grid in (step_s, self._study.record_every)]
        return np.unique(np.concatenate(grids).clip(self.time_s, end_s))

    def restarted(self, study: Study | None = None) -> Self:
        """Another plant like this one, at time 0. Its `study` may differ in how the boosters are set."""
        other = copy(self)
        other._study = study or self._study  # noqa: SLF001
        other._start()  # noqa: SLF001
        return other

    def warnings(self, until_s: float) -> list[str]:
        """EPANET's, about the hydraulics before a time."""
        if len(self._runs) == 1:
            return self._runs[0].warnings(until_s)
        return self._runs[1].warnings(until_s) or self._runs[0].warnings(self._epanet_from_s)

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
        """Hold the doses, in each booster's unit, until a time. A booster that is left out gives nothing."""
        for name, dose in doses.items():
            if name not in self._boosters.ids:
                raise InputError(f"doses: {name!r} is not a booster. {nearest(name, self._boosters.ids)}")
            if not 0 <= dose < np.inf:
                raise InputError(f"doses: booster {name!r} cannot give {dose}.")
        if not until_s > self.time_s or until_s % 1:
            raise InputError(f"until_s must be whole seconds after {clock(self.time_s)}; got {until_s}.")
        return self._advance(np.array([doses.get(name, 0.0) for name in self._boosters.ids]), until_s, None)

    def hold(self, setpoints_mg_per_l: Floats, max_doses: Floats, until_s: float) -> Observation:
        """Let each booster top up its own outflow, with no more than its `max_doses`, which are in its unit."""
        return self._advance(max_doses, until_s, setpoints_mg_per_l)

    def _advance(self, settings: Floats, until_s: float, setpoints: Floats | None) -> Observation:
        study = self._study
        faults_s = [fault.at for fault in study.plant.booster_faults]
        events = [*(loss.time_s for loss in self._losses), *faults_s, self._epanet_from_s, self._epanet_from_s + DAY_S]
        parts, start_s, given = [], self.time_s, np.zeros(len(settings))
        for end_s in sorted({until_s, *(time_s for time_s in events if start_s < time_s < until_s)}):
            delivered = settings * delivered_shares(study, np.array([self.time_s, end_s]))[0]
            doses, is_warming = delivered / self._boosters.per_dose, study.warm_up and end_s <= study.warm_up + DAY_S
            edges = self._edges(end_s, study.record_every if is_warming else study.plant.step)
            parts.append(self._simulator.advance(doses, edges, setpoints))
            if self._successor:
                self._successor.advance(doses, self._edges(end_s, study.plant.step), setpoints)
            given += delivered * (end_s - self.time_s) / (until_s - start_s)
            self.time_s = float(end_s)
            self._hand_over_if_due()
        self._given = given
        *by_step, masses = zip(*parts, strict=True)
        seen = Observation(*map(np.concatenate, by_step), sum(masses))  # type: ignore[call-arg]
        self.node_mg_per_l, self.pipe_mg_per_l = seen.nodes[-1], seen.pipes[-1]
        return seen
