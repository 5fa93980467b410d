"""The sections about the water: its chlorine, how it is moved, and the band to keep it in."""

from math import inf
from typing import Annotated, Literal, Self

from pydantic import Field, FieldSerializationInfo, field_serializer, model_validator

from wqopt.arrays import Floats, Mask
from wqopt.study.fields import AnyCase, Celsius, Fraction, Id, NonNegative, Number, Positive, Settings

HARD_UPPER_LIMIT = (
    "That limit is hard, so no booster doses such water. To let it pass the band at a price, set "
    "band.safety_limit_mg_per_l above it."
)
TEMPERATURE_KEYS = {"temperature_c", "reference_temperature_c", "doubles_every_c"}
_REFERENCE_C, _DOUBLES_EVERY_C = 20.0, 10.0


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
    temperature_c: Celsius | None = None
    """The water's. Bulk decay is multiplied by 2^((this - reference_temperature_c) / doubles_every_c)."""
    reference_temperature_c: Celsius | None = None
    """That at which the bulk decay was measured; by default 20."""
    doubles_every_c: Annotated[Number, Field(ge=2, le=100)] | None = None
    """The warming that doubles bulk decay; by default 10."""

    @property
    def reference_c(self) -> float:
        return _REFERENCE_C if self.reference_temperature_c is None else self.reference_temperature_c

    @property
    def temperature_factor(self) -> float:
        """On the rate of every reaction in the bulk water."""
        if self.temperature_c is None:
            return 1.0
        return 2 ** ((self.temperature_c - self.reference_c) / (self.doubles_every_c or _DOUBLES_EVERY_C))

    @property
    def assumed_temperature_keys(self) -> list[str]:
        usual = {"reference_temperature_c": _REFERENCE_C, "doubles_every_c": _DOUBLES_EVERY_C}
        return [f"chlorine.{key} = {value:g}" for key, value in usual.items() if getattr(self, key) is None]

    @property
    def temperature_notes(self) -> list[str]:
        if self.temperature_c is None:
            return []
        assumed = self.assumed_temperature_keys
        note = (
            f"At {self.temperature_c:g} °C, bulk decay is {self.temperature_factor:.3g} times that at "
            f"{self.reference_c:g} °C. Wall decay is unchanged."
        )
        return [f"{note} Assumed: {', '.join(assumed)}." if assumed else note]


class Operation(Settings):
    """Changes to how the network file operates."""

    remove_controls: bool = False
    """Drop the file's controls and rules."""
    patterns: dict[Id, Annotated[tuple[Number, ...], Field(min_length=1)]] = {}
    """New multipliers for the file's patterns, by pattern ID."""


class Band(Settings):
    """The concentrations that taps should stay between."""

    lower_mg_per_l: NonNegative = 0.2
    """The least residual at a tap."""
    upper_mg_per_l: Positive = 4.0
    """The most residual at a tap."""
    safety_limit_mg_per_l: Positive | None = None
    """What the guard enforces; by default the upper limit. If it is higher, an excess is priced like a shortfall."""
    lower_margin_mg_per_l: NonNegative = 0.025
    """The least back-off from a limit that has a price. Left out, it is at most an eighth of the band."""
    upper_margin_mg_per_l: NonNegative = 0.4
    """Kept below the safety limit. Left out, it is at most a quarter of the way down to the lower limit."""
    thm_ug_per_l: Positive | None = None
    """The most THM at a tap, at any moment. It needs a yield under [chemistry]."""
    thm_margin: Fraction = 0.02
    """The controller aims this share below the THM limit."""
    bounds: Annotated[Literal["soft", "hard"], AnyCase] = "soft"
    """With "soft" a shortfall has a price; with "hard" it makes the decision infeasible."""

    @property
    def limit_mg_per_l(self) -> float:
        """What no water may pass."""
        return self.safety_limit_mg_per_l or self.upper_mg_per_l

    @property
    def limit_name(self) -> str:
        return "safety limit" if self.has_soft_upper_edge else "upper limit"

    @property
    def has_soft_upper_edge(self) -> bool:
        return self.limit_mg_per_l > self.upper_mg_per_l

    @property
    def ceiling_mg_per_l(self) -> float:
        """The most that any plan or dose may bring the water to."""
        return self.limit_mg_per_l - self._margin("upper_margin_mg_per_l")

    @property
    def least_back_off_mg_per_l(self) -> float:
        return self._margin("lower_margin_mg_per_l")

    @property
    def aim(self) -> tuple[float, float]:
        """The band, less its margins."""
        least = self.least_back_off_mg_per_l
        soft_edge = self.upper_mg_per_l - least if self.has_soft_upper_edge else inf
        return self.lower_mg_per_l + least, min(soft_edge, self.ceiling_mg_per_l)

    def contains(self, levels: Floats) -> Mask:
        return (levels >= self.lower_mg_per_l) & (levels <= self.upper_mg_per_l)

    def _margin(self, key: str) -> float:
        """One that the study does not give shrinks to fit a narrow band."""
        most = {
            "lower_margin_mg_per_l": (self.upper_mg_per_l - self.lower_mg_per_l) / 8,
            "upper_margin_mg_per_l": (self.limit_mg_per_l - self.lower_mg_per_l) / 4,
        }
        return getattr(self, key) if key in self.model_fields_set else min(getattr(self, key), round(most[key], 9))

    @field_serializer("lower_margin_mg_per_l", "upper_margin_mg_per_l")
    def _as_used(self, _: float, info: FieldSerializationInfo) -> float:
        return self._margin(info.field_name)

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        lower, upper, limit = self.lower_mg_per_l, self.upper_mg_per_l, self.limit_mg_per_l
        if lower >= upper:
            raise ValueError(f"the lower limit ({lower:g}) must be below the upper limit ({upper:g})")
        if limit < upper:
            raise ValueError(f"safety_limit_mg_per_l ({limit:g}) must not be below upper_mg_per_l ({upper:g})")
        if self.aim[0] >= self.aim[1]:
            raise ValueError(
                f"the lower limit plus its margin ({self.aim[0]:g}) must be below the upper limit less its margin "
                f"({self.aim[1]:g}); leave the margins out, and they are fitted to the band"
            )
        return self
