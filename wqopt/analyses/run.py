"""`run` and `simulate`: a plant taken through a study, with a controller or without."""

from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from wqopt.analyses.result import Result, keep
from wqopt.control.assembly import Assembly
from wqopt.control.controller import Controller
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
    study = with_network_read(study)
    controller, plant = Controller(study, formulation), Plant(study)
    return close_loop(controller, plant, Undosed(plant, study), destination, progress)


def close_loop(
    controller: Controller, plant: Plant, undosed: Undosed, destination: Destination | None, progress: Progress | None
) -> Result:
    recording, model = Recording(controller.parts, plant, undosed), controller.parts.network
    modelled = {*model.tank_ids}, {*model.link_ids}

    def interval(start_s: float, end_s: float) -> None:
        doses = controller.step(start_s, plant.read(), **_modelled(plant.telemetry(), modelled))
        recording.add(start_s, doses, plant.advance(doses, end_s))

    def result(stopped: str | None) -> Result:
        return recording.record(Result, controller.summary(), stopped)

    return _drive(controller.parts, controller.study.controller.interval, interval, result, destination, progress)


def _modelled(telemetry: dict[str, dict[str, float]], ids: tuple[set[str], set[str]]) -> dict[str, Any]:
    """A plant with a file of its own may have tanks and links that the model lacks."""
    tanks, links = ids
    known = {"levels_m": tanks, "is_open": links, "flows_l_per_s": links}
    return {
        signal: {name: value for name, value in values.items() if name in known.get(signal, values)}
        for signal, values in telemetry.items()
    }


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
    plant = Plant(parts.study.updated({"plant": {"simulator": "model", "step": f"{observed_s} s"}}))
    recording = Recording(parts, plant)

    def interval(start_s: float, end_s: float) -> None:
        recording.add(start_s, {}, plant.advance({}, end_s))

    def result(stopped: str | None) -> Result:
        return recording.record(Result, None, stopped)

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
    parts.check_length(min(interval_s, parts.study.plant.step))
    done_s = 0.0
    try:
        with deferred_interrupts() as interrupts:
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
                keep(partial, destination, in_haste=isinstance(error, KeyboardInterrupt))
        raise
    finished = result(None)
    if destination:
        keep(finished, destination, in_haste=bool(interrupts))
    return finished
