"""Policies: controllers that decide by any means, such as a PID loop, a set of rules or a learnt function."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd


@dataclass(frozen=True)
class Observation:
    """What a control room knows at a decision. It is valid until the next one."""

    time_s: float
    """From the start of the network file."""
    clock_hour: float
    """The time of day, in hours from midnight."""
    boosters: tuple[str, ...]
    settings: dict[str, float]
    """What each booster has been set to since the last decision, in its own unit, after the limits and the guard."""
    max_settings: dict[str, float]
    """Each booster's `max_dose`, or the highest setpoint that a station may be given."""
    readings: dict[str, float]
    """mg/L by sensor, as they were read. Every sensor is there, and a lost reading is NaN."""
    levels_m: dict[str, float]
    """By tank. This and the other telemetry hold only the values that arrived."""
    is_open: dict[str, float]
    """1 or 0, by link."""
    flows_l_per_s: dict[str, float]
    """By link."""
    given: dict[str, float]
    """Each booster's metered mean dose since the last decision, in its own unit. A station's is in mg/L."""
    estimate: Callable[..., pd.DataFrame] = field(repr=False)
    """`Controller.estimate`: the residual at every node, now or `ahead`, with a 90% interval."""


class Policy(ABC):
    """A controller that is not an optimisation model. Its settings pass the same limits and guard as a plan's."""

    @abstractmethod
    def decide(self, observation: Observation) -> Mapping[str, float]:
        """Return the settings by booster, each in that booster's unit. A booster that is left out gives nothing."""

    def saved(self) -> dict[str, Any]:
        """What a checkpoint has to keep of this policy: dictionaries, lists, text, numbers and numpy arrays."""
        return {}

    def restore(self, saved: dict[str, Any]) -> None:  # noqa: B027 (a policy without memory needs none)
        """Take back what `saved` returned."""
