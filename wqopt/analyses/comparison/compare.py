"""Formulations and baselines side by side."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from wqopt.analyses.comparison.contest import Contest
from wqopt.analyses.comparison.tuning import front, tolerance_points
from wqopt.analyses.comparison.whole_run import Score
from wqopt.analyses.result import Result, add_extras, write_core
from wqopt.analyses.settling import settled
from wqopt.control.policies.methods import Method
from wqopt.errors import WqoptError
from wqopt.reports import comparison as views
from wqopt.reports.findings import Terms, findings
from wqopt.results.record import FORMAT
from wqopt.study.study import Study, as_study
from wqopt.support.atomic import Destination, add_extra, publish, write_summary
from wqopt.support.progress import Progress
from wqopt.support.tables import write_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(eq=False, repr=False)
class Comparison:
    results: dict[str, Result]
    partial: bool = False
    folder: Path | None = None
    warnings: list[str] = field(default_factory=list)
    """About saving it. Each run's own are in its summary."""
    notes: list[str] = field(default_factory=list)
    terms: Terms | None = None
    """The share that the rivals were tuned to, if they were."""
    curves: pd.DataFrame = field(default_factory=lambda: _front({}))
    """Chlorine against share, by the model."""

    @property
    def table(self) -> pd.DataFrame:
        return views.measures(self.results)

    @property
    def findings(self) -> list[str]:
        return findings(self.results, self.terms)

    def shown(self) -> pd.DataFrame:
        return views.shown(self.results, self.terms)

    def __repr__(self) -> str:
        return self.shown().to_string(index=False)

    def _repr_html_(self) -> str:
        return self.shown().to_html(index=False, border=0)

    def plot(self) -> "Figure":
        """The concentration range under each controller."""
        return views.side_by_side(self.results)

    def plot_tradeoff(self) -> "Figure":
        """Each run's chlorine against its share in band, beside the model's curves and the best whole-run plan."""
        return views.tradeoff(self.results, self.curves)

    def save(self, folder: str | Path, overwrite: bool = False) -> Path:
        """comparison.csv, report.html, and each run's result in a folder of its own."""
        return self.keep(Destination(folder, overwrite))

    def keep(self, destination: Destination, in_haste: bool = False) -> Path:
        """Every run's core first, and then the extras."""
        folders = [f"{i}-{re.sub(r'[^A-Za-z0-9-]+', '_', name)[-40:]}" for i, name in enumerate(self.results, start=1)]
        title, runs = next(iter(self.results.values())).summary["title"], dict(zip(self.results, folders, strict=True))
        self.warnings = []
        summary = {"format": FORMAT, "kind": "comparison", "title": title, "partial": self.partial, "runs": runs}
        summary |= {"in_band_percent": self.terms and self.terms.percent, "findings": self.findings}
        summary |= {"assumptions": self.notes, "warnings": self.warnings}

        def write_cores(folder: Path) -> dict[str, Any]:
            for name, result in self.results.items():
                (folder / runs[name]).mkdir()
                write_summary(folder / runs[name], write_core(result, folder / runs[name]))
            write_table(self.table, folder / "comparison.csv")
            if len(self.curves):
                write_table(self.curves, folder / "curves.csv", index=False)
            return summary

        def write_report(path: Path) -> None:
            page = views.page(self.results, folders, self.partial, self.terms, self.curves, self.notes)
            path.write_text(page, encoding="utf-8")

        self.folder = publish(destination, write_cores, ["report.html"])
        for place, (name, result) in enumerate(self.results.items()):
            add_extras(result, self.folder / runs[name], in_haste, with_next_steps=place == 0)
        add_extra(self.folder, summary, "report.html", write_report)
        return self.folder


def _front(curves: dict[str, list[Score]]) -> pd.DataFrame:
    """Of each curve, the points that no cheaper one beats."""
    rows = [(name, each.in_band_percent, each.kg_per_day) for name, scores in curves.items() for each in front(scores)]
    return pd.DataFrame(rows, columns=["name", "in_band_percent", "kg_per_day"])


def compare(
    study: Study | str | Path,
    formulations: Iterable[Method] | None = None,
    *,
    out: str | Path | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Comparison:
    """Run each formulation, policy or baseline on one study, with the same draws and at the same share in band."""
    study = as_study(study)
    if out is not None:
        Destination(out, overwrite)
    contest = Contest(settled(study), [formulations] if isinstance(formulations, str) else formulations)
    comparison, in_haste = Comparison({}, partial=True, notes=contest.notes), False
    results: dict[str, Result] = {}

    def report(share: float) -> None:
        if progress:
            progress((len(results) + share) / len(contest.entries))

    try:
        for name in contest.order:
            results[name] = contest.run(name, report)
        _add_curves(comparison, contest)
        comparison.partial = False
    except (Exception, KeyboardInterrupt) as error:
        if partial := getattr(error, "partial", None):
            results[name] = partial
        in_haste = isinstance(error, KeyboardInterrupt)
        error.partial = comparison if results else None  # type: ignore[union-attr]
        raise
    finally:
        comparison.results = {name: results[name] for name in contest.entries if name in results}
        if contest.is_fair and contest.percent is not None:
            comparison.terms = Terms(contest.percent, tolerance_points(contest.percent), contest.tuned, contest.leader)
        if out is not None and results:
            comparison.keep(Destination(out, overwrite), in_haste)
    return comparison


def _add_curves(comparison: Comparison, contest: Contest) -> None:
    if not contest.is_fair:
        return
    try:
        contest.rivals.add_plan()
        comparison.notes += contest.rivals.notes
    except WqoptError as error:
        comparison.notes.append(f"There is no whole-run plan: {error}")
    comparison.curves = _front(contest.rivals.curves)
