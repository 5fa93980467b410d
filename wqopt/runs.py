"""The closed loop, and the other things to do with a study."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from wqopt import limits
from wqopt.assembly import Assembly, as_study
from wqopt.atomic import Destination
from wqopt.controller import Controller
from wqopt.durations import HOUR_S, clock, moment
from wqopt.errors import WqoptError
from wqopt.modeling.formulation import Formulation
from wqopt.modeling.horizon import Horizon
from wqopt.plant import Plant
from wqopt.recording import Recording
from wqopt.results.result import Result
from wqopt.results.storage import keep
from wqopt.study import Study
from wqopt.transport.statespace import StateSpace

Progress = Callable[[float], None]
"""Called with the share of the work that is done."""


def run(
    study: Study | str | Path,
    formulation: Formulation | str | None = None,
    *,
    out: str | Path | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Result:
    """Run the controller against the plant, and save the result in `out` if that is given.

    If Ctrl-C or a failure ends the run, the finished part is saved, and is the exception's `partial`.
    """
    study = as_study(study)
    destination = None if out is None else Destination(out, overwrite)
    controller = Controller(study, formulation)
    plant, undosed = Plant(study), Plant(study)
    recording = Recording(controller._parts, plant)

    def interval(start_s: float, end_s: float) -> None:
        doses = controller.step(start_s, plant.read())
        recording.add(start_s, doses, plant.advance(doses, end_s), undosed.advance({}, end_s))

    def result(stopped: str | None) -> Result:
        return recording.result(controller.summary(), stopped)

    return _drive(controller._parts, study.controller.interval, interval, result, destination, progress)


def simulate(
    study: Study | str | Path,
    *,
    out: str | Path | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Result:
    """Run wqopt's own model without dosing."""
    study = as_study(study)
    destination = None if out is None else Destination(out, overwrite)
    parts = Assembly(study.updated({"boosters": [], "sensors": []}))
    observed_s = max(60, int(study.model.step or 300)) if study.model.scheme == "parcel" else 60
    plant = Plant(parts.study.updated({"plant": {"simulator": "model", "step": f"{observed_s} s"}}))
    recording = Recording(parts, plant)

    def interval(start_s: float, end_s: float) -> None:
        seen = plant.advance({}, end_s)
        recording.add(start_s, {}, seen, seen)

    def result(stopped: str | None) -> Result:
        return recording.result({"kind": "simulation", "assumptions": parts.notes, "warnings": []}, stopped)

    return _drive(parts, HOUR_S, interval, result, destination, progress)


def _drive(
    parts: Assembly,
    interval_s: float,
    interval: Callable[[float, float], None],
    result: Callable[[str | None], Result],
    destination: Destination | None,
    progress: Progress | None,
) -> Result:
    values = parts.duration_s / parts.study.record_every * len(parts.network.node_ids)
    limits.check("recorded values", values, limits.RESULT_VALUES, "Use a longer record_every, or a shorter duration.")
    done_s = 0.0
    try:
        with _deferred_interrupts() as interrupts:
            for start_s, end_s in pairwise([*np.arange(0, parts.duration_s, interval_s).tolist(), parts.duration_s]):
                interval(start_s, end_s)
                done_s = end_s
                if progress:
                    progress(done_s / parts.duration_s)
                if interrupts and done_s < parts.duration_s:
                    raise KeyboardInterrupt
    except (Exception, KeyboardInterrupt) as error:
        if done_s:
            cause = "interrupted" if isinstance(error, KeyboardInterrupt) else str(error) or type(error).__name__
            partial = result(f"The run stopped at {clock(done_s)} of {clock(parts.duration_s)}: {cause}")
            error.partial = partial  # type: ignore[union-attr]
            if destination:
                keep(partial, destination)
        raise
    finished = result(None)
    if destination:
        keep(finished, destination)
    return finished


@contextmanager
def _deferred_interrupts() -> Iterator[list[int]]:
    """Let the first Ctrl-C, or request to terminate, wait for the end of an interval. A second one does not."""
    received: list[int] = []

    def note(number: int, _: Any) -> None:
        if received:
            raise KeyboardInterrupt
        received.append(number)

    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, note) for number in numbers}
    try:
        yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)


def state_space(study: Study | str | Path) -> StateSpace:
    """The study's model as labelled matrices. Its outputs are the study's: by default, all junctions."""
    parts = Assembly(as_study(study))
    hydraulics = parts.forecast.window(0, parts.duration_s)
    if hydraulics.end_s < parts.duration_s:
        raise WqoptError(f"{parts.network.name}: {parts.forecast.run.stopped}. Use a shorter duration.")
    return StateSpace(parts.transport, hydraulics, parts.duration_s, parts.outputs.states)


def horizon(study: Study | str | Path, at: Any = 0) -> Horizon:
    """One decision's data, at a time such as "6 h", with no dosing before it."""
    study, now = as_study(study), moment(at)

    def decision(with_scenarios: bool) -> Horizon:
        return Assembly(study).outlook(with_scenarios).undosed_horizon(now)

    return replace(decision(False), _scenarios=lambda: decision(True).scenarios)
