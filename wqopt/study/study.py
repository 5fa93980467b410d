"""The validated description of a run."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import tomli_w
from pydantic import BeforeValidator, ValidationError, field_serializer, field_validator, model_validator

from wqopt.errors import InputError, nearest
from wqopt.study.analyses import SCHEDULE, Baselines, Calibration, Diagnosis, Siting
from wqopt.study.chemistry import Chemistry
from wqopt.study.control import AlarmSettings, Control, Estimation, Model, Objective, Robustness, Solver
from wqopt.study.equipment import Booster, Chemical, Dosing
from wqopt.study.fields import Duration, Ids, Listed, Settings, Time, not_newer
from wqopt.study.files import bundled, is_packaged, migrated, read_toml, relative_to, resolved
from wqopt.study.live import Live
from wqopt.study.plant import PlantSettings, TelemetrySettings
from wqopt.study.water import Band, Chlorine, Operation
from wqopt.support.durations import DAY_S, HOUR_S
from wqopt.support.validation import explained, validated

FORMAT = 1
LONGEST_SETTLING_DAYS = 30
_DOSE_KEYS = {"max_dose", "min_dose", "max_change", "safe_dose"}


def _as_table(booster: object) -> object:
    return booster if isinstance(booster, dict | Booster) else {"node": booster}


class Study(Settings):
    """A network, its boosters, and how to control them. Sections may be given as dictionaries."""

    format: Literal[1] = 1
    """The version of the study format."""
    title: str = ""
    """Shown on plots and reports."""
    network: Any
    """An .inp file, relative to the study; "wntr:Net3" or "epyt:ky2" for a packaged one; or a wntr model."""
    encoding: str | None = None
    """The network file's code page, if it is neither Unicode nor cp1252."""
    duration: Duration | None = None
    """By default the network file's."""
    settle: bool | None = None
    """In place of a `duration`, go on until the starting values no longer matter. By default, if those are assumed."""
    warm_up: Time | None = None
    """The first days of the duration, run quickly, with longer steps. Counting starts a day after them."""
    boosters: Annotated[tuple[Annotated[Booster, BeforeValidator(_as_table)], ...], Listed] = ()
    """Node IDs, or tables with a `node` and any keys of [dosing]."""
    sensors: Ids | None = None
    """Node IDs; by default the boosters' nodes."""
    record_every: Duration = 900.0
    """Time between the rows of concentrations.csv. It must divide an hour."""
    chlorine: Chlorine = Chlorine()
    chemistry: Chemistry = Chemistry()
    operation: Operation = Operation()
    band: Band = Band()
    dosing: Dosing = Dosing()
    chemical: Chemical = Chemical()
    model: Model = Model()
    controller: Control = Control()
    objective: Objective = Objective()
    solver: Solver = Solver()
    estimator: Estimation = Estimation()
    alarms: AlarmSettings = AlarmSettings()
    plant: PlantSettings = PlantSettings()
    telemetry: TelemetrySettings = TelemetrySettings()
    robust: Robustness = Robustness()
    baselines: Baselines = Baselines()
    siting: Siting = Siting()
    diagnosis: Diagnosis = Diagnosis()
    calibration: Calibration = Calibration()
    live: Live = Live()

    def __init__(self, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise explained(type(self), error) from None

    @classmethod
    def load(cls, source: str | Path) -> Self:
        """A bundled study's name, a .toml study, or an .inp file."""
        path = Path(source).expanduser()
        if path.suffix.lower() == ".inp" or is_packaged(str(source)):
            return cls(network=source)
        if not path.suffix and not path.is_file():
            if str(source).lower() not in bundled():
                raise InputError(
                    f"{str(source)!r} is not a .toml study, an .inp file or a bundled study. "
                    + nearest(str(source), bundled())
                )
            path = bundled()[str(source).lower()]
        values = read_toml(path)
        try:
            return cls(**relative_to(path.parent, migrated(values)))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def updated(self, changes: Mapping[str, Any]) -> Self:
        """A copy with some keys changed: `study.updated({"solver.name": "osqp"})`."""
        values = {"network": self.network} | stated(self)
        for key, value in changes.items():
            *path, last = key.split(".")
            table = values
            for part in path:
                table = table.setdefault(part, {})
                if not isinstance(table, dict):
                    raise InputError(f"{key}: {part} is not a section.")
            table[last] = value
        return type(self)(**values)

    def to_toml(self) -> str:
        """Every key's value, defaults included. A constant dose that is left for `compare` to tune stays out."""
        if not isinstance(self.network, str):
            raise InputError("A study of a wntr model has no file to name. Its results hold one that does.")
        values = self.model_dump(exclude={"network"}, exclude_none=True)
        if not self.baselines.has_constant_dose:
            del values["baselines"]["constant_dose_mg_per_l"]
        return tomli_w.dumps({"network": self.network} | values)

    @property
    def stations(self) -> list[Booster]:
        """The boosters, completed from [dosing]. Doses are not inherited by another kind, whose unit differs."""
        stations = []
        for booster in self.boosters:
            own = booster.model_dump(exclude_unset=True)
            same_kind = own.get("kind", self.dosing.kind) == self.dosing.kind
            keys = self.dosing.model_dump(exclude=None if same_kind else _DOSE_KEYS) | own
            if keys["kind"] == "setpoint" and self.controller.formulation.lower() == SCHEDULE:
                keys["kind"] = "flow-paced"  # a schedule is one of doses
            stations.append(validated(Booster, keys))
        return stations

    def interval_at(self, time_s: float) -> float:
        """The time from a decision to the next. The warm-up takes one for each block."""
        control = self.controller
        if time_s < (self.warm_up or 0) and DAY_S % control.block == 0:
            return max(control.interval, control.block)
        return control.interval

    @property
    def plant_chemistry(self) -> Chemistry:
        return self.chemistry.overridden(self.plant.chemistry)

    @property
    def sensor_ids(self) -> tuple[str, ...]:
        return tuple(booster.node for booster in self.boosters) if self.sensors is None else self.sensors

    @property
    def sensor_names(self) -> tuple[str, ...]:
        """The keys of a set of readings."""
        return (*self.sensor_ids, *(f"pipe {name}" for name in self.estimator.pipe_sensors))

    @property
    def watched_pipes(self) -> tuple[str, ...]:
        """The pipes whose mean is read or controlled."""
        return tuple(dict.fromkeys((*self.estimator.pipe_sensors, *self.controller.pipes)))

    @field_serializer("boosters")
    def _shortest(self, boosters: tuple[Booster, ...]) -> list[Any]:
        tables = [booster.model_dump(exclude_unset=True, exclude_none=True) for booster in boosters]
        return [table["node"] if len(table) == 1 else table for table in tables]

    @field_validator("format", mode="before")
    @classmethod
    def _not_newer(cls, version: object) -> object:
        return not_newer(version, FORMAT, "study")

    @field_validator("network")
    @classmethod
    def _is_network(cls, network: Any) -> Any:
        if isinstance(network, str | Path) and str(network).strip() and "\0" not in str(network):
            return resolved(Path(), str(network))
        is_read = type(network).__name__ in ("NetworkFile", "Network")  # wqopt passes on what it has read
        if not (is_read or hasattr(network, "node_name_list")):
            raise ValueError(f"expected the path of an .inp file or a wntr model; got {network!r}")
        return network

    @field_validator("controller")
    @classmethod
    def _anchored(cls, control: Control) -> Control:
        """A formulation's file, named from the working directory, must still be found from a saved study."""
        if ".py:" not in control.formulation:
            return control
        return control.model_copy(update={"formulation": resolved(Path(), control.formulation)})

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if HOUR_S % self.record_every or self.record_every % 1:
            raise ValueError("record_every must be whole seconds that divide an hour, such as 1, 5 or 15 min")
        if self.duration and self.duration % 1:
            raise ValueError("duration must be a whole number of seconds")
        if self.model.tank_dosing == "contents" and self.plant.simulator == "epanet":
            raise ValueError('EPANET cannot dose a tank\'s contents; set plant.simulator = "model"')
        if self.warm_up and (self.warm_up % DAY_S or self.warm_up + DAY_S >= (self.duration or 0)):
            raise ValueError(
                "warm_up must be whole days, and the duration over a day longer; for none, set warm_up = 0"
            )
        return self

    @model_validator(mode="after")
    def _chemistry_fits(self) -> Self:
        self.chemistry.check("chemistry")
        self.plant_chemistry.check("plant.chemistry")
        if self.band.thm_ug_per_l and not (self.plant_chemistry.has_thm or self.plant.msx_thm):
            raise ValueError("band.thm_ug_per_l needs chemistry.thm_yield_ug_per_mg, or there is no THM to limit")
        return self

    @model_validator(mode="after")
    def _target_fits(self) -> Self:
        objective = self.objective
        obstacles = {
            'band.bounds = "hard"': self.band.bounds == "hard",
            'objective.scaling = "paper"': objective.scaling == "paper",
            "objective.price = 0": not objective.price,
        }
        for obstacle, is_there in obstacles.items():
            if is_there and objective.target_in_band_percent is not None:
                raise ValueError(f"a target share in band cannot be combined with {obstacle}")
        return self


def as_study(study: Study | str | Path) -> Study:
    if not isinstance(study, Study | str | Path):
        raise InputError(
            f"Expected a wqopt.Study, or a name or path that Study.load takes; got {type(study).__name__}."
        )
    return study if isinstance(study, Study) else Study.load(study)


def stated(study: Study) -> dict[str, Any]:
    """The keys that were given a value, by section, apart from the network. Those left at their defaults are absent."""
    given = study.model_dump(exclude={"network"}, exclude_unset=True, exclude_none=True)
    # A band has nothing to edit in place, and its margins would be pinned at what fits it now.
    edited_in_place = study.model_dump(exclude={"network", "band"}, exclude_defaults=True, exclude_none=True)
    return _merged(edited_in_place, given)


def _merged(first: dict[str, Any], second: dict[str, Any]) -> dict[str, Any]:
    shared = (key for key in first.keys() & second.keys() if isinstance(first[key], dict))
    return first | second | {key: _merged(first[key], second[key]) for key in shared}


def dotted(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested tables as the changes that `Study.updated` takes. A table by ID stays whole if an ID has a dot."""
    changes: dict[str, Any] = {}
    for name, value in table.items():
        key = prefix + name
        is_divisible = isinstance(value, dict) and not ("." in key and any("." in inner for inner in value))
        changes |= dotted(value, f"{key}.") if is_divisible else {key: value}
    return changes


def disturbed_by(seed: int) -> dict[str, Any]:
    """The changes that `--disturb SEED` makes."""
    return {"plant.disturbed": True, "plant.seed": seed}


def counted_from_s(warm_up_s: float | None, duration_s: float) -> float:
    """A run's measures leave out the warm-up and the day after it, unless that is all there is."""
    return (warm_up_s or 0) + DAY_S if duration_s > DAY_S else 0.0
