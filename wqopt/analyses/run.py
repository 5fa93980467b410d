"""`run` and `simulate`: a plant taken through a study, with a controller or without."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path

import numpy as np

from wqopt.analyses.loops import Loop, loop_for
from wqopt.analyses.result import Result, keep
from wqopt.analyses.settling import settled
from wqopt.control.assembly import Assembly
from wqopt.control.policies.methods import Method
from wqopt.errors import InputError
from wqopt.modeling.solvers import NO_SOLVER
from wqopt.network.loading import with_network_read
from wqopt.plant.plant import Plant
from wqopt.reports.wording import total_failure
from wqopt.results.recording import Recording, dose_units
from wqopt.results.schedule import Checked, can_be_checked
from wqopt.results.sidework import HelpedSidework, Plan, Sidework
from wqopt.study.study import Study, as_study
from wqopt.support import limits
from wqopt.support.atomic import Destination
from wqopt.support.durations import HOUR_S, clock
from wqopt.support.helper import Helper, has_spare_core
from wqopt.support.interrupts import deferred_interrupts
from wqopt.support.progress import Progress
from wqopt.transport.layout import is_small

_SLOW_UPDATES = 1e9


def run(
    study: Study | str | Path,
    formulation: Method | None = None,
    *,
    out: str | Path | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    trace: bool = False,
) -> Result:
    """Run the controller against the plant, and save the result in `out` if that is given.

    With `trace`, each decision's Horizon and Solution are kept too.

    If Ctrl-C or a failure ends the run, the finished part is saved, and is the exception's `partial`.
    """
    study = as_study(study)
    destination = None if out is None else Destination(out, overwrite)
    study = settled(study)
    loop = loop_for(study, formulation)
    if trace and (summary := loop.summary())["backend"] == NO_SOLVER:
        raise InputError(f"{summary['formulation']} is a baseline or a policy, so it has no horizons to trace.")
    parts, plant = loop.parts, Plant(loop.parts.study)
    if is_small(parts.network) or not has_spare_core():
        return run_loop(loop, plant, Sidework(plant, study), destination, progress, trace)
    _check_size(parts, loop.interval_at)
    plan = _plan(loop) if destination and can_be_checked(study) else None
    with closing(Helper()) as helper:
        sidework = HelpedSidework(helper, plant, parts.study, parts.duration_s, plan)
        return run_loop(loop, plant, sidework, destination, progress, trace)


def _plan(loop: Loop) -> Plan:
    parts = loop.parts
    time_s = np.array([0.0, *interval_ends(parts.duration_s, loop.interval_at)])
    return Plan(dose_units(parts), time_s, parts.counted_from_s if parts.study.warm_up else 0.0)


def run_loop(
    loop: Loop,
    plant: Plant,
    sidework: Sidework,
    destination: Destination | None,
    progress: Progress | None,
    trace: bool = False,
) -> Result:
    recording = Recording(loop.parts, plant, sidework, trace)

    def interval(start_s: float, end_s: float) -> None:
        recording.add(start_s, *loop.advance(plant, start_s, end_s))
        if decided := loop.last_decision:
            recording.add_decision(decided)

    def result(stopped: str | None) -> Result:
        record = recording.record(Result, loop.summary(), stopped)
        if failure := total_failure(record):
            warnings.warn(failure, RuntimeWarning, stacklevel=2)
        return record

    return _drive(loop.parts, loop.interval_at, interval, result, destination, progress, sidework.schedule)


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
    study = settled(study) if study.settle else with_network_read(study)
    parts = Assembly(study.updated({"boosters": [], "sensors": []}))
    observed_s = max(60, int(study.model.step or 300)) if study.model.scheme == "parcel" else 60
    own = {"simulator": "model", "step": f"{observed_s} s"}
    limit = study.band.thm_ug_per_l if parts.limits_thm else None  # it may be for a plant with another chemistry
    plant = Plant(parts.study.updated({"plant": own, "band.thm_ug_per_l": limit}))
    recording = Recording(parts, plant)

    def interval(start_s: float, end_s: float) -> None:
        recording.add(start_s, {}, plant.advance({}, end_s))

    def result(stopped: str | None) -> Result:
        return recording.record(Result, None, stopped)

    is_slow = parts.steps_in(HOUR_S) * parts.transport.size > _SLOW_UPDATES  # a signal waits for the interval's end
    return _drive(parts, lambda _: observed_s if is_slow else HOUR_S, interval, result, destination, progress)


def _check_size(parts: Assembly, interval_at: Callable[[float], float]) -> None:
    values = parts.duration_s / parts.study.record_every * len(parts.network.node_ids)
    limits.check("recorded values", values, limits.RESULT_VALUES, "Use a longer record_every, or a shorter duration.")
    parts.check_length(min(interval_at(parts.duration_s), parts.study.plant.step))


def interval_ends(duration_s: float, interval_at: Callable[[float], float]) -> Iterator[float]:
    end_s = 0.0
    while end_s < duration_s:
        end_s = min(end_s + interval_at(end_s), duration_s)
        yield end_s


def _drive(
    parts: Assembly,
    interval_at: Callable[[float], float],
    interval: Callable[[float, float], None],
    result: Callable[[str | None], Result],
    destination: Destination | None,
    progress: Progress | None,
    checked: Callable[[], Checked | None] = lambda: None,
) -> Result:
    _check_size(parts, interval_at)
    done_s = 0.0
    try:
        with deferred_interrupts() as interrupts:
            for end_s in interval_ends(parts.duration_s, interval_at):
                interval(done_s, end_s)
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
                keep(partial, destination, in_haste=isinstance(error, KeyboardInterrupt))
        raise
    finished = result(None)
    if destination:
        keep(finished, destination, bool(interrupts), checked)
    return finished
