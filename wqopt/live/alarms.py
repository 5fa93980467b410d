"""What is wrong now. Each alarm is logged when it is raised, and when it clears."""

import logging
from collections.abc import Mapping
from typing import Any

from wqopt.control.loop import ControllerSummary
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


def of_decision(before: ControllerSummary, after: ControllerSummary, study: Study) -> dict[str, str]:
    """The controller's own alarms, and those from what has changed in its summary."""
    alarms, band = {f"{alarm['kind']} {alarm['id']}": alarm["text"] for alarm in after["alarms"]}, study.band
    if after["failed_decisions"] > before["failed_decisions"]:
        alarms["failed"] = "The last decision failed, so the doses are the last good plan's, or the safe dose."
    if after["target"] and (reachable := after["target"]["reachable_percent"]) is not None:
        alarms["target"] = f"The target is out of reach: about {reachable:.1f}% can be kept in band."
    if "thm_conflicts" in after and (over := after["thm_conflicts"]["over"]):
        alarms["thm"] = f"By the model, THM is over its limit of {band.thm_ug_per_l:g} µg/L, and highest at {over[0]}."
    return alarms
