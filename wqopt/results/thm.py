"""A run's THM, summed as it goes, over the same water as its Tally."""

from typing import TypedDict

import numpy as np
import pandas as pd

from wqopt.arrays import Floats, Mask
from wqopt.study.water import Band


class ThmMeasures(TypedDict):
    highest_thm_ug_per_l: float
    undosed_highest_thm_ug_per_l: float
    over_thm_percent: float | None
    undosed_over_thm_percent: float | None
    compliant_percent: float | None


class ThmTally:
    def __init__(self, nodes: int, band: Band) -> None:
        self._limit = band.thm_ug_per_l
        self._delivered, self.over, self._compliant, self.highest = np.zeros((4, nodes))

    def add(self, thm: Floats, volumes: Floats, is_in_band: Mask) -> None:
        """By step and node."""
        is_under = thm <= (self._limit or np.inf)
        self._delivered += volumes.sum(axis=0)
        self.over += np.sum(volumes, axis=0, where=~is_under)
        self._compliant += np.sum(volumes, axis=0, where=is_under & is_in_band)
        self.highest = np.maximum(self.highest, np.max(thm, axis=0, where=volumes > 0, initial=0))

    def percent(self, m3: Floats) -> float | None:
        total = self._delivered.sum()
        return float(100 * (m3.sum() / total)) if total and self._limit else None

    def measures(self, undosed: "ThmTally") -> ThmMeasures:
        return {
            "highest_thm_ug_per_l": float(self.highest.max()),
            "undosed_highest_thm_ug_per_l": float(undosed.highest.max()),
            "over_thm_percent": self.percent(self.over),
            "undosed_over_thm_percent": undosed.percent(undosed.over),
            "compliant_percent": self.percent(self._compliant),
        }

    def by_node(self, undosed: "ThmTally", index: pd.Index) -> pd.DataFrame:
        is_tap = self._delivered > 0
        columns = {
            "highest_thm_ug_per_l": np.where(is_tap, self.highest, np.nan),
            "undosed_highest_thm_ug_per_l": np.where(is_tap, undosed.highest, np.nan),
        }
        if self._limit:
            columns["over_thm_m3"] = self.over
        return pd.DataFrame(columns, index)
