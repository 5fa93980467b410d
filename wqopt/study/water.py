"""The sections about the water: its chlorine, how it is moved, and the band to keep it in."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from wqopt.study.fields import AnyCase, Fraction, Id, NonNegative, Number, Positive, Settings


class Chlorine(Settings):
    """Replaces the network file's chlorine set-up. A key left out keeps the file's values."""

    supply_mg_per_l: NonNegative | None = None
    """In reservoirs, and in water that enters as a negative demand."""
    initial_mg_per_l: NonNegative | None = None
    """At the start, in junctions, pipes and tanks."""
    initial_tank_mg_per_l: NonNegative | None = None
    """At the start in tanks, if that differs."""
    bulk_per_day: Annotated[Number, Field(le=0, ge=-1000)] | None = None
    """First-order decay in pipes and tanks; negative, as in EPANET."""
    wall_m_per_day: Annotated[Number, Field(le=0)] | None = None
    """First-order decay at pipe walls; negative, and in metres whatever the file's units."""


class Operation(Settings):
    """Changes to how the network file operates."""

    remove_controls: bool = False
    """Drop the file's controls and rules."""
    patterns: dict[Id, Annotated[tuple[Number, ...], Field(min_length=1)]] = {}
    """New multipliers for the file's patterns, by pattern ID."""


class Band(Settings):
    """The concentrations that taps should stay between."""

    lower_mg_per_l: NonNegative = 0.2
    """The least chlorine at a tap."""
    upper_mg_per_l: Positive = 4.0
    """The most chlorine at a tap."""
    lower_margin_mg_per_l: NonNegative = 0.025
    """The controller aims this far above the lower limit."""
    upper_margin_mg_per_l: NonNegative = 0.4
    """The controller aims this far below the upper limit."""
    thm_ug_per_l: Positive | None = None
    """The most THM at a tap: 80 in the US, and 100 in the EU. It needs a yield under [chemistry]."""
    thm_margin: Fraction = 0.02
    """The controller aims this share below the THM limit."""
    bounds: Annotated[Literal["soft", "hard"], AnyCase] = "soft"
    """With "soft" a shortfall has a price; with "hard" it makes the decision infeasible."""

    @property
    def aim(self) -> tuple[float, float]:
        return self.lower_mg_per_l + self.lower_margin_mg_per_l, self.upper_mg_per_l - self.upper_margin_mg_per_l

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        if self.aim[0] >= self.aim[1]:
            raise ValueError(
                f"the lower limit plus its margin ({self.aim[0]:g}) must be below the upper limit less its margin "
                f"({self.aim[1]:g})"
            )
        return self
