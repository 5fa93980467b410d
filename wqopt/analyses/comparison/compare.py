"""Formulations and baselines side by side."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from wqopt.analyses.result import Result, add_extras, write_core
from wqopt.analyses.run import Progress, close_loop
from wqopt.control.controller import Controller
from wqopt.errors import InputError
from wqopt.modeling import registry
from wqopt.modeling.formulation import Formulation
from wqopt.network.loading import with_network_read
from wqopt.plant.plant import Plant
from wqopt.reports import comparison as views
from wqopt.results.record import FORMAT
from wqopt.results.undosed import Undosed
from wqopt.study.study import Study, as_study
from wqopt.support.atomic import Destination, add_extra, publish, write_summary
from wqopt.support.tables import write_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

USUAL = ("condensed-qp", "unconstrained-qp", "analytical-law", "setpoint", "constant", "none")


@dataclass(eq=False, repr=False)
class Comparison:
    results: dict[str, Result]
    partial: bool = False
    folder: Path | None = None
    warnings: list[str] = field(default_factory=list)
    """About saving it. Each run's own are in its summary."""

    @property
    def table(self) -> pd.DataFrame:
        return views.measures(self.results)

    def shown(self) -> pd.DataFrame:
        return views.shown(self.results)

    def __repr__(self) -> str:
        return self.shown().to_string(index=False)

    def _repr_html_(self) -> str:
        return self.shown().to_html(index=False, border=0)

    def plot(self) -> "Figure":
        """The concentration range under each controller."""
        return views.side_by_side(self.results)

    def save(self, folder: str | Path, overwrite: bool = False) -> Path:
        """comparison.csv, report.html, and each run's result in a folder of its own."""
        return self.keep(Destination(folder, overwrite))

    def keep(self, destination: Destination, in_haste: bool = False) -> Path:
        """Every run's core first, and then the extras."""
        folders = [f"{i}-{re.sub(r'[^A-Za-z0-9-]+', '_', name)[-40:]}" for i, name in enumerate(self.results, start=1)]
        title, runs = next(iter(self.results.values())).summary["title"], dict(zip(self.results, folders, strict=True))
        self.warnings = []
        summary = {"format": FORMAT, "kind": "comparison", "title": title, "partial": self.partial, "runs": runs}
        summary["warnings"] = self.warnings

        def write_cores(folder: Path) -> dict[str, Any]:
            for name, result in self.results.items():
                (folder / runs[name]).mkdir()
                write_summary(folder / runs[name], write_core(result, folder / runs[name]))
            write_table(self.table, folder / "comparison.csv")
            return summary

        def write_report(path: Path) -> None:
            path.write_text(views.page(self.results, folders, self.partial), encoding="utf-8")

        self.folder = publish(destination, write_cores, ["report.html"])
        for name, result in self.results.items():
            add_extras(result, self.folder / runs[name], in_haste)
        add_extra(self.folder, summary, "report.html", write_report)
        return self.folder


def _controllers(study: Study, entries: Iterable[str | Formulation]) -> dict[str, Controller]:
    controllers = {}
    for entry in entries:
        controller = Controller(study, entry)
        name = entry if isinstance(entry, str) else registry.name_of(entry)
        if name in controllers:
            raise InputError(f"{name} is listed twice.")
        controllers[name] = controller
    return controllers


def compare(
    study: Study | str | Path,
    formulations: Iterable[str | Formulation] | None = None,
    *,
    out: str | Path | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Comparison:
    """Run each formulation or baseline on one study, with the same random draws."""
    study = as_study(study)
    if out is not None:
        Destination(out, overwrite)
    study = with_network_read(study)
    usual = dict.fromkeys([study.controller.formulation, *USUAL, *["rules"] * bool(study.baselines.rules)])
    entries = [formulations] if isinstance(formulations, str) else formulations or study.baselines.compare or usual
    controllers = _controllers(study, entries)  # any that does not fit is refused before one runs
    count, plant = len(controllers), Plant(study)
    undosed = Undosed(plant, study)
    comparison, in_haste = Comparison({}, partial=True), False

    def report(share: float) -> None:
        if progress:
            progress((len(comparison.results) + share) / count)

    try:
        for name in list(controllers):
            comparison.results[name] = close_loop(controllers.pop(name), plant.restarted(), undosed, None, report)
        comparison.partial = False
    except (Exception, KeyboardInterrupt) as error:
        if partial := getattr(error, "partial", None):
            comparison.results[name] = partial
        in_haste = isinstance(error, KeyboardInterrupt)
        error.partial = comparison if comparison.results else None  # type: ignore[union-attr]
        raise
    finally:
        if out is not None and comparison.results:
            comparison.keep(Destination(out, overwrite), in_haste)
    return comparison
