"""The sections that `compare` and `site` read."""

from typing import Annotated

from wqopt.study.fields import Count, Duration, Ids, Listed, NonNegative, Number, Settings
from wqopt.support.durations import HOUR_S


class Baselines(Settings):
    """Simple controllers to compare with."""

    constant_dose_mg_per_l: NonNegative = 0.5
    """What "constant" adds at each booster, at its mean flow."""
    setpoint_mg_per_l: NonNegative | None = None
    """What "setpoint" tops the water up to; by default the reference, or 1."""
    rules: tuple[tuple[Number, NonNegative], ...] = ()
    """For "rules": [deviation, dose] pairs. The lowest deviation that the sensors are below gives the dose."""
    compare: Annotated[tuple[str, ...], Listed] | None = None
    """The formulations and baselines that `wqopt compare` runs."""


class Siting(Settings):
    """The search of `wqopt site`."""

    candidates: Ids | None = None
    """By default all junctions."""
    shortlist: Count = 16
    """More candidates than this are screened down to it."""
    block: Duration = 3.0 * HOUR_S
    """Siting plans a repeating day of doses, in blocks this long."""
    time_limit: Duration = 60.0
    """For each number of boosters."""
