"""The sections about the simulated network that receives the doses."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from wqopt.study.fields import (
    AnyCase,
    Duration,
    Fraction,
    Id,
    Ids,
    Listed,
    NonNegative,
    Number,
    Settings,
    Time,
    require_whole_seconds,
)
from wqopt.study.water import Chlorine


class Drop(Settings):
    """A sudden loss of chlorine in the plant."""

    at: Time
    to_mg_per_l: NonNegative
    nodes: Ids = ()
    pipes: Ids = ()

    @model_validator(mode="after")
    def _has_effect(self) -> Self:
        if not (self.at and (self.nodes or self.pipes)):
            raise ValueError("a drop needs a time after the start, and some nodes or pipes")
        return self


class PlantSettings(Settings):
    """The network that receives the doses. The controller knows none of this."""

    network: str | None = None
    """An .inp file that differs from the model's. The study's [chlorine] and [operation] do not apply to it."""
    chlorine: Chlorine = Chlorine()
    """The keys of [chlorine], for the plant alone."""
    simulator: Annotated[Literal["epanet", "model"], AnyCase] = "epanet"
    """Either "epanet" or wqopt's own "model"."""
    step: Duration = 60.0
    """EPANET's quality step, and the time between checks of the peak."""
    seed: Annotated[int, Field(ge=0)] = 0
    """Fixes every random draw."""
    demand_error: Fraction = 0.0
    """Each junction's demand is off by up to this share, drawn anew in each pattern period."""
    decay_error: Fraction = 0.0
    """All decay coefficients are off by one share, drawn up to this."""
    drops: Annotated[tuple[Drop, ...], Listed] = ()
    """Sudden drops: {at, to_mg_per_l, nodes, pipes}."""
    sensor_noise_mg_per_l: NonNegative = 0.0
    """Standard deviation of the readings."""
    sensor_gaps: Fraction = 0.0
    """Share of readings that are lost."""
    stuck_sensors: dict[Id, Number] = {}
    """Sensors that always read one value, by node ID."""

    @model_validator(mode="after")
    def _times_fit(self) -> Self:
        require_whole_seconds(step=self.step, **{"a drop's time": sum(drop.at % 1 for drop in self.drops)})
        return self
