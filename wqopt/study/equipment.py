"""The sections about the boosters."""

from typing import Annotated, Literal, Self

from pydantic import model_validator

from wqopt.study.fields import AnyCase, Id, NonNegative, Positive, Settings


class Dosing(Settings):
    """Every booster's equipment. Doses are in mg/min if it doses mass, and otherwise in mg/L."""

    kind: Annotated[Literal["flow-paced", "mass", "setpoint"], AnyCase] = "flow-paced"
    """"flow-paced", "mass", or "setpoint" for a station that is given a residual and holds it with its own loop."""
    max_dose: Positive | None = None
    """By default the safety limit; for a mass booster, that at its peak flow."""
    min_dose: NonNegative = 0.0
    """The least that a running pump can give. No booster is set between 0 and this."""
    max_change: Positive | None = None
    """The largest change from one move to the next; by default any."""
    safe_dose: NonNegative = 0.0
    """Used when decisions fail and the last good plan has run out. For a setpoint station it is a setpoint."""
    carrier_l_per_min: Positive | None = None
    """A mass booster's carrier flow; by default the node's mean outflow."""

    @model_validator(mode="after")
    def _suits_its_kind(self) -> Self:
        for key in ("max_change", "min_dose"):
            if self.kind == "setpoint" and getattr(self, key):
                raise ValueError(f"a setpoint station's own loop changes its dose, so leave out {key}")
        if self.min_dose > (self.max_change or self.min_dose):
            raise ValueError("min_dose is above max_change, so the pump could never start")
        if 0 < self.safe_dose < self.min_dose:
            raise ValueError("safe_dose must be 0, or at least min_dose")
        return self


class Booster(Dosing):
    """One booster. Keys left out come from [dosing]."""

    node: Id


class Chemical(Settings):
    """What the boosters pump. Only the reports use this."""

    strength_g_per_l: Positive = 125.0
    """Available chlorine in the hypochlorite; 125 is a trade strength of 12.5%."""
    price_usd_per_kg: Positive | None = None
    """Of available chlorine. Without it no cost is shown."""
