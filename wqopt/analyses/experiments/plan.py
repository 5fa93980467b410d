"""An experiment's file, and the runs that it asks for."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from wqopt.errors import InputError, nearest
from wqopt.study.fields import Count, Duration, Listed, Positive, Seed, Settings, not_newer
from wqopt.study.files import anchored, bundled, read_toml, resolved
from wqopt.study.study import Study, disturbed_by, dotted
from wqopt.support.durations import HOUR_S
from wqopt.support.validation import validated

FORMAT = 1
_OPTIONS = "controller.options"
BUNDLED = {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}
Names = Annotated[tuple[str, ...], Field(min_length=1), Listed]


class Design(Settings):
    """The keys of an experiment's file."""

    format: Literal[1] = 1
    networks: Names
    seeds: Annotated[tuple[Seed, ...], Field(min_length=1)] | None = None  # a lone number could be taken for a count
    reference: str | None = None
    workers: Count = 1
    time_limit: Duration = float(HOUR_S)
    memory_limit_mb: Positive = 8000
    groups: dict[str, Names] = Field(default_factory=dict)
    set: dict[str, Any] = Field(default_factory=dict)
    variants: Annotated[dict[str, dict[str, Any]], Field(min_length=1)]

    @property
    def reference_label(self) -> str:
        return next(iter(self.variants)) if self.reference is None else self.reference

    @field_validator("format", mode="before")
    @classmethod
    def _not_newer(cls, version: object) -> object:
        return not_newer(version, FORMAT, "experiment")

    @field_validator("networks", "seeds")
    @classmethod
    def _each_once(cls, items: tuple[Any, ...] | None) -> tuple[Any, ...] | None:
        for item, count in Counter(items).items():
            if count > 1:
                raise ValueError(f"{item!r} is listed twice")
        return items

    @model_validator(mode="after")
    def _names_fit(self) -> Self:
        if not all(label.strip() for label in (*self.variants, *self.groups)):
            raise ValueError("every variant and group needs a label that is not blank")
        if self.reference_label not in self.variants:
            advice = nearest(self.reference_label, self.variants)
            raise ValueError(f"reference: {self.reference!r} is not one of the variants. {advice}")
        for group, members in self.groups.items():
            if group in self.networks:
                raise ValueError(f"groups: {group!r} is already the name of a network")
            for name in (name for name in members if name not in self.networks):
                raise ValueError(f"groups.{group}: {name!r} is not one of the networks. {nearest(name, self.networks)}")
        return self

    @model_validator(mode="after")
    def _keys_are_in_place(self) -> Self:
        of_the_top = type(self).model_fields.keys() - Study.model_fields.keys()
        for section in (self.set, *self.variants.values()):
            for key in sorted(section.keys() & of_the_top):
                raise ValueError(f"{key}: this key belongs at the top, before the first [section]")
        return self


class Run(NamedTuple):
    network: str
    variant: str
    seed: int | None
    study: Study


class Plan(NamedTuple):
    path: Path
    design: Design
    runs: list[Run]


def read_plan(file: str | Path) -> Plan:
    """`file` is a path, or the name of a bundled experiment."""
    path = Path(file).expanduser()
    if not path.suffix and not path.is_file():
        if str(file).lower() not in BUNDLED:
            advice = nearest(str(file), BUNDLED)
            raise InputError(f"{str(file)!r} is not a .toml file or a bundled experiment. {advice}")
        path = BUNDLED[str(file).lower()]
    design = validated(Design, read_toml(path), str(path))
    return Plan(path, design, list(_runs(design, path)))


@contextmanager
def blaming(path: Path, place: str) -> Iterator[None]:
    """Say where in the experiment's file an error comes from."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {place}: {error}") from None


def _runs(design: Design, path: Path) -> Iterator[Run]:
    for network in design.networks:
        with blaming(path, "networks"):
            base = Study.load(network if network.lower() in bundled() else resolved(path.parent, network))
        for variant, own in design.variants.items():
            with blaming(path, f"{variant!r} on {network}"):
                changes = anchored(path.parent, _overridden(dotted(design.set), own))
                study = base.updated(changes)
                for key in sorted(changes.keys() & disturbed_by(0).keys()) if design.seeds else ():
                    raise InputError(f"{key} is set by `seeds`, so that every variant meets the same plant.")
            for seed in design.seeds or (None,):
                yield Run(network, variant, seed, study if seed is None else study.updated(disturbed_by(seed)))


def _overridden(shared: dict[str, Any], variant: dict[str, Any]) -> dict[str, Any]:
    """A variant's empty table of options drops those that all variants share."""
    if variant.get("controller", {}).get("options", variant.get(_OPTIONS)) == {}:
        shared = {key: value for key, value in shared.items() if not key.startswith(_OPTIONS)} | {_OPTIONS: {}}
    return shared | dotted(variant)
