"""The sections about the controller: its model, what it decides, and how."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from wqopt.study.fields import (
    AnyCase,
    Count,
    Duration,
    Fraction,
    Ids,
    Name,
    NonNegative,
    Percent,
    Positive,
    Settings,
    Step,
    Time,
    require_whole_seconds,
)
from wqopt.support.durations import DAY_S, HOUR_S, to_text


class Model(Settings):
    """The transport model."""

    scheme: Annotated[Literal["parcel", "lax-wendroff"], AnyCase] = "parcel"
    """Either "parcel" or the paper's "lax-wendroff"."""
    step: Step = None
    """With "auto", 5 min for parcel, and for lax-wendroff the stable step of each hydraulic period."""
    segments: Count = 100
    """Segments in each pipe, for lax-wendroff."""
    segment_length_m: Positive | None = None
    """Cut pipes by length instead, for lax-wendroff."""
    tank_dosing: Annotated[Literal["outflow", "contents"], AnyCase] = "outflow"
    """What a tank's booster doses: its "outflow", as in EPANET, or its "contents", as in the paper."""


class Control(Settings):
    """What is decided, and how often."""

    formulation: str = "condensed-qp"
    """A formulation or a baseline; see `wqopt list`."""
    options: dict[str, Any] = {}
    """The formulation's or the policy's own, which are the fields of its dataclass."""
    interval: Duration = 900.0
    """Time between decisions."""
    horizon: Duration = float(DAY_S)
    """How far each decision looks ahead."""
    block: Duration = float(HOUR_S)
    """How long a planned dose is held."""
    prediction: Annotated[Literal["time-varying", "frozen"], AnyCase] = "time-varying"
    """With "frozen" the present flows hold for the whole horizon, as in the paper (lax-wendroff only)."""
    nodes: Ids | None = None
    """Nodes to keep in band, weighted equally; by default all taps, weighted by demand."""
    pipes: Ids = ()
    """Pipes to keep in band as well."""
    check_every: Duration | None = None
    """Time between checks of an output in the horizon; by default set by the network's size."""
    thm_beyond: Time = 2.0 * DAY_S
    """How long after the horizon its doses' THM is still checked. Make it reach the oldest water."""
    guard: Annotated[Literal["worst-case", "forecast"], AnyCase] = "worst-case"
    """The flows that the upper limit is checked under. "forecast" is only safe if that is exact."""

    @model_validator(mode="after")
    def _times_fit(self) -> Self:
        require_whole_seconds(interval=self.interval)
        if self.horizon < self.interval:
            raise ValueError(f"horizon ({to_text(self.horizon)}) is shorter than interval ({to_text(self.interval)})")
        if (self.check_every or 0) > self.horizon:
            raise ValueError("check_every is longer than the horizon, so nothing would be checked")
        ratio = max(self.block, self.interval) / min(self.block, self.interval)
        if abs(ratio - round(ratio)) > 1e-9:
            raise ValueError(
                f"one of block ({to_text(self.block)}) and interval ({to_text(self.interval)}) must divide the other"
            )
        return self


def _not_a_fraction(percent: float) -> float:
    if percent <= 1:
        raise ValueError(f"this is a percentage; for a share of {percent:g}, write {100 * percent:g}")
    return percent


class Objective(Settings):
    """The weights of a decision's terms."""

    target_in_band_percent: Annotated[Percent, AfterValidator(_not_a_fraction)] | None = None
    """The share of the water to keep in band, on the least chlorine. `shortfall` then only caps its price."""
    scaling: Annotated[Literal["relative", "paper"], AnyCase] = "relative"
    """With "relative" terms are per unit of delivered water; with "paper" they are plain sums, priced in $/mg."""
    price: NonNegative = 1.0
    """Weight of the chlorine used."""
    shortfall: NonNegative = 3500.0
    """Weight of each mg/L below the band."""
    shortfall_knee_mg_per_l: NonNegative = 0.05
    """A shortfall costs its square up to here, then linearly; 0 is linear throughout."""
    thm_excess: NonNegative = 350_000.0
    """Weight of THM above its limit, by the share of the limit. Lower it to put the residual first."""
    smoothness: NonNegative = 2.0
    """R, the weight of squared changes of dose."""
    reference_mg_per_l: NonNegative | None = None
    """A concentration to track. Formulations without bounds need one, and assume 0.3 above the lower limit."""
    tracking: NonNegative = 100.0
    """Q, the weight of squared distance from the reference."""


class Solver(Settings):
    """Who solves the formulation; see `wqopt list`."""

    backend: Annotated[Literal["direct", "cvxpy", "pyomo"], AnyCase] | None = None
    """By default the first of "direct", "cvxpy" and "pyomo" that fits."""
    name: Name | None = None
    """By default the back end's usual solver."""
    time_limit: Duration = 60.0
    """For each solve."""
    options: dict[str, Any] = {}
    """Passed to the solver as they are."""
    screen: bool = True
    """Give cvxpy and Pyomo only the bounds that may bind, if the formulation allows that. The optimum is the same."""


class Estimation(Settings):
    """How readings correct the model."""

    method: Annotated[Literal["adaptive", "bias"], AnyCase] = "adaptive"
    """"adaptive" is a Kalman filter with a test for faults; "bias" trusts the readings, as the paper does."""
    noise_mg_per_l: Positive = 0.02
    """The expected error of a reading."""
    pipe_sensors: Ids = ()
    """Pipes whose mean concentration is read, as in the paper's simulations."""
    level_tolerance_m: Positive = 0.1
    """The flows are forecast anew when a tank is this far from them. Keep it well above the gauges' noise."""


class AlarmSettings(Settings):
    """When a reading that is out of band raises an alarm, and when that clears."""

    delay: Time = HOUR_S / 2
    """How long the readings must stay out of band."""
    at_once_mg_per_l: NonNegative = 0.04
    """A reading that is further out than this needs no delay. Nor does one above the safety limit."""
    deadband_mg_per_l: NonNegative = 0.02
    """How far back inside the band a reading must be to clear the alarm."""


class Robustness(Settings):
    """The scenarios that a formulation such as robust-qp or cvar-lp plans for."""

    scenarios: Annotated[Count, Field(le=1000)] | None = None
    """How many to draw from the estimator's uncertainty. Left out, there are three fixed ones."""
    seed: Annotated[int, Field(ge=0)] = 0
    """Of those draws."""
    demand_error: Fraction = 0.1
    """All demands higher, and lower, by this share. It is the standard deviation of drawn ones."""
    decay_error: Fraction = 0.2
    """Decay faster, and slower, by this share."""
