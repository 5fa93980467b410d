"""`wqopt live`: one folder, one source, and a loop."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from logging.handlers import RotatingFileHandler
from pathlib import Path
from typing import Protocol

from filelock import FileLock, Timeout

from wqopt.errors import InputError
from wqopt.live import commissioning
from wqopt.live.alarms import log
from wqopt.live.display import PAGE, Display
from wqopt.live.file_feed import FileFeed
from wqopt.live.state_file import SPARE, STATE
from wqopt.live.station import PINS, Station
from wqopt.live.survey import ESTIMATE
from wqopt.network.loading import with_network_read
from wqopt.study.live import OPC_UA
from wqopt.study.study import Study
from wqopt.support.atomic import remove_scratch, writing
from wqopt.support.interrupts import deferred_interrupts

LOG = "live.log"
_LOG_BYTES, _OLD_LOGS = 5_000_000, 5
_WAKES_S = 0.2


class Feed(Protocol):
    mode: str

    def cycle(self) -> None:
        """Look at the source, and do what is due."""

    def close(self) -> None: ...


def serve(study: Study, folder: Path, once: bool = False) -> Station:
    """Until it is told to stop. It then ends the cycle that is under way."""
    commissioning.refuse_the_incomplete(study.live)
    study = with_network_read(study)
    with _alone_in(folder), _logging_to(folder), deferred_interrupts() as interrupts:
        station = Station(study, folder)
        display = Display(station)
        with closing(_feed(station, once, lambda: bool(interrupts))) as feed:
            log.info("Started on %s, %s.", study.live.source, station.activity.lower())
            for note in station.notes:
                log.info("Note: %s", note)
            try:
                _loop(station, feed, display, once, interrupts)
                station.alarms.set("service", None if once else "The service was told to stop.")
            except Exception as error:
                station.alarms.set("service", f"The service has stopped: {error}")
                feed.mode = "Stopped"
                raise
            finally:
                display.show(feed.mode if once else "Stopped", is_running=False)
                log.info("Stopped.")
    return station


def _loop(station: Station, feed: Feed, display: Display, once: bool, interrupts: list[int]) -> None:
    while not interrupts:
        due = time.monotonic() + station.live.poll
        feed.cycle()
        if once:
            return
        display.show(feed.mode, is_running=True)
        while not interrupts and (left_s := due - time.monotonic()) > 0:
            time.sleep(min(left_s, _WAKES_S))


def _feed(station: Station, once: bool, is_stopping: Callable[[], bool]) -> Feed:
    if not (station.live.source or "").startswith(OPC_UA):
        return FileFeed(station, once, is_stopping)
    from wqopt.live.server_feed import ServerFeed  # it needs an extra

    return ServerFeed(station, once)


@contextmanager
def _alone_in(folder: Path) -> Iterator[None]:
    """The system frees the lock when the process ends, however it does."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder / "live.lock").acquire(timeout=0)
    except Timeout:
        raise InputError(f"Another `wqopt live` is using {folder}. Stop it, or set another live.folder.") from None
    except OSError as error:
        raise InputError(f"live.folder: cannot write to {folder}: {error.strerror}.") from None
    with lock:
        for name in (STATE, SPARE, PINS, PAGE, ESTIMATE):
            remove_scratch(folder / name)
        yield


class _LogFile(RotatingFileHandler):
    """A log that cannot be written costs one line on the terminal, and not a traceback for each entry."""

    _has_failed = False

    def doRollover(self) -> None:
        """Windows refuses to rename a file that a reader has open. The older logs must not be shifted in vain."""
        if self.stream:
            self.stream.close()
            self.stream = None
        with suppress(PermissionError):
            Path(self.baseFilename).replace(f"{self.baseFilename}.0").replace(self.baseFilename)
            super().doRollover()

    def handleError(self, record: logging.LogRecord) -> None:
        if not self._has_failed:
            print(f"Warning: {self.baseFilename} cannot be written: {sys.exception()}", file=sys.stderr)
        self._has_failed = True


@contextmanager
def _logging_to(folder: Path) -> Iterator[None]:
    with writing(folder / LOG):
        handlers = _LogFile(folder / LOG, "a", _LOG_BYTES, _OLD_LOGS, "utf-8"), logging.StreamHandler()
    log.setLevel(logging.INFO)
    for handler in handlers:
        handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%Y-%m-%dT%H:%M:%S%z"))
        log.addHandler(handler)
    try:
        yield
    finally:
        for handler in handlers:
            log.removeHandler(handler)
            with suppress(OSError):
                handler.close()
