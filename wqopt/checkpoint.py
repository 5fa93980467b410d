"""A controller's state in one file: a zip of numpy arrays and JSON, with nothing pickled."""

import json
import zipfile
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wqopt.arrays import Floats
from wqopt.assembly import Assembly, Cells, model_file
from wqopt.atomic import replacing
from wqopt.control.log import Log
from wqopt.control.outlook import Outlook
from wqopt.control.plan import Plan
from wqopt.control.screening import Screen
from wqopt.errors import InputError
from wqopt.network.file import NetworkFile
from wqopt.study import Study
from wqopt.transport.layout import MOVING
from wqopt.transport.model import State

FORMAT = 1
_ESTIMATES = ("log_decay", "variance", "planning_decay")


class Memory(NamedTuple):
    """The parts of a controller that change as it runs."""

    name: str
    outlook: Outlook
    log: Log
    plan: Plan
    applied: Floats


class Saved(NamedTuple):
    study: Study
    forecast: NetworkFile
    cells: Cells
    plan: Plan
    applied: Floats
    values: dict[str, Any]
    arrays: dict[str, Any]


def write(path: Path, parts: Assembly, memory: Memory) -> None:
    if not path.parent.is_dir():
        raise InputError(f"Cannot save {path}: there is no folder {path.parent}.")
    if path.exists() and not _is_checkpoint(path):
        raise InputError(f"{path} exists and is not a checkpoint, so it was left alone.")
    estimator, forecast = memory.outlook.estimator, memory.outlook.forecasts[0]
    values = {
        "format": FORMAT,
        "name": memory.name,
        "study": parts.study.model_dump(exclude={"network"}, exclude_none=True),
        "network": [parts.file.name, parts.file.text],
        "forecast": None
        if forecast.run.file.text == parts.file.text
        else [forecast.run.file.name, forecast.run.file.text],
        "forecast_start_s": forecast.start_s,
        "time_s": estimator.state.time_s,
        "estimates": {name: getattr(estimator, name) for name in _ESTIMATES},
        "screens": [asdict(screen) for screen in estimator.screens],
        "log": asdict(memory.log) | {"seconds": list(memory.log.seconds)},
    }
    arrays = {
        "values": np.frombuffer(json.dumps(values).encode(), np.uint8),
        "cells": parts.transport.layout.links["cells"],
        "guard_cells": memory.outlook.guard.layout.links["cells"],
        "block_s": memory.plan.block_s,
        "plan": memory.plan.doses,
        "applied": memory.applied,
        "offsets": estimator.offsets,
    }
    for i, state in enumerate(memory.outlook.states):
        arrays |= _state_arrays(i, state)
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez(file, **arrays)


def _state_arrays(i: int, state: State) -> dict[str, Any]:
    """Views, by name, of what a state carries."""
    moving = {f"{i}.{table}.{name}": getattr(state, table)[name] for table, names in MOVING.items() for name in names}
    return {f"{i}.x": state.x, **moving}


def _is_checkpoint(path: Path) -> bool:
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        return "values.npy" in archive.namelist()


def read(path: Path) -> Saved:
    try:
        with path.open("rb") as file, np.load(file) as archive:
            arrays = dict(archive)
        values = json.loads(arrays["values"].tobytes())
    except FileNotFoundError:
        raise InputError(f"There is no checkpoint {path}.") from None
    except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile):
        raise InputError(f"{path} is not a wqopt checkpoint, or it is damaged.") from None
    if values["format"] > FORMAT:
        raise InputError(f"{path} is in checkpoint format {values['format']}, which needs a newer wqopt.")
    network = NetworkFile(*values["network"])
    forecast = (
        replace(network, name=values["forecast"][0], text=values["forecast"][1]) if values["forecast"] else network
    )
    study, plan = Study(network=network, **values["study"]), Plan(arrays["block_s"], arrays["plan"])
    cells = Cells(arrays["cells"].astype(np.int64), arrays["guard_cells"].astype(np.int64))
    return Saved(study, forecast, cells, plan, arrays["applied"], values, arrays)


def restore(saved: Saved, outlook: Outlook, log: Log) -> None:
    """Fill a new controller's outlook and log."""
    values, estimator = saved.values, outlook.estimator
    for i, state in enumerate(outlook.states):
        state.time_s = values["time_s"]
        for name, view in _state_arrays(i, state).items():
            view[:] = saved.arrays[name]
    file = model_file(saved.study, saved.forecast)
    outlook.forecasts = outlook.open_forecasts(file, values["forecast_start_s"], values["time_s"])
    vars(estimator).update(values["estimates"])
    estimator.offsets, estimator.screens = saved.arrays["offsets"], [Screen(**each) for each in values["screens"]]
    log.seconds.extend(values["log"]["seconds"])
    vars(log).update(values["log"], seconds=log.seconds, highest=tuple(values["log"]["highest"]))
