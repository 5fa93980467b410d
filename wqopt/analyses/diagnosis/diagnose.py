"""`wqopt diagnose`: from a network without boosters to where its residual is low, why, and what would help."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from wqopt.analyses.diagnosis import what_if
from wqopt.analyses.diagnosis.what_if import WhatIf
from wqopt.analyses.result import Result
from wqopt.analyses.run import simulate
from wqopt.analyses.settling import settled
from wqopt.errors import WqoptError
from wqopt.reports import causes, wording
from wqopt.results import storage
from wqopt.results.causes import explain
from wqopt.results.record import FORMAT
from wqopt.study.study import Study, as_study
from wqopt.support.atomic import Destination, add_extra, publish
from wqopt.support.progress import Progress
from wqopt.support.tables import write_table

_OF_THE_SIMULATION = ("title", "wqopt", "hours", "counted_from_hour", "in_band_percent", "highest_mg_per_l", "settled")


@dataclass(eq=False, repr=False)
class Diagnosis:
    study: Study
    summary: dict[str, Any]
    simulation: Result
    """Of the network as it is."""
    folder: Path | None = None

    @property
    def nodes(self) -> pd.DataFrame:
        """Each node's measures, its mean water age, and the last tank and the source of most of its low water."""
        return self.simulation.nodes.drop(columns=["reached", "cause", "undosed_in_band_percent"])

    @property
    def findings(self) -> list[str]:
        return [wording.verdict(self.simulation), *causes.sentences(self.simulation.summary["causes"])]

    def shown(self) -> pd.DataFrame:
        """The network as it is, with each remedy, and in each season."""
        from wqopt.reports.diagnosis import shown

        return shown([self.summary["as_it_is"], *self.summary["remedies"], *self.summary["seasons"]])

    def __repr__(self) -> str:
        return "\n".join([*self.findings, self.shown().to_string(index=False)])

    def save(self, folder: str | Path, overwrite: bool = False) -> Path:
        return self.keep(Destination(folder, overwrite))

    def keep(self, destination: Destination) -> Path:
        def write_core(folder: Path) -> dict[str, Any]:
            write_table(self.nodes, folder / "nodes.csv")
            storage.write_study(self.study, folder)
            return self.summary

        def write_report(path: Path) -> None:
            from wqopt.reports.diagnosis import page

            path.write_text(page(self.summary, self.simulation), encoding="utf-8")

        self.folder = publish(destination, write_core, ["report.html"])
        add_extra(self.folder, self.summary, "report.html", write_report)
        return self.folder


def diagnose(
    study: Study | str | Path,
    *,
    out: str | Path | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Diagnosis:
    """Find where and why the residual is low without boosters, and simulate what would help.

    Without a duration, it goes on until the starting values no longer matter. If Ctrl-C or a failure ends the trials,
    the finished part is saved, and is the exception's `partial`.
    """
    study, progress = as_study(study), progress or (lambda _: None)
    destination = None if out is None else Destination(out, overwrite)
    undosed = _undosed(study)
    ready = settled(undosed)
    diagnosis = _as_it_is(study, simulate(ready, progress=lambda share: progress(0.05 * share)))
    try:
        _add_trials(diagnosis, undosed, ready, progress)
    except (Exception, KeyboardInterrupt) as error:
        diagnosis.summary["partial"] = True
        cause = "interrupted" if isinstance(error, KeyboardInterrupt) else str(error) or type(error).__name__
        diagnosis.summary["warnings"].insert(0, f"The trials of remedies and seasons did not finish: {cause}")
        error.partial = diagnosis  # type: ignore[union-attr]
        raise
    finally:
        if destination:
            diagnosis.keep(destination)
    return diagnosis


def _undosed(study: Study) -> Study:
    """The model alone is diagnosed, so what the study says of its equipment and its plant is left out."""
    settle = True if study.settle is None and not study.duration else study.settle
    return study.updated({"boosters": [], "sensors": None, "plant": {}, "settle": settle})


def _as_it_is(study: Study, simulation: Result) -> Diagnosis:
    explanation, measures = explain(simulation), dict[str, Any](simulation.summary)
    simulation.summary["causes"] = explanation.causes
    simulation.nodes = simulation.nodes.join(explanation.nodes).assign(cause="")
    notes, warnings = wording.assumptions(simulation), list(simulation.summary["warnings"])
    if study.boosters:
        notes.append("The study's boosters were taken to be off. The report of `wqopt run` gives the causes with them.")
    starting = 1 - sum(explanation.causes["sources"].values())
    if explanation.causes["low_age_h"] is not None and starting > causes.STARTING_WATER:
        notes.append(
            f"Of the low water, {starting:.0%} was in the network at the start. It is counted as new then, so the "
            "ages are understated. A longer duration and warm_up give truer ones."
        )
    summary = {
        "format": FORMAT,
        "kind": "diagnosis",
        "partial": False,
        **{key: measures[key] for key in _OF_THE_SIMULATION},
        **explanation.causes,
        "as_it_is": what_if.outcome("As it is", simulation, 0.0)._asdict(),
        "remedies": [],
        "seasons": [],
        "assumptions": notes,
        "warnings": warnings,
    }
    return Diagnosis(study, summary, simulation)


def _add_trials(diagnosis: Diagnosis, undosed: Study, ready: Study, progress: Progress) -> None:
    """The quickest first. Remedies are simulated over the same days as the network as it is."""
    summary, notes = diagnosis.summary, diagnosis.summary["assumptions"]

    def add(key: str, rows: list[WhatIf]) -> None:
        summary[key] += [row._asdict() for row in rows]

    progress(0.1)
    add("seasons", what_if.seasons(undosed, notes))
    progress(0.2)
    if not diagnosis.simulation.nodes["below_m3"].any():
        return
    add("remedies", what_if.stronger_supply(ready, diagnosis.simulation, notes))
    if undosed.diagnosis.tries_a_booster:
        try:
            add("remedies", what_if.best_booster(ready, notes, lambda share: progress(0.25 + 0.75 * share)))
        except WqoptError as error:
            summary["warnings"].append(f"A booster could not be tried: {error}")
