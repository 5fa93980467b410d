"""`run` and `simulate`: a plant taken through a study, with a controller or without."""

from collections.abc import Callable
from pathlib import Path

from wqopt.analyses.loops import Loop, loop_for
from wqopt.analyses.result import Result, keep
from wqopt.analyses.settling import settled
from wqopt.control.assembly import Assembly
from wqopt.modeling.formulation import Formulation
from wqopt.network.loading import with_network_read
from wqopt.plant.plant import Plant
from wqopt.results.recording import Recording
from wqopt.results.undosed import Undosed
from wqopt.study.study import Study, as_study
from wqopt.support import limits
from wqopt.support.atomic import Destination
from wqopt.support.durations import HOUR_S, clock
from wqopt.support.interrupts import deferred_interrupts
from wqopt.support.progress import Progress

_SLOW_UPDATES = 1e9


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
    study = settled(study)
    loop = loop_for(study, formulation)
    plant = Plant(loop.parts.study)
    return run_loop(loop, plant, Undosed(plant, study), destination, progress)


def run_loop(
    loop: Loop, plant: Plant, undosed: Undosed, destination: Destination | None, progress: Progress | None
) -> Result:
    recording = Recording(loop.parts, plant, undosed)

    def interval(start_s: float, end_s: float) -> None:
        recording.add(start_s, *loop.advance(plant, start_s, end_s))

    def result(stopped: str | None) -> Result:
        return recording.record(Result, loop.summary(), stopped)

    return _drive(loop.parts, loop.interval_at, interval, result, destination, progress)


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
    parts = Assembly(with_network_read(study).updated({"boosters": [], "sensors": []}))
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


def _drive(
    parts: Assembly,
    interval_at: Callable[[float], float],
    interval: Callable[[float, float], None],
    result: Callable[[str | None], Result],
    destination: Destination | None,
    progress: Progress | None,
) -> Result:
    values = parts.duration_s / parts.study.record_every * len(parts.network.node_ids)
    limits.check("recorded values", values, limits.RESULT_VALUES, "Use a longer record_every, or a shorter duration.")
    parts.check_length(min(interval_at(parts.duration_s), parts.study.plant.step))
    done_s = 0.0
    try:
        with deferred_interrupts() as interrupts:
            while done_s < parts.duration_s:
                end_s = min(done_s + interval_at(done_s), parts.duration_s)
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
        keep(finished, destination, in_haste=bool(interrupts))
    return finished
