"""The sections of a study: small, immutable and validated. Each layer receives only the ones it needs."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer, model_validator

from wqopt.durations import DAY_S, HOUR_S, LONGEST_S, to_seconds, to_text


def _identifier(value: object) -> object:
    if isinstance(value, float):
        raise ValueError(f'put the ID in quotes, as "{value}": a decimal number loses its spelling')
    if hasattr(value, "__index__") and not isinstance(value, bool):
        return str(value)
    return value.strip() if isinstance(value, str) else value


def _listed(value: object) -> object:
    return [value] if isinstance(value, str | int | float | dict) else value


def _not_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("expected a number, not true or false")
    return value


def _lower(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


def _step(value: object) -> float | None:
    seconds = None if value is None or _lower(value) == "auto" else to_seconds(value)
    if seconds is not None and not 0.001 <= seconds <= HOUR_S:
        raise ValueError(f"{value} is not between 0.001 s and 1 h")
    return seconds


def _duration(value: object) -> float:
    if not 0.001 <= (seconds := to_seconds(value)) <= LONGEST_S:
        raise ValueError(f"{value} is not between 0.001 s and ten years")
    return seconds


AnyCase = BeforeValidator(_lower)
Listed = BeforeValidator(_listed)
Id = Annotated[str, BeforeValidator(_identifier), Field(min_length=1)]
Ids = Annotated[tuple[Id, ...], Listed]
Name = Annotated[str, AnyCase]
Number = Annotated[float, BeforeValidator(_not_boolean)]
Count = Annotated[int, BeforeValidator(_not_boolean), Field(ge=1)]
NonNegative = Annotated[Number, Field(ge=0)]
Positive = Annotated[Number, Field(gt=0)]
Fraction = Annotated[Number, Field(ge=0, lt=1)]
Time = Annotated[float, Field(ge=0, le=LONGEST_S), BeforeValidator(to_seconds), PlainSerializer(to_text)]
Duration = Annotated[float, BeforeValidator(_duration), PlainSerializer(to_text)]
Step = Annotated[
    float | None,
    BeforeValidator(_step),
    PlainSerializer(lambda seconds: "auto" if seconds is None else to_text(seconds)),
]


class Settings(BaseModel):
    """Durations are written with a unit and held in seconds."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)


def _require_whole_seconds(**durations: float) -> None:
    for name, seconds in durations.items():
        if seconds % 1:
            raise ValueError(f"{name} must be a whole number of seconds, as EPANET's clock is")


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

    @model_validator(mode="after")
    def _times_fit(self) -> Self:
        _require_whole_seconds(interval=self.interval)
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


class Objective(Settings):
    """The weights of a decision's terms."""

    scaling: Annotated[Literal["relative", "paper"], AnyCase] = "relative"
    """With "relative" terms are per unit of delivered water; with "paper" they are plain sums, priced in $/mg."""
    price: NonNegative = 1.0
    """Weight of the chlorine used."""
    shortfall: NonNegative = 3500.0
    """Weight of each mg/L below the band."""
    shortfall_knee_mg_per_l: NonNegative = 0.05
    """A shortfall costs its square up to here, then linearly; 0 is linear throughout."""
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
    """For each decision."""
    options: dict[str, Any] = {}
    """Passed to the solver as they are."""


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


class Plant(Settings):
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
        _require_whole_seconds(step=self.step, **{"a drop's time": sum(drop.at % 1 for drop in self.drops)})
        return self


class Estimation(Settings):
    """How readings correct the model."""

    method: Annotated[Literal["adaptive", "bias"], AnyCase] = "adaptive"
    """With "adaptive" sensors are screened and decay is learnt; "bias" trusts them, as the paper does."""
    noise_mg_per_l: Positive = 0.02
    """The expected error of a reading."""
    pipe_sensors: Ids = ()
    """Pipes whose mean concentration is read, as in the paper's simulations."""


class Robustness(Settings):
    """The scenarios that robust-qp plans for."""

    demand_error: Fraction = 0.1
    """All demands higher, and lower, by this share."""
    decay_error: Fraction = 0.2
    """Decay faster, and slower, by this share."""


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
