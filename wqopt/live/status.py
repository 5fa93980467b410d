"""status.html: a page that refreshes itself, and says so when the service has stopped renewing it."""

import re
import time
from typing import Any

import numpy as np

from wqopt.live import status_map
from wqopt.live.station import Station
from wqopt.live.survey import Survey
from wqopt.live.wall_clock import SHOWN, WallClock
from wqopt.reports.pages import render
from wqopt.study.live import Live

_PLANNED_ROWS = 12
_CHART = 320, 60
_SILENT_S = 180


def page(station: Station, survey: Survey | None, mode: str, is_running: bool) -> str:
    controller, clock, live = station.controller, station.clock, station.live
    summary, study = controller.summary(), controller.study
    has_decided = clock is not None and station.has_decided
    return render(
        "status.html",
        title=study.title or controller.parts.network.name,
        tone="bad" if mode == "Stopped" or station.alarms.lines else "good" if has_decided else "mixed",
        mode=mode,
        alarms=[_with_sites(line, live) for line in station.alarms.lines],
        is_monitor=station.is_monitor,
        is_running=is_running,
        written_ms=round(1000 * time.time()),
        silent_ms=round(1000 * max(_SILENT_S, 4 * live.poll)),
        decided=_decided(station, clock) if clock and has_decided else None,
        map=status_map.drawn(survey) if survey and has_decided else None,
        learnt=summary,
        bad_values=station.bad_values,
        notes=station.notes,
        source_read=station.source_read,
        events=[_with_sites(_on_the_wall(line, clock), live) for line in summary["warnings"]] if clock else [],
    )


def _decided(station: Station, clock: WallClock) -> dict[str, Any]:
    controller = station.controller
    planned = controller.planned[controller.planned.index > controller.time_s].head(_PLANNED_ROWS)
    return {
        "time": clock.local(controller.time_s).strftime(f"{SHOWN} %Z"),
        "boosters": [(name, station.live.site(name), unit) for name, unit in controller.units.items()],
        "doses": station.doses,
        "planned": [(clock.local(time_s).strftime(SHOWN), row) for time_s, row in planned.iterrows()],
        "since": clock.local(station.history[0][0]).strftime(SHOWN),
        "sensors": [_sensor(station, name) for name in controller.study.sensor_names],
        "chart": _CHART,
    }


def _sensor(station: Station, name: str) -> dict[str, Any]:
    controller, widths = station.controller, {time_s: each.get(name, np.nan) for time_s, each in station.widths}
    rows = [
        (time_s, read.get(name, np.nan), expected.get(name, np.nan), widths.get(time_s, np.nan))
        for time_s, read, expected in station.history
    ]
    time_s, read, expected, half_width = np.array(rows, float).T
    lower, (width, height) = controller.study.band.lower_mg_per_l, _CHART
    top = 1.1 * max(np.nanmax(np.r_[read, expected, 2 * lower]), 0.1)
    x = 3 + (width - 6) * (time_s - time_s[0]) / (np.ptp(time_s) or 1)

    def points(levels: np.ndarray) -> list[str]:
        pairs = zip(x, height * (1 - levels.clip(0) / top), strict=True)
        return [f"{across:.1f} {down:.1f}" for across, down in pairs if np.isfinite(down)]

    estimate, within = controller.expected[name], controller.reading_widths[name]
    return {
        "name": station.live.site(name),
        "reading": None if np.isnan(read[-1]) else read[-1],
        "is_low": bool(read[-1] < lower),
        "interval": (max(estimate - within, 0), estimate + within),
        "top": top,
        "limit": height * (1 - lower / top),
        "readings": "".join(f"M{point}h0" for point in points(read)),
        "estimates": " ".join(points(expected)),
        "band": " ".join([*points(expected + half_width), *reversed(points(expected - half_width))]),
    }


def _with_sites(line: str, live: Live) -> str:
    """The controller's messages name sensors, boosters and supplies by their IDs."""
    if not live.names:
        return line
    ids = "|".join(map(re.escape, sorted(live.names, key=len, reverse=True)))
    named = rf"\b((?i:sensors?|boosters?|supply)) ({ids})(?=[.,:;]?(?:\s|$)|'s)"
    return re.sub(named, lambda found: f"{found[1]} {live.site(found[2])}", line)


def _on_the_wall(line: str, clock: WallClock) -> str:
    """The controller's warnings give hours and minutes since its time 0."""

    def local(found: re.Match[str]) -> str:
        return clock.local(3600 * int(found[1]) + 60 * int(found[2])).strftime(SHOWN)

    return re.sub(r"(?:(?<= at )|(?<= since ))(\d+):(\d\d)\b", local, line)
