"""The estimate at every node, as estimate.csv has it, and a monitor's warning of low water within a day."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtr

from wqopt.control.unattended import UnattendedLoop
from wqopt.live.wall_clock import SHOWN, WallClock
from wqopt.support.atomic import replacing
from wqopt.support.durations import DAY_S, HOUR_S
from wqopt.support.tables import write_table

ESTIMATE = "estimate.csv"
LIKELY = 0.5
_EVERY_S = HOUR_S / 2
_NAMED, _FEW = 3, 0.005


@dataclass(frozen=True, eq=False)
class Survey:
    controller: UnattendedLoop
    clock: WallClock
    time_s: float
    nodes: pd.DataFrame
    """With `is_watched` for the taps and the sensors. Only a monitor's has the columns of the coming day."""

    @classmethod
    def of(cls, controller: UnattendedLoop, clock: WallClock) -> "Survey":
        """A service that doses does not look ahead here: its plan does, and its heartbeat must not wait."""
        study, nodes = controller.study, controller.estimate()
        nodes.insert(0, "site", [study.live.names.get(name, "") for name in nodes.index])
        nodes["m3_per_s"] = controller.parts.typical.drawn.mean(axis=0)
        nodes["is_watched"] = (nodes["m3_per_s"] > 0) | nodes.index.isin(study.sensor_names)
        if not study.boosters:
            nodes = nodes.assign(**_coming_day(controller))
        return cls(controller, clock, controller.time_s, nodes)

    @property
    def looks_ahead(self) -> bool:
        return "chance_below" in self.nodes

    def write(self, folder: Path) -> None:
        table = self.nodes.drop(columns=["m3_per_s", "is_watched", "below_from_s"], errors="ignore").round(4)
        table.insert(1, "time", self.clock.local(self.time_s).isoformat())
        if self.looks_ahead:
            times_s = self.nodes["below_from_s"]
            table["below_from"] = times_s.map({s: self.clock.local(s).isoformat() for s in times_s.dropna().unique()})
        with replacing(folder / ESTIMATE) as scratch:
            write_table(table, scratch)

    def warning(self) -> dict[str, str]:
        """Its key changes when the low water doubles, so that one dead end that stays low hides no new alarm."""
        nodes, lower = self.nodes, self.controller.study.band.lower_mg_per_l
        if not self.looks_ahead or (low := nodes[nodes["is_watched"] & (nodes["chance_below"] > LIKELY)]).empty:
            return {}
        share = low["m3_per_s"].sum() / (nodes["m3_per_s"].sum() or 1)
        places = [
            f"{self.controller.study.live.site(str(name))} from {self.clock.local(each.below_from_s):{SHOWN}}"
            for name, each in low.nlargest(_NAMED, "m3_per_s").iterrows()
        ]
        lead = ": " if len(low) <= _NAMED else ". The largest are "
        count = f"{len(low):,} nodes, which draw" if len(low) > 1 else "1 node, which draws"
        text = (
            f"Within a day, the residual is likely to be below {lower:g} mg/L at {count} {share:.1%} of the water"
            f"{lead}{'; '.join(places)}."
        )
        return {f"{np.log2(max(share, _FEW)):.0f}": text}


def _coming_day(controller: UnattendedLoop) -> dict[str, np.ndarray]:
    """By node: the least estimate, the chance of being low at the worst time, and when that first becomes likely."""
    time_s, levels, deviations = controller.course(DAY_S, _EVERY_S)
    chances = ndtr((controller.study.band.lower_mg_per_l - levels.clip(0)) / np.maximum(deviations, 1e-9))
    is_likely = chances > LIKELY
    return {
        "lowest_ahead_mg_per_l": levels.min(axis=0).clip(0),
        "chance_below": chances.max(axis=0),
        "below_from_s": np.where(is_likely.any(axis=0), time_s[is_likely.argmax(axis=0)], np.nan),
    }
