"""Formulations and baselines side by side."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from wqopt.assembly import as_study
from wqopt.atomic import Destination
from wqopt.controller import Controller
from wqopt.errors import InputError
from wqopt.modeling import registry
from wqopt.modeling.formulation import Formulation
from wqopt.results import storage, wording
from wqopt.results.result import FORMAT, Result
from wqopt.results.tables import write_table
from wqopt.runs import Progress, run
from wqopt.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

USUAL = ("condensed-qp", "unconstrained-qp", "analytical-law", "setpoint", "constant", "none")
_COLUMNS = {
    "in_band_percent": ("In band", wording.percent),
    "kg_per_day": ("kg a day", wording.amount),
    "highest_mg_per_l": ("Peak mg/L", "{:.2f}".format),
    "deviation": ("Deviation", "{:.3g}".format),
    "smoothness": ("Smoothness", "{:.3g}".format),
    "cost_usd": ("Cost $", wording.amount),
    "variables": ("Variables", "{:,}".format),
    "median_decision_s": ("ms a decision", lambda seconds: wording.amount(1000 * seconds)),
    "failed_decisions": ("Failed", "{:,}".format),
}


@dataclass(eq=False, repr=False)
class Comparison:
    results: dict[str, Result]
    partial: bool = False
    folder: Path | None = None

    @property
    def table(self) -> pd.DataFrame:
        keys = [*_COLUMNS, "constraints", "backend", "solver", "hours"]
        rows = [[result.summary[key] for key in keys] for result in self.results.values()]
        return pd.DataFrame(rows, pd.Index(list(self.results), name="formulation"), keys)

    def _shown(self) -> pd.DataFrame:
        columns = {
            heading: [show(result.summary[key]) for result in self.results.values()]
            for key, (heading, show) in _COLUMNS.items()
            if all(result.summary[key] is not None for result in self.results.values())
        }
        return pd.DataFrame({"Controller": list(self.results), **columns})

    def __repr__(self) -> str:
        return self._shown().to_string(index=False)

    def _repr_html_(self) -> str:
        return self._shown().to_html(index=False, border=0)

    def plot(self) -> "Figure":
        """The concentration range under each controller."""
        from wqopt.results.figures import Plot, hours_axis, plain
        from wqopt.results.plots import draw_range

        rows = -(-len(self.results) // 2)
        figure = Plot(height=0.4 + 2.3 * rows)
        for place, (name, result) in enumerate(self.results.items(), start=1):
            axes, summary = figure.add_subplot(rows, min(len(self.results), 2), place), result.summary
            draw_range(axes, result, legend=False)
            hours_axis(axes, summary["hours"])
            in_band, kg = wording.percent(summary["in_band_percent"]), wording.amount(summary["kg_per_day"])
            axes.set_title(f"{plain(name)}: {in_band} in band, {kg} kg a day", loc="left", fontsize=10)
            axes.set_ylabel("mg/L")
        return figure

    def save(self, folder: str | Path, overwrite: bool = False) -> Path:
        """comparison.csv, report.html, and each run's result in a folder of its own."""
        self.folder = storage.publish(Destination(folder, overwrite), self._write)
        return self.folder

    def _best(self) -> tuple[str, str]:
        table = self.table
        if table["deviation"].notna().all():
            return table["deviation"].idxmin(), "stays closest to the reference concentration"
        ranked = table.round({"in_band_percent": 2}).sort_values(
            ["in_band_percent", "kg_per_day"], ascending=[False, True]
        )
        return ranked.index[0], "keeps the most water in band, or as much on less chlorine"

    def _write(self, folder: Path) -> dict[str, Any]:
        from wqopt.results.report import render, tone

        folders = [f"{i}-{re.sub(r'[^A-Za-z0-9-]+', '_', name)[-40:]}" for i, name in enumerate(self.results, start=1)]
        for name, result in zip(folders, self.results.values(), strict=True):
            (folder / name).mkdir()
            storage.write_summary(folder / name, storage.write(result, folder / name))
        write_table(self.table, folder / "comparison.csv")
        summaries, shown = {name: result.summary for name, result in self.results.items()}, self._shown()
        best, merit = self._best()
        warnings = [f"{name}: {line}" for name, summary in summaries.items() for line in summary["warnings"]]
        warnings += ["The comparison stopped before every controller had run."] * self.partial
        assumed = (line for result in self.results.values() for line in wording.assumptions(result))
        title = summaries[best]["title"]
        page = render(
            "comparison.html",
            comparison=self,
            title=title,
            tone=tone(self.results[best], bool(warnings)),
            verdict=f"Of these, “{best}” {merit}. {wording.verdict(self.results[best])}",
            best=best,
            headings=shown.columns,
            rows=zip(folders, shown.to_numpy().tolist(), strict=True),
            assumptions=[line for line in dict.fromkeys(assumed) if "schedule.inp" not in line],
            warnings=warnings,
        )
        (folder / "report.html").write_text(page, encoding="utf-8")
        runs = dict(zip(self.results, folders, strict=True))
        return {"format": FORMAT, "kind": "comparison", "title": title, "partial": self.partial, "runs": runs}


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
    usual = dict.fromkeys([study.controller.formulation, *USUAL, *["rules"] * bool(study.baselines.rules)])
    contenders: dict[str, str | Formulation] = {}
    for entry in [formulations] if isinstance(formulations, str) else formulations or study.baselines.compare or usual:
        Controller(study, entry)  # refuse any that does not fit before running one
        name = entry if isinstance(entry, str) else registry.name_of(entry)
        if name in contenders:
            raise InputError(f"{name} is listed twice.")
        contenders[name] = entry
    comparison = Comparison({}, partial=True)

    def report(share: float) -> None:
        if progress:
            progress((len(comparison.results) + share) / len(contenders))

    try:
        for name, contender in contenders.items():
            comparison.results[name] = run(study, contender, progress=report)
        comparison.partial = False
    except (Exception, KeyboardInterrupt) as error:
        if partial := getattr(error, "partial", None):
            comparison.results[name] = partial
        error.partial = comparison if comparison.results else None  # type: ignore[union-attr]
        raise
    finally:
        if out is not None and comparison.results:
            comparison.save(out, overwrite)
    return comparison
