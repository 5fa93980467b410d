"""A result's folder of files."""

import codecs
import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wqopt.errors import InputError
from wqopt.network.file import NetworkFile
from wqopt.network.loading import file_of
from wqopt.plant.truth import plant_file
from wqopt.results.record import FORMAT, Kind, Record
from wqopt.results.summary import Summary
from wqopt.results.trace import PREFIX, Trace
from wqopt.study.study import Study
from wqopt.support.atomic import MANIFEST
from wqopt.support.tables import read_series, read_table, write_series, write_table
from wqopt.support.textfiles import read_text, write_text

_SERIES = ("concentrations", "pipes", "ranges", "thm")


def write(result: Record, folder: Path) -> None:
    """The tables and the study: all that `read` needs but the summary."""
    for name in _SERIES:
        if (series := getattr(result, name)) is not None and series.shape[1]:
            write_series(series, folder / f"{name}.csv")
    write_table(result.nodes, folder / "nodes.csv")
    write_table(result.links, folder / "links.csv")
    write_study(result.study, folder, file_of(result.plant))
    if result.doses.shape[1]:
        write_table(_long_doses(result), folder / "doses.csv", index=False)
    if len(result.decisions):
        write_table(result.decisions, folder / "decisions.csv")
    if result.trace:
        result.trace.copy_to(folder)


def write_study(study: Study, folder: Path, plant: NetworkFile | None = None) -> None:
    """The study with copies of its networks, so that the folder reruns wherever it is moved."""
    file = file_of(study.network, study.encoding)
    _write_network(file, folder / "network.inp", study.encoding)
    changes: dict[str, Any] = {"network": "network.inp", "title": study.title or file.name}
    if study.plant.network:
        if plant is None or study.plant.disturbed:  # the study draws the errors again
            plant = NetworkFile.load(study.plant.network, study.encoding)
        _write_network(plant, folder / "plant.inp", study.encoding)
        changes["plant.network"] = "plant.inp"
    if study.plant.msx:
        write_text(folder / "plant.msx", read_text(Path(study.plant.msx)).text, "utf-8")
        changes["plant.msx"] = "plant.msx"
    portable = study.updated(changes).model_copy(update={"network": "network.inp"})
    (folder / "study.toml").write_text(portable.to_toml(), encoding="utf-8")


def _write_network(file: NetworkFile, path: Path, encoding: str | None) -> None:
    """In its own code page. If the study names another, a byte-order mark overrides that."""
    needs_mark = encoding and file.code_page == "utf-8" and codecs.lookup(encoding).name != "utf-8"
    write_text(path, file.text, "utf-8-sig" if needs_mark else file.code_page)


def _long_doses(result: Record) -> pd.DataFrame:
    times, boosters = result.doses.shape
    columns = {
        "time_s": np.repeat(result.doses.index, boosters),
        "booster": list(result.doses.columns) * times,
        "setting": result.doses.to_numpy().ravel(),
        "unit": result.summary["units"] * times,
        "mass_mg": result.mass_mg.to_numpy().ravel(),
    }
    return pd.DataFrame(columns)


def read(kind: type[Kind], folder: Path) -> Kind:
    if not (folder / MANIFEST).is_file():
        raise InputError(f"{folder} is not a wqopt result: it has no {MANIFEST}.")
    try:
        summary = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
        if summary["format"] > FORMAT:
            raise InputError(f"{folder} is in result format {summary['format']}, which needs a newer wqopt.")
        if summary["kind"] not in ("run", "simulation"):
            raise InputError(f"{folder} holds a {summary['kind']}, not one run.")
        return _read(kind, folder, summary)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"The result in {folder} is damaged: {type(error).__name__}: {error}") from None


def _read(kind: type[Kind], folder: Path, summary: Summary) -> Kind:
    series = {name: read_series(folder / f"{name}.csv") for name in _SERIES if f"{name}.csv" in summary["files"]}
    series.setdefault("pipes", series["concentrations"].iloc[:, :0])
    doses = mass = pd.DataFrame(index=pd.Index([], dtype=np.int64, name="time_s"))
    if boosters := summary["boosters"]:
        long = read_table(folder / "doses.csv", ("booster", "unit"))
        index = pd.Index(long["time_s"].to_numpy(np.int64)[:: len(boosters)], name="time_s")
        if list(long["booster"]) != boosters * len(index):
            raise ValueError("doses.csv does not have a row for each booster at each time, in order")
        doses, mass = (
            pd.DataFrame(long[name].to_numpy().reshape(len(index), -1), index, boosters)
            for name in ("setting", "mass_mg")
        )
    study = Study.load(folder / "study.toml")
    if not np.isclose(mass.to_numpy().sum(), summary["total_mg"], rtol=1e-6):
        raise ValueError("doses.csv does not add up to the summary's total")
    if len(series["concentrations"]) != 1 + round(summary["hours"] * 3600) // study.record_every:
        raise ValueError("concentrations.csv does not cover the summary's hours")
    return kind(
        study=study,
        summary=summary,
        doses=doses,
        mass_mg=mass,
        nodes=read_table(folder / "nodes.csv", ("node", "kind", "cause")).set_index("node"),
        links=read_table(folder / "links.csv", ("link", "start", "end")).set_index("link"),
        decisions=_decisions(folder, boosters) if "decisions.csv" in summary["files"] else pd.DataFrame(),
        trace=Trace(folder) if any(name.startswith(PREFIX) for name in summary["files"]) else None,
        folder=folder,
        plant=plant_file(study),
        **series,
    )


def _decisions(folder: Path, boosters: list[str]) -> pd.DataFrame:
    table = read_table(folder / "decisions.csv", ("status", *(f"reason_{name}" for name in boosters)))
    return table.astype({"time_s": np.int64}).set_index("time_s")
