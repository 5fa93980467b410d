"""The sections about the simulated network that receives the doses."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from wqopt.study.chemistry import Chemistry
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


class BoosterFault(Settings):
    """A booster that delivers only a share of its setting, from some time on."""

    node: Id
    at: Time = 0.0
    share: Annotated[NonNegative, Field(le=1)] = 0.0


class PlantSettings(Settings):
    """The network that receives the doses. The controller knows none of this."""

    network: str | None = None
    """An .inp file that differs from the model's. The study's [chlorine] and [operation] do not apply to it."""
    chlorine: Chlorine = Chlorine()
    """The keys of [chlorine], for the plant alone."""
    chemistry: Chemistry = Chemistry()
    """Keys of [chemistry] that differ in the plant."""
    msx: str | None = None
    """An EPANET-MSX file, whose chemistry, sources and starting values replace the plant's."""
    msx_chlorine: Id | None = None
    """The name of the chlorine species in that file."""
    msx_thm: Id | None = None
    """The name of its THM species, if it has one."""
    simulator: Annotated[Literal["epanet", "model"], AnyCase] = "epanet"
    """Either "epanet", which is EPANET-MSX if there is more than chlorine, or wqopt's own "model"."""
    step: Duration = 60.0
    """EPANET's quality step, and the time between checks of the peak."""
    seed: Annotated[int, Field(ge=0)] = 0
    """Fixes every random draw."""
    disturbed: bool = False
    """Lasting errors of demand, roughness, tank levels, decay and supply, as large as a calibrated model's."""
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
    booster_faults: Annotated[tuple[BoosterFault, ...], Listed] = ()
    """Dead or weak boosters: {node, at, share}."""

    @model_validator(mode="after")
    def _times_fit(self) -> Self:
        require_whole_seconds(step=self.step, **{"a drop's time": sum(drop.at % 1 for drop in self.drops)})
        require_whole_seconds(**{"a booster fault's time": sum(fault.at % 1 for fault in self.booster_faults)})
        return self

    @model_validator(mode="after")
    def _msx_fits(self) -> Self:
        if self.msx is None:
            if self.msx_chlorine or self.msx_thm:
                raise ValueError("msx_chlorine and msx_thm name species of an msx file, and there is none")
            return self
        if self.msx_chlorine is None:
            raise ValueError("msx needs msx_chlorine, the name of the chlorine species in that file")
        if self.msx_chlorine == self.msx_thm:
            raise ValueError("msx_chlorine and msx_thm name the same species")
        if self.simulator == "model":
            raise ValueError('an msx file is run by EPANET-MSX, so leave out simulator = "model"')
        return self


Signal = Annotated[Literal["levels", "link-states", "flows", "given"], AnyCase]


class TelemetrySettings(Settings):
    """What the plant tells the controller at each step, beside its chlorine readings."""

    signals: Annotated[tuple[Signal, ...], Listed] = ("levels", "link-states", "flows")
    """Any of "levels", "link-states", "flows" and "given"; [] for none."""
    tanks: Ids | None = None
    """Those whose level is read; by default all."""
    links: Ids | None = None
    """Those whose state is read; by default the pumps, and the links that controls act on."""
    meters: Ids | None = None
    """Links whose flow is read; by default the pumps, and the links of reservoirs."""
    level_noise_m: NonNegative = 0.02
    """Standard deviation of the levels."""
    flow_noise: Fraction = 0.02
    """Standard deviation of the flows and of the doses given, as a share of each."""
    gaps: Fraction = 0.0
    """Share of the values that are lost."""
