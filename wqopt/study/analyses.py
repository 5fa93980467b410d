"""The sections that `compare`, `site`, `diagnose` and `calibrate` read."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from wqopt.study.fields import Celsius, Count, Duration, Id, Ids, Listed, NonNegative, Number, Positive, Settings
from wqopt.support.durations import HOUR_S

SETPOINTS, SCHEDULE = "setpoints", "schedule"
"""The baselines that need no live link."""


class Baselines(Settings):
    """Simple controllers to compare with."""

    constant_dose_mg_per_l: NonNegative = 0.5
    """What "constant" adds at each booster, at its mean flow. `wqopt compare` tunes it, unless it is given."""
    setpoint_mg_per_l: NonNegative | None = None
    """What "setpoint" tops the water up to; by default the reference, or 1."""
    setpoints_mg_per_l: dict[Id, NonNegative] = {}
    """For "setpoints": each booster's own, by node ID. `wqopt compare` finds the best if there are none."""
    schedule: dict[Id, Annotated[tuple[NonNegative, ...], Field(min_length=24, max_length=24)]] = {}
    """For "schedule": each booster's 24 settings, for the hours from midnight. `wqopt compare` finds them too."""
    rules: tuple[tuple[Number, NonNegative], ...] = ()
    """For "rules": [deviation, dose] pairs. The lowest deviation that the sensors are below gives the dose."""
    compare: Annotated[tuple[str, ...], Listed] | None = None
    """The formulations and baselines that `wqopt compare` runs."""
    same_share: bool = True
    """Whether `wqopt compare` tunes each to the same share in band. It never does if there is a reference to track."""
    hindsight: bool = False
    """Whether they are optimised on the plant's own network and decay, which no utility knows, and not on the model."""

    @property
    def has_constant_dose(self) -> bool:
        """Whether the study itself gives the constant dose, even if it gives the default's value."""
        return "constant_dose_mg_per_l" in self.model_fields_set


class Siting(Settings):
    """The search of `wqopt site`."""

    candidates: Ids | None = None
    """By default, for boosters, every junction, tank and reservoir; for sensors, every junction."""
    shortlist: Count = 16
    """More candidates than this are screened down to it."""
    block: Duration = 3.0 * HOUR_S
    """Siting plans a repeating day of doses, in blocks this long."""
    time_limit: Duration = 60.0
    """For each number of boosters."""


class Diagnosis(Settings):
    """What `wqopt diagnose` tries."""

    summer_c: Celsius | None = None
    """The water's temperature in summer; by default 25."""
    winter_c: Celsius | None = None
    """The same in winter; by default 10."""
    tries_a_booster: bool = True
    """Whether to find the best site for one booster, and run the controller there. That takes most of the time."""


class Columns(Settings):
    """The headings of a table of samples. One that is left out is found, if only one column is plausible."""

    node: Id | None = None
    time: Id | None = None
    """Of timestamps, of the time since the start, or with a `date` of the time of day."""
    date: Id | None = None
    value: Id | None = None
    analyte: Id | None = None
    """Of the column that says which substance a row is of."""
    unit: Id | None = None
    """Of the column of units; or the unit itself, such as "µg/L"."""
    qualifier: Id | None = None
    """Of the column that marks non-detects."""


class Calibration(Settings):
    """The fit of `wqopt calibrate`."""

    bulk_per_day: Annotated[Number, Field(le=0, ge=-1000)] | None = None
    """First-order bulk decay that is known, and not to be fitted; negative."""
    bottle: tuple[tuple[NonNegative, Positive], ...] = ()
    """Or a bottle test that gives it: [hours, mg/L] pairs."""
    fit_supply: bool = False
    """Also fit each supply's strength."""
    fit_start: bool = False
    """Also fit a factor on the starting values."""
    detection_limit_mg_per_l: Positive | None = None
    """Samples below it, or marked ND, only say that there is less."""
    starts_at: str | None = None
    """The date and time of the network file's time 0; by default its clock time before the first sample."""
    by_time_of_day: bool = False
    """Place every sample on the run's last day, at its time of day: for samples from many ordinary days."""
    columns: Columns = Columns()
    """The samples' headings, such as {value = "Free Cl"}, where they are not plain."""
    sites: dict[Id, Id] = {}
    """Nodes by the names that the samples use, such as {"Fire Hall" = "J-80"}."""

    @model_validator(mode="after")
    def _bottle_tells(self) -> Self:
        if self.bottle and self.bulk_per_day is not None:
            raise ValueError("give bulk_per_day or bottle, and not both")
        if self.bottle and len({hours for hours, _ in self.bottle}) < 2:
            raise ValueError("a bottle test needs readings at two times or more")
        return self
