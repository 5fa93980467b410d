"""The sections about the boosters."""

from typing import Annotated, Literal

from wqopt.study.fields import AnyCase, Id, NonNegative, Positive, Settings


class Dosing(Settings):
    """Every booster's equipment. Doses are in mg/L if it is flow-paced, and mg/min if it doses mass."""

    kind: Annotated[Literal["flow-paced", "mass"], AnyCase] = "flow-paced"
    """Either "flow-paced" or "mass"."""
    max_dose: Positive | None = None
    """By default the band's upper limit; for a mass booster, that at its peak flow."""
    max_change: Positive | None = None
    """The largest change from one move to the next; by default any."""
    safe_dose: NonNegative = 0.0
    """Used when decisions fail and the last good plan has run out."""
    carrier_l_per_min: Positive | None = None
    """A mass booster's carrier flow; by default the node's mean outflow."""


class Booster(Dosing):
    """One booster. Keys left out come from [dosing]."""

    node: Id


class Chemical(Settings):
    """What the boosters pump. Only the reports use this."""

    strength_g_per_l: Positive = 125.0
    """Available chlorine in the hypochlorite; 125 is a trade strength of 12.5%."""
    price_usd_per_kg: Positive | None = None
    """Of available chlorine. Without it no cost is shown."""
