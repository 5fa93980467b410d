"""The validated description of a run."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import tomli_w
from pydantic import BeforeValidator, ValidationError, field_serializer, field_validator, model_validator

from wqopt import settings as sections
from wqopt.durations import HOUR_S
from wqopt.errors import InputError, nearest
from wqopt.settings import Booster, Duration, Ids, Listed
from wqopt.textfiles import read_text
from wqopt.validation import explained

FORMAT = 1
CASES = Path(__file__).parent / "cases"
_PACKAGED = ("wntr:", "wqopt:")
_DOSE_KEYS = {"max_dose", "max_change", "safe_dose"}


def bundled() -> dict[str, Path]:
    return {path.stem: path for path in sorted(CASES.glob("*.toml"))}


def _as_table(booster: object) -> object:
    return booster if isinstance(booster, dict | Booster) else {"node": booster}


class Study(sections.Settings):
    """A network, its boosters, and how to control them. Sections may be given as dictionaries."""

    format: Literal[1] = 1
    """The version of the study format."""
    title: str = ""
    """Shown on plots and reports."""
    network: Any
    """An .inp file, relative to the study; "wntr:Net3" for one that wntr ships; in Python, also a wntr model."""
    encoding: str | None = None
    """The network file's code page, if it is neither Unicode nor cp1252."""
    duration: Duration | None = None
    """By default the network file's."""
    boosters: Annotated[tuple[Annotated[Booster, BeforeValidator(_as_table)], ...], Listed] = ()
    """Node IDs, or tables with a `node` and any keys of [dosing]."""
    sensors: Ids | None = None
    """Node IDs; by default the boosters' nodes."""
    record_every: Duration = 900.0
    """Time between the rows of concentrations.csv. It must divide an hour."""
    chlorine: sections.Chlorine = sections.Chlorine()
    operation: sections.Operation = sections.Operation()
    band: sections.Band = sections.Band()
    dosing: sections.Dosing = sections.Dosing()
    model: sections.Model = sections.Model()
    controller: sections.Control = sections.Control()
    objective: sections.Objective = sections.Objective()
    solver: sections.Solver = sections.Solver()
    estimator: sections.Estimation = sections.Estimation()
    plant: sections.Plant = sections.Plant()
    robust: sections.Robustness = sections.Robustness()
    baselines: sections.Baselines = sections.Baselines()
    siting: sections.Siting = sections.Siting()

    def __init__(self, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise explained(type(self), error) from None

    @classmethod
    def load(cls, source: str | Path) -> Self:
        """A bundled study's name, a .toml study, or an .inp file."""
        path = Path(source).expanduser()
        if path.suffix.lower() == ".inp" or str(source).startswith(_PACKAGED):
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
            return cls(**_relative_to(path.parent, values))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def updated(self, changes: Mapping[str, Any]) -> Self:
        """A copy with some keys changed: `study.updated({"solver.name": "osqp"})`."""
        values = self._values()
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
        """Every key's value, defaults included."""
        if not isinstance(self.network, str):
            raise InputError("A study of a wntr model has no file to name. Its results hold one that does.")
        return tomli_w.dumps(self._values())

    def _values(self) -> dict[str, Any]:
        return {"network": self.network} | self.model_dump(exclude={"network"}, exclude_none=True)

    @property
    def _stations(self) -> list[Booster]:
        """The boosters, completed from [dosing]. Doses are not inherited by another kind, whose unit differs."""
        stations = []
        for booster in self.boosters:
            own = booster.model_dump(exclude_unset=True)
            same_kind = own.get("kind", self.dosing.kind) == self.dosing.kind
            stations.append(Booster(**self.dosing.model_dump(exclude=None if same_kind else _DOSE_KEYS) | own))
        return stations

    @field_serializer("boosters")
    def _shortest(self, boosters: tuple[Booster, ...]) -> list[Any]:
        tables = [booster.model_dump(exclude_unset=True, exclude_none=True) for booster in boosters]
        return [table["node"] if len(table) == 1 else table for table in tables]

    @field_validator("format", mode="before")
    @classmethod
    def _not_newer(cls, version: object) -> object:
        if isinstance(version, int) and version > FORMAT:
            raise ValueError(f"this study is in format {version}, which needs a newer wqopt")
        return version

    @field_validator("network")
    @classmethod
    def _is_network(cls, network: Any) -> Any:
        if isinstance(network, str | Path) and str(network).strip() and "\0" not in str(network):
            return resolved(Path(), str(network))
        if type(network).__name__ not in ("WaterNetworkModel", "NetworkFile") and not hasattr(
            network, "node_name_list"
        ):
            raise ValueError(f"expected the path of an .inp file or a wntr model; got {network!r}")
        return network

    @field_validator("controller")
    @classmethod
    def _anchored(cls, control: sections.Control) -> sections.Control:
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
        return self


def read_toml(path: Path) -> dict[str, Any]:
    text, guessed = read_text(path)
    if guessed and not all(line.partition("#")[0].isascii() for line in text.split("\n")):
        raise InputError(f"{path} has accented letters in an unknown code page. Save it as UTF-8.")
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        advice = "Text needs straight quotes, decimals a point, and paths forward slashes."
        raise InputError(f"{path} is not valid TOML: {error}. {advice}") from None


def resolved(folder: Path, path: str) -> str:
    if path.startswith(_PACKAGED):
        return path
    if any(character < " " for character in path):
        raise InputError(f"The path {path!r} has a control character. In TOML, write paths with forward slashes.")
    found = folder / Path(path.strip())
    if path.startswith("~/"):
        found = Path(path).expanduser()
    return str(found.absolute())


def _relative_to(folder: Path, values: dict[str, Any]) -> dict[str, Any]:
    """Make the study's paths independent of the working directory."""

    def formulation(name: object) -> object:
        return resolved(folder, name) if isinstance(name, str) and ".py:" in name else name

    plant, control, baselines = (values.get(name) for name in ("plant", "controller", "baselines"))
    for table in (values, plant):
        if isinstance(table, dict) and isinstance(table.get("network"), str) and table["network"].strip():
            table["network"] = resolved(folder, table["network"])
    if isinstance(control, dict) and "formulation" in control:
        control["formulation"] = formulation(control["formulation"])
    if isinstance(baselines, dict) and isinstance(baselines.get("compare"), list):
        baselines["compare"] = [formulation(name) for name in baselines["compare"]]
    return values
