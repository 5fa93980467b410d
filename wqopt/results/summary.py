"""The keys of summary.json. To users it is a plain dictionary."""

from typing import Literal, TypedDict

from wqopt.control.loop import ControllerSummary


class Measures(TypedDict):
    format: int
    kind: Literal["run", "simulation"]
    wqopt: str
    title: str
    partial: bool
    hours: float
    counted_from_hour: float
    scheme: str
    plant: str
    boosters: list[str]
    units: list[str]
    in_band_percent: float | None
    undosed_in_band_percent: float | None
    mean_violation_mg_per_l: float | None
    kg_per_day: float
    total_mg: float
    highest_mg_per_l: float
    unreached_nodes: list[str]
    deviation: float | None
    smoothness: float
    cost_usd: float
    target_met: bool | None
    start_clock_hour: float


class Settling(TypedDict):
    settled: bool
    settled_days: int
    settled_in_band_percent: float | None
    settled_undosed_in_band_percent: float | None
    settled_kg_per_day: float | None


class NextStep(TypedDict):
    kind: Literal["booster", "max_dose"]
    nodes: list[str]
    gained_points: float
    chlorine_factor: float | None
    """None if there was no chlorine before."""


class Causes(TypedDict):
    """Of the water below the lower limit. Shares are from 0 to 1, the largest first."""

    low_age_h: float | None
    other_age_h: float | None
    tanks: dict[str, float]
    """By the tank that last stored it."""
    sources: dict[str, float]
    started_low: float
    """The share that would be low even with no decay."""
    losses: dict[str, float]
    """Of the chlorine that it would have had from its source: the shares lost to "bulk", "walls" and "tanks"."""


class Summary(Measures, Settling, ControllerSummary, total=False):
    """Of the controller's keys, a simulation has only `sensors`, `assumptions` and `warnings`.

    Results of the first release lack those about settling, the target and the clock, and those of the first two
    lack the mean violation.
    Of the keys below, those about THM are there if the plant has any, and the rest are added when the result is saved.
    """

    highest_thm_ug_per_l: float
    undosed_highest_thm_ug_per_l: float
    over_thm_percent: float | None
    undosed_over_thm_percent: float | None
    compliant_percent: float | None
    schedule_error_percent: float | None
    schedule_controls: str
    next_steps: list[NextStep]
    causes: Causes
    files: list[str]
