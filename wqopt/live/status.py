"""status.html: a page that refreshes itself, and says so when the service has stopped renewing it."""

import re
import time
from typing import Any

import numpy as np

from wqopt.live.station import Station
from wqopt.live.wall_clock import WallClock
from wqopt.reports.pages import render

_PLANNED_ROWS = 12
_SHOWN = "%a %d %b %H:%M"
_CHART = 320, 60
_SILENT_S = 180


def page(station: Station, mode: str, is_running: bool) -> str:
    controller, clock = station.controller, station.clock
    summary, study = controller.summary(), controller.study
    has_decided = clock is not None and bool(station.doses)
    return render(
        "status.html",
        title=study.title or controller.parts.network.name,
        tone="bad" if mode == "Stopped" or station.alarms.lines else "good" if has_decided else "mixed",
        mode=mode,
        alarms=station.alarms.lines,
        is_running=is_running,
        written_ms=round(1000 * time.time()),
        silent_ms=round(1000 * max(_SILENT_S, 4 * station.live.poll)),
        decided=_decided(station, clock) if clock and has_decided else None,
        learnt=summary,
        bad_values=station.bad_values,
        notes=station.notes,
        events=[_on_the_wall(line, clock) for line in summary["warnings"]] if clock else [],
    )


def _decided(station: Station, clock: WallClock) -> dict[str, Any]:
    controller = station.controller
    planned = controller.planned[controller.planned.index > controller.time_s].head(_PLANNED_ROWS)
    return {
        "time": clock.local(controller.time_s).strftime(f"{_SHOWN} %Z"),
        "units": controller.units,
        "doses": station.doses,
        "planned": [(clock.local(time_s).strftime(_SHOWN), row) for time_s, row in planned.iterrows()],
        "since": clock.local(station.history[0][0]).strftime(_SHOWN),
        "sensors": [_sensor(station, name) for name in controller.study.sensor_names],
        "chart": _CHART,
    }


def _sensor(station: Station, name: str) -> dict[str, Any]:
    rows = [(time_s, read.get(name, np.nan), expected.get(name, np.nan)) for time_s, read, expected in station.history]
    time_s, read, expected = np.array(rows, float).T
    lower, (width, height) = station.controller.study.band.lower_mg_per_l, _CHART
    top = 1.1 * max(np.nanmax(np.r_[read, expected, 2 * lower]), 0.1)
    x = 3 + (width - 6) * (time_s - time_s[0]) / (np.ptp(time_s) or 1)

    def points(levels: np.ndarray) -> list[str]:
        pairs = zip(x, height * (1 - levels.clip(0) / top), strict=True)
        return [f"{across:.1f} {down:.1f}" for across, down in pairs if np.isfinite(down)]

    return {
        "name": name,
        "reading": None if np.isnan(read[-1]) else read[-1],
        "estimate": station.controller.expected[name],
        "top": top,
        "limit": height * (1 - lower / top),
        "readings": "".join(f"M{point}h0" for point in points(read)),
        "estimates": " ".join(points(expected)),
    }


def _on_the_wall(line: str, clock: WallClock) -> str:
    """The controller's warnings give hours and minutes since its time 0."""

    def local(found: re.Match[str]) -> str:
        return clock.local(3600 * int(found[1]) + 60 * int(found[2])).strftime(_SHOWN)

    return re.sub(r"(?:(?<= at )|(?<= since ))(\d+):(\d\d)\b", local, line)
