"""What the service shows: estimate.csv and status.html. A failure to write them must not stop the dosing."""

from collections.abc import Iterator
from contextlib import contextmanager

from wqopt.live import status
from wqopt.live.station import Station
from wqopt.live.survey import ESTIMATE, Survey
from wqopt.support.atomic import replacing

PAGE = "status.html"


class Display:
    def __init__(self, station: Station) -> None:
        self._station = station
        self._survey: Survey | None = None
        self._written: Survey | None = None

    def show(self, mode: str, is_running: bool) -> None:
        with self._or_an_alarm(ESTIMATE):
            self._renew_the_estimate()
        is_current = mode != "Stopped"
        self._station.alarms.set("outlook", self._survey.warning() if self._survey and is_current else None)
        with self._or_an_alarm(PAGE), replacing(self._station.folder / PAGE) as scratch:
            scratch.write_text(status.page(self._station, self._survey, mode, is_running), encoding="utf-8")

    def _renew_the_estimate(self) -> None:
        """Once for each decision that is shown, so that replaying a long export looks ahead only from its end."""
        station = self._station
        if station.clock is None or not station.history:
            return
        if self._survey is None or self._survey.time_s != station.controller.time_s:
            self._survey = None
            self._survey = Survey.of(station.controller, station.clock)
        if self._written is not self._survey:
            self._survey.write(station.folder)
            self._written = self._survey

    @contextmanager
    def _or_an_alarm(self, name: str) -> Iterator[None]:
        try:
            yield
            self._station.alarms.set(name, None)
        except Exception as error:
            self._station.alarms.set(name, f"{name} is out of date. {error}")
