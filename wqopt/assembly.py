"""The parts that a study describes, put together."""

from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wqopt.arrays import Ints
from wqopt.control.estimator import Estimator
from wqopt.control.guard import guard_model
from wqopt.control.outlook import Outlook, scenario_factors
from wqopt.durations import DAY_S
from wqopt.errors import InputError
from wqopt.modeling.outputs import Outputs
from wqopt.modeling.planner import Planner
from wqopt.network.file import NetworkFile
from wqopt.network.hydraulics import Forecast, HydraulicRun
from wqopt.network.model import RESERVOIR
from wqopt.network.reader import read_network
from wqopt.study import Study
from wqopt.transport.boosters import Boosters
from wqopt.transport.model import Transport


def as_study(study: Study | str | Path) -> Study:
    if not isinstance(study, Study | str | Path):
        raise InputError(
            f"Expected a wqopt.Study, or a name or path that Study.load takes; got {type(study).__name__}."
        )
    return study if isinstance(study, Study) else Study.load(study)


def model_file(study: Study, source: object = None) -> NetworkFile:
    return NetworkFile.of_model(
        study.network if source is None else source, study.encoding, study.chlorine, study.operation
    )


def sensor_ids(study: Study) -> tuple[str, ...]:
    return tuple(booster.node for booster in study.boosters) if study.sensors is None else study.sensors


def sensor_names(study: Study) -> tuple[str, ...]:
    """The keys of a set of readings."""
    return (*sensor_ids(study), *(f"pipe {name}" for name in study.estimator.pipe_sensors))


def watched_pipes(study: Study) -> tuple[str, ...]:
    return tuple(dict.fromkeys((*study.estimator.pipe_sensors, *study.controller.pipes)))


class Cells(NamedTuple):
    """How a saved controller's two models were divided, so that its states fit whatever the rule is by then."""

    model: Ints | None = None
    guard: Ints | None = None


class Assembly:
    """The controller's picture of the network. The first day's flows size the model and the boosters."""

    def __init__(self, study: Study, cells: Cells | None = None) -> None:
        self.study = study
        self.file = model_file(study)
        self.network = read_network(self.file)
        self.network.nodes([booster.node for booster in study.boosters], "boosters")
        self.sensors = self.network.nodes(sensor_ids(study), "sensors")
        self.pipe_sensors = self.network.pipes(study.estimator.pipe_sensors, "estimator.pipe_sensors")
        self._watched = self.network.pipes(watched_pipes(study), "controller.pipes")
        self.forecast = Forecast(HydraulicRun(self.file, self.network))
        self.typical = self.forecast.window(0, DAY_S)
        self.boosters = Boosters.place(study._stations, self.network, self.typical, study.band.upper_mg_per_l)
        self.duration_s = study.duration or self.network.duration_s or DAY_S
        self.notes = list(self.network.notes)
        if not (study.duration or self.network.duration_s):
            self.notes.append(f"{self.file.name} has no duration, so 24 h was assumed.")
        self.control = study.controller
        if self.control.nodes is None and not self.typical.delivered.any():
            kinds = zip(self.network.node_ids, self.network.node_kind, strict=True)
            self.control = self.control.model_copy(
                update={"nodes": tuple(name for name, kind in kinds if kind != RESERVOIR)}
            )
            self.notes.append("No water is drawn on the first day, so all junctions and tanks count equally.")
        self._cells = cells or Cells()

    @cached_property
    def transport(self) -> Transport:
        return Transport(self.network, self.typical, self.study.model, self.boosters, self._watched, self._cells.model)

    @cached_property
    def outputs(self) -> Outputs:
        return Outputs(self.transport, self.typical, self.control)

    def outlook(self, with_scenarios: bool = False) -> Outlook:
        study, transport = self.study, self.transport
        if not study.boosters:
            raise InputError("There are no boosters. Name their nodes with --booster, or in the study's `boosters`.")
        estimator = Estimator(transport, np.r_[self.sensors, transport.mean_rows(self.pipe_sensors)], study.estimator)

        def planner() -> Planner:
            return Planner(transport, self.outputs, study.controller, study.band, study.objective)

        factors = scenario_factors(study.robust) if with_scenarios else []
        guard = guard_model(self.network, self.typical, study.model, self.boosters, self._cells.guard)
        return Outlook(transport, estimator, guard, self.forecast, planner, factors)
