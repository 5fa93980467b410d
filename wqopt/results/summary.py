"""The keys of summary.json. To users it is a plain dictionary."""

from typing import Literal, TypedDict

from wqopt.control.controller import ControllerSummary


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
    kg_per_day: float
    total_mg: float
    highest_mg_per_l: float
    unreached_nodes: list[str]
    deviation: float | None
    smoothness: float
    cost_usd: float


class Summary(Measures, ControllerSummary, total=False):
    """Of the controller's keys, a simulation has only `sensors`, `assumptions` and `warnings`.

    The keys below are added when the result is saved.
    """

    schedule_error_percent: float | None
    schedule_controls: str
    files: list[str]
