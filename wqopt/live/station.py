"""The controller on the wall clock, with all that must outlast a restart."""

import math
from collections import deque
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

from wqopt.control.loop import ControllerSummary
from wqopt.control.unattended import UnattendedLoop
from wqopt.errors import InputError
from wqopt.live import alarms, commissioning, ledger, state_file, tags
from wqopt.live.alarms import Alarms, log
from wqopt.live.state_file import STATE
from wqopt.live.wall_clock import WallClock
from wqopt.study.study import Study
from wqopt.support.durations import DAY_S, WEEK_S

FORMAT = 1
DOSES, PINS = "doses.csv", "tags.json"
_LONGEST_GAP_S = 400 * DAY_S
_HISTORY = 96


class Station:
    def __init__(self, study: Study, folder: Path) -> None:
        self.live, self.folder = study.live, folder
        self.clock: WallClock | None = None
        self.last_time = ledger.last_time(folder / DOSES)
        """Of the last decision."""
        self.fresh_time: datetime | None = None
        """Of the last one that had data."""
        self.doses: dict[str, float] = {}
        self.day_first, self.bad_values = study.live.day_first, 0
        self.history: deque[list[Any]] = deque(maxlen=_HISTORY)
        """The time, the readings and the estimates of the latest decisions."""
        self.widths: deque[list[Any]] = deque(maxlen=_HISTORY)
        """The time of the same decisions, and the half width of each reading's interval."""
        self.source_read = ""
        """What was last read from an export, and how."""
        self.alarms = Alarms()
        self._out_of_service: list[str] = []
        self._given: dict[str, float] = {}
        self._unrecorded: list[ledger.Row] = []
        self.is_edited = False
        """Whether the last doses were decided under another study."""
        if tree := state_file.read(folder):
            self._resume(study, tree)
        else:
            self.controller = UnattendedLoop(study)
        self.signals = commissioning.checked_signals(self.controller.parts)
        self.notes = [*self.controller.parts.network.notes, *commissioning.notes(self.controller.parts, self.signals)]
        if not (folder / DOSES).exists() and len({row[0] for row in self._unrecorded}) == 1:
            self._unrecorded = []  # they went with the file, when it was archived
        self._record()

    def _resume(self, study: Study, tree: dict[str, Any]) -> None:
        path, saved = self.folder / STATE, tree.get("live")
        remedy = f"To start afresh, move that file and {DOSES} away."
        if not saved or saved["format"] > FORMAT:
            raise InputError(f"{path} is not from this or an earlier `wqopt live`. {remedy}")
        clock = WallClock.restored(saved["clock"])
        if clock.zone != self.live.timezone:
            raise InputError(f"{path} was kept in the time zone {clock.zone}, not {self.live.timezone}. {remedy}")
        self.controller, dropped = UnattendedLoop.resumed(tree, study, path)
        if dropped is not None:
            log.info("The study or its network has changed. Learnt anew: %s.", ", ".join(dropped) or "nothing")
        self.is_edited, boosters = dropped is not None, self.controller.units
        self.clock = clock.refitted(self.controller.parts.network.start_clock_s, self.live.weekday)
        self.last_time, self.fresh_time = (
            saved[key] and datetime.fromisoformat(saved[key]) for key in ("last_time", "fresh_time")
        )
        self.doses = {name: dose for name, dose in saved["doses"].items() if name in boosters and not self.is_edited}
        self.day_first = saved["day_first"] if self.day_first is None else self.day_first
        self.bad_values, self.alarms = saved["bad_values"], Alarms(saved["alarms"])
        self.history.extend(saved["history"])
        self.widths.extend(saved.get("widths", ()))
        watched = {tag.in_service for tag in self.live.tags.values()}
        self._out_of_service = [name for name in saved["out_of_service"] if name in boosters and name in watched]
        self._given, self._unrecorded = saved["given"], [tuple(row) for row in saved["unrecorded"]]

    @property
    def is_monitor(self) -> bool:
        """Without boosters it only estimates, and warns."""
        return not self.controller.study.boosters

    @property
    def has_decided(self) -> bool:
        """Whether there is something to show: doses, or a monitor's estimate."""
        return bool(self.history if self.is_monitor else self.doses)

    @property
    def activity(self) -> str:
        return "Monitoring" if self.is_monitor else "Writing" if self.live.write else "Advising"

    @property
    def has_run_as_it_is(self) -> bool:
        """If so, a source that fails at the start has a passing fault, as after a power cut."""
        return self.clock is not None and not self.is_edited

    def start_clock(self, first: datetime) -> WallClock:
        start_clock_s = self.controller.parts.network.start_clock_s
        if self.clock is None:
            self.clock = WallClock.starting_by(first, self.live.timezone or "", start_clock_s, self.live.weekday)
            log.info("The network file's time 0 is %s.", self.clock.local(0).isoformat())
        return self.clock

    def decide(self, time: datetime, values: Mapping[str, float], was_overruled: bool = False) -> None:
        """`values` are by the signals' labels. If it `was_overruled`, the boosters did not follow the last doses."""
        controller, arguments = self.controller, tags.arguments(self.signals, values)
        time_s = self._catch_up(time)
        self._note_service(values)
        self._given |= {name: dose for name, dose in arguments.get("given", {}).items() if dose >= 0}
        if was_overruled or not self.live.followed:
            controller.overrule(self._given)
        before = controller.summary()
        doses = controller.step(time_s, **arguments, out_of_service=self._out_of_service)
        readings = arguments.get("readings", {})
        after = controller.summary()
        found = alarms.of_decision(before, after, controller.study)
        self.alarms.set(
            "decision", found | {name: f"Booster {name} is out of service." for name in self._out_of_service}
        )
        if self._was_informed(before, after, values):
            self.fresh_time = time
        self._commit(time, time_s, doses, readings)

    def follow_plan(self, time: datetime, values: Mapping[str, float]) -> None:
        """Of the `values`, only which boosters are in service counts."""
        time_s = self._catch_up(time)
        self._note_service(values)
        self.alarms.set("decision", {name: f"Booster {name} is out of service." for name in self._out_of_service})
        self._commit(time, time_s, self.controller.follow_plan(time_s, self._out_of_service), {})

    @staticmethod
    def _was_informed(before: ControllerSummary, after: ControllerSummary, values: Mapping[str, float]) -> bool:
        """By a sensor that is not faulty; or without sensors, by any tag."""
        if not after["sensors"]:
            return any(map(math.isfinite, values.values()))
        pairs = ((sensor, before["sensors"][name]) for name, sensor in after["sensors"].items())
        return any(
            now["used"] > was["used"] or (now["ignored"] > was["ignored"] and not now["fault"]) for now, was in pairs
        )

    def _note_service(self, values: Mapping[str, float]) -> None:
        """A booster stays as it was last known to be."""
        known = {each.name: values.get(each.label) for each in self.signals if each.kind == "in_service"}
        kept = [name for name in self._out_of_service if known.get(name) != 1]
        self._out_of_service = list(dict.fromkeys([*kept, *(name for name, state in known.items() if state == 0)]))

    def _catch_up(self, time: datetime) -> float:
        """Cross a long gap a week at a time, and keep the patterns on local time. Return the controller's time."""
        clock, controller = self.start_clock(time), self.controller
        time_s = clock.seconds(time)
        if time_s - controller.time_s > _LONGEST_GAP_S:
            raise InputError(f"{time.isoformat()} is more than 400 days after the last decision. Is that date right?")
        while True:
            next_s = min(time_s, controller.time_s + WEEK_S)
            shift_s = min(clock.shift_s(next_s), controller.time_s)  # the file has no time before its start
            # A forecast that is at most a week old is restored exactly, so a restart changes no dose.
            if shift_s != controller.clock_shift_s or next_s // WEEK_S > controller.time_s // WEEK_S:
                controller.shift_clock(shift_s)
            if next_s == time_s:
                return time_s
            controller.coast(next_s)

    def _commit(self, time: datetime, time_s: float, doses: dict[str, float], readings: Mapping[str, float]) -> None:
        """A decision counts once it is in the checkpoint. Only then does it reach doses.csv, or a booster."""
        stamp, units = self.start_clock(time).local(time_s).isoformat(), self.controller.units
        self._unrecorded += [(stamp, name, dose, units[name]) for name, dose in doses.items()]
        self.last_time, self.doses, self.is_edited = time, doses, False
        read = {name: value for name, value in readings.items() if math.isfinite(value)}
        self.history.append([time_s, read, {name: round(value, 4) for name, value in self.controller.expected.items()}])
        self.widths.append([time_s, {name: round(value, 4) for name, value in self.controller.reading_widths.items()}])
        self.alarms.set("state", state_file.write(self.folder, self.controller.saved() | {"live": self._saved()}))
        self._record()

    def _record(self) -> None:
        if self.is_monitor and not self._unrecorded:
            return
        try:
            ledger.append(self.folder / DOSES, self._unrecorded)
            self._unrecorded = []
            self.alarms.set("ledger", None)
        except OSError as error:
            self.alarms.set("ledger", f"{DOSES} cannot be written ({error.strerror}). Its rows are kept until it can.")

    def _saved(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "clock": self.clock and self.clock.saved(),
            "last_time": self.last_time and self.last_time.isoformat(),
            "fresh_time": self.fresh_time and self.fresh_time.isoformat(),
            "doses": self.doses,
            "day_first": self.day_first,
            "bad_values": self.bad_values,
            "alarms": self.alarms.saved(),
            "history": list(self.history),
            "widths": list(self.widths),
            "out_of_service": self._out_of_service,
            "given": self._given,
            "unrecorded": self._unrecorded,
        }
