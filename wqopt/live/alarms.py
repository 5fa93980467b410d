"""What is wrong now. Each alarm is logged when it is raised, and when it clears."""

import logging
import math
from collections.abc import Mapping
from typing import Any

from wqopt.control.controller import ControllerSummary
from wqopt.estimation.delivery import DEAD
from wqopt.study.study import Study

log = logging.getLogger("wqopt.live")


class Alarms:
    """They come in groups, each of which is judged as a whole."""

    def __init__(self, saved: dict[str, Any] | None = None) -> None:
        self._groups: dict[str, dict[str, str]] = saved or {}

    @property
    def lines(self) -> list[str]:
        return [text for group in self._groups.values() for text in group.values()]

    def set(self, group: str, alarms: Mapping[str, str] | str | None) -> None:
        """By a key for each, so that a changing figure in the text is no new alarm."""
        now = {"": alarms} if isinstance(alarms, str) else dict(alarms or {})
        before, self._groups[group] = self._groups.get(group, {}), now
        for key in now.keys() - before.keys():
            log.warning("Alarm: %s", now[key])
        for key in before.keys() - now.keys():
            log.info("Cleared: %s", before[key])

    def saved(self) -> dict[str, Any]:
        """Those of the last decision. The others are judged anew at each start."""
        return {"decision": self._groups.get("decision", {})}


def of_decision(
    before: ControllerSummary, after: ControllerSummary, readings: Mapping[str, float], study: Study
) -> dict[str, str]:
    """From what has changed in the controller's summary, whose own warnings never clear."""
    alarms, band = {}, study.band
    for name, sensor in after["sensors"].items():
        reading = readings.get(name, math.nan)
        if reading > band.upper_mg_per_l:
            alarms[f"high {name}"] = f"Sensor {name} reads {reading:.2f} mg/L, above the upper limit."
        if sensor["fault"] and sensor["ignored"] > before["sensors"][name]["ignored"]:
            alarms[f"faulty {name}"] = f"Sensor {name} seems faulty, and is ignored."
        elif reading < band.lower_mg_per_l - 2 * study.estimator.noise_mg_per_l:  # or noise would keep it ringing
            alarms[f"low {name}"] = f"Sensor {name} reads {reading:.2f} mg/L, below the lower limit."
    for name, share in after["delivered_shares"].items():
        if share < 1:
            found = "nothing, or next to it" if share < DEAD else f"about {share:.0%} of its dose"
            alarms[f"booster {name}"] = f"Booster {name} delivers {found}."
    for signal, count in after["ignored_telemetry"].items():
        if count > before["ignored_telemetry"].get(signal, 0):
            alarms[signal] = f"The {signal} cannot be right, and is ignored."
    if after["failed_decisions"] > before["failed_decisions"]:
        alarms["failed"] = "The last decision failed, so the doses are the last good plan's, or the safe dose."
    if after["target"] and (reachable := after["target"]["reachable_percent"]) is not None:
        alarms["target"] = f"The target is out of reach: about {reachable:.1f}% can be kept in band."
    if "thm_conflicts" in after and (over := after["thm_conflicts"]["over"]):
        alarms["thm"] = f"By the model, THM is over its limit of {band.thm_ug_per_l:g} µg/L, and highest at {over[0]}."
    return alarms
