"""Deciding once an interval from an OPC UA server's tags, and writing the doses and a heartbeat back."""

import math
import os
from datetime import UTC, datetime, timedelta
from numbers import Real
from time import monotonic

from wqopt.errors import InputError
from wqopt.live.alarms import log
from wqopt.live.opcua.link import Link, LinkError, Reading, Sample, in_utc
from wqopt.live.opcua.login import USER
from wqopt.live.station import PINS, Station
from wqopt.live.tags import SWITCHES, Signal
from wqopt.support.durations import to_text
from wqopt.tables.status_codes import AT_LOW_LIMIT, LOCAL_OVERRIDE

_AGEING = ("chlorine", "level")
"""Some servers confirm a value only when it changes, and the other kinds may rightly stay the same for days."""
_TRUE_ZEROS = ("in_service", LOCAL_OVERRIDE), ("given", AT_LOW_LIMIT), ("flow", AT_LOW_LIMIT)
"""A booster that is forced out of service, and a pump that stands. An analyser at its low limit may be unplugged."""
_UNSTAMPED = "The server gives no ServerTimestamp with some readings, so only their status can show them to be stale."
_ON_TIME_S = 60


class ServerFeed:
    def __init__(self, station: Station, is_once: bool) -> None:
        self._station, self._live, self._is_once = station, station.live, is_once
        live = station.live
        self._inputs = [signal for signal in station.signals if signal.kind != "dose"]
        self._outputs = [signal for signal in station.signals if signal.kind == "dose" and live.write]
        inputs = [*filter(None, [live.clock]), *(signal.tag for signal in self._inputs)]  # the clock is read first
        self._link = Link(live, station.folder / PINS, inputs, [signal.tag for signal in self._outputs])
        self._last_look: tuple[datetime, float] | None = None
        """The server's time, and this machine's count of seconds then."""
        self._has_read = station.has_run_as_it_is
        self._unwritten: datetime | None = None
        """The last decision that did not reach the boosters."""
        self.mode = "Starting"
        if os.environ.get(USER) and not live.security:
            station.notes.append("The connection is neither signed nor encrypted. Set live.security.")

    def cycle(self) -> None:
        station, reading = self._station, self._reading()
        if (now := self._now(reading.samples)) is None:
            self._say_how_it_stands(is_fresh=True, is_current=False)
            return
        values = self._values(reading, now) if reading.samples else {}
        is_fresh = self._is_fresh(values)
        if due := self._due(now):
            if is_fresh:
                station.bad_values += sum(map(math.isnan, values.values()))
                station.decide(due, values, self._was_overruled(due))
            elif self._is_within_hold(now):
                station.follow_plan(due, values)
        is_current = self._is_current(now) and self._is_within_hold(now)
        self._say_how_it_stands(is_fresh and station.fresh_time == station.last_time, is_current)
        if self._live.write and is_current:
            self._unwritten = None if reading.samples and self._write() else station.last_time
            self.mode = "Stopped" if self._unwritten else self.mode

    @property
    def _interval_s(self) -> float:
        return self._station.controller.study.controller.interval

    def _is_within_hold(self, now: datetime) -> bool:
        """The last informed decision's own interval comes first."""
        since = self._station.fresh_time
        return since is not None and (now - since).total_seconds() < self._interval_s + self._live.hold

    def _reading(self) -> Reading:
        """It has no samples if there is no link."""
        try:
            if not self._has_read:
                self._link.check()
            reading = self._link.read()
        except (LinkError, InputError) as error:
            if self._is_once or (isinstance(error, InputError) and not self._has_read):
                raise
            self._station.alarms.set("link", str(error))
            return Reading({})
        self._station.alarms.set("link", None)
        self._has_read = True
        return reading

    def _now(self, samples: dict[str, Sample]) -> datetime | None:
        """By the clock's tag if there is one. While that cannot be read, time goes on from its last value."""
        if not self._live.clock:
            return datetime.now(UTC)
        sample = samples.get(self._live.clock)
        time = in_utc(sample.value) if sample and not sample.fault else None
        fault = sample and not time and f"The clock's tag {self._live.clock} {sample.fault or 'gives no time'}."
        self._station.alarms.set("clock", fault or None)
        if time and (self._last_look is None or time != self._last_look[0]):
            self._last_look = time, monotonic()
        return self._last_look and self._last_look[0] + timedelta(seconds=int(monotonic() - self._last_look[1]))

    def _values(self, reading: Reading, now: datetime) -> dict[str, float]:
        samples, clocks = reading.samples, (now, reading.server_time or now)
        faults = {signal.tag: self._fault(signal, samples[signal.tag], clocks) for signal in self._inputs}
        self._station.alarms.set("tags", {tag: f"Tag {tag} {fault}." for tag, fault in faults.items() if fault})
        return {
            signal.label: math.nan if faults[signal.tag] else signal.factor() * float(samples[signal.tag].value)
            for signal in self._inputs
        }

    def _fault(self, signal: Signal, sample: Sample, clocks: tuple[datetime, datetime]) -> str:
        if sample.value == 0 and (signal.kind, sample.status) in _TRUE_ZEROS:
            return ""
        if sample.fault:
            return sample.fault
        if not (isinstance(sample.value, Real) and math.isfinite(sample.value)):
            return "holds no number"
        if signal.kind in SWITCHES and sample.value not in (0, 1):
            return "is neither on nor off"
        if signal.kind in _AGEING and sample.confirmed is None and _UNSTAMPED not in self._station.notes:
            self._station.notes.append(_UNSTAMPED)
            log.info("Note: %s", _UNSTAMPED)
        if signal.kind in _AGEING and self._is_stale(sample, clocks):
            return f"has not been confirmed by the server for more than {to_text(self._live.max_age)}"
        return ""

    def _is_stale(self, sample: Sample, clocks: tuple[datetime, datetime]) -> bool:
        """A value that has not changed for long may still be right. A stamp may be by either of the clocks."""
        if sample.confirmed is None:
            return False
        stamps = sample.confirmed, sample.changed or sample.confirmed
        return min(abs((now - stamp).total_seconds()) for now in clocks for stamp in stamps) > self._live.max_age

    def _is_fresh(self, values: dict[str, float]) -> bool:
        """If any sensor is; or without sensors, any tag."""
        sensors = [signal for signal in self._inputs if signal.kind == "chlorine"]
        return any(math.isfinite(values.get(signal.label, math.nan)) for signal in sensors or self._inputs)

    def _due(self, now: datetime) -> datetime | None:
        """The time of the decision to be made now, if one is. It is the interval's start, unless that is long past."""
        station = self._station
        clock = station.start_clock(now)
        late_s = clock.seconds(now) % self._interval_s
        start = (now - timedelta(seconds=late_s)).replace(microsecond=0)
        is_behind = bool(station.last_time and now < station.last_time - timedelta(seconds=_ON_TIME_S))
        station.alarms.set("behind", "The clock is behind the last decision's time." if is_behind else None)
        if station.last_time is None or station.last_time < start:
            return start if late_s <= max(_ON_TIME_S, 2 * self._live.poll) else now.replace(microsecond=0)
        is_outdated = station.is_edited or not station.has_decided
        return now.replace(microsecond=0) if is_outdated and now.replace(microsecond=0) > station.last_time else None

    def _is_current(self, now: datetime) -> bool:
        """Whether the last doses were checked for this moment, under this study."""
        station = self._station
        if station.last_time is None or station.is_edited or not station.has_decided:
            return False
        return -_ON_TIME_S <= (now - station.last_time).total_seconds() < self._interval_s

    def _was_overruled(self, due: datetime) -> bool:
        last = self._station.last_time
        is_gap = last is not None and (due - last).total_seconds() > 1.5 * self._interval_s
        return self._live.write and (is_gap or last is None or self._unwritten == last)

    def _say_how_it_stands(self, is_fresh: bool, is_current: bool) -> None:
        station, hold = self._station, to_text(self._live.hold)
        stopped, holding, mode = "There is no advice.", "the last plan is followed", "Following the last plan"
        if self._live.write:
            stopped = "The heartbeat has stopped, so the PLC should fall back."
        if station.is_monitor:
            stopped, holding, mode = "The estimate is old.", "the estimate rests on the model alone", station.activity
        if not is_current:
            self.mode, alarm = "Stopped", {"stopped": ("" if is_fresh else "There are no usable readings. ") + stopped}
        elif not is_fresh:
            self.mode, alarm = mode, {"holding": f"There are no usable readings, so {holding}, for up to {hold}."}
        else:
            self.mode, alarm = station.activity, {}
        self._station.alarms.set("stale", alarm)

    def _write(self) -> bool:
        """Every time, since the PLC may have restarted. Return whether it took the doses and the heartbeat."""
        station = self._station
        try:
            faults = self._link.write({each.tag: station.doses[each.name] / each.factor() for each in self._outputs})
        except (LinkError, InputError) as error:
            station.alarms.set("link", str(error))
            return False
        station.alarms.set(
            "write", {tag: f"The heartbeat has stopped: tag {tag} {why}." for tag, why in faults.items()}
        )
        return not faults

    def close(self) -> None:
        self._link.close()
