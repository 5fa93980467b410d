"""What an experiment gives to users: its runs and their summary, with ways to show and to save them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from wqopt.analyses.experiments.summary import CONFIDENCE, summarised
from wqopt.reports import experiment as views
from wqopt.reports.typesetting import latex, markdown, markdown_text
from wqopt.support.atomic import Writers, write_each
from wqopt.support.tables import write_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RUNS = "runs.csv"
FILES = (RUNS, "curves.csv", "summary.csv", "summary.md", "summary.tex", "summary.png")


@dataclass(eq=False, repr=False)
class Experiment:
    runs: pd.DataFrame
    """A row for each network, variant and seed."""
    curves: pd.DataFrame
    """Each tuned rival's chlorine against its share in band, as measured on each plant."""
    reference: str
    groups: Mapping[str, Sequence[str]]
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    folder: Path | None = None

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Means, and paired comparisons with the reference, for each network or group and each variant."""
        return summarised(self.runs, self.groups)

    @property
    def caption(self) -> str:
        return views.caption(self.reference, CONFIDENCE)

    def shown(self) -> pd.DataFrame:
        return views.shown(self.summary, self.reference, set(self.curves["variant"]))

    def __repr__(self) -> str:
        return self.shown().to_string(index=False)

    def _repr_html_(self) -> str:
        return self.shown().to_html(index=False, border=0)

    def to_markdown(self) -> str:
        return markdown(self.shown(), text_columns=2)

    def to_latex(self) -> str:
        """A tabular for the booktabs package, after a comment with its caption."""
        return f"% {' '.join(self.caption.split())}\n{latex(self.shown(), text_columns=2)}"

    def plot(self) -> "Figure":
        """Each variant's chlorine and share in band against the reference's, with their confidence intervals."""
        return views.forest(self.summary, self.reference, self.groups)

    def write_views(self, folder: Path) -> None:
        machines = dict.fromkeys(self.runs["hardware"] + ". " + self.runs["versions"] + ".")
        paragraphs = map(markdown_text, [self.caption, *self.notes, *self.warnings, *machines])
        page = "\n".join([self.to_markdown(), *(f"{paragraph}\n" for paragraph in paragraphs)])
        writers: Writers = {
            RUNS: lambda path: write_table(self.runs, path, index=False),
            "curves.csv": lambda path: write_table(self.curves, path, index=False),
            "summary.csv": lambda path: write_table(self.summary, path, index=False),
            "summary.md": lambda path: path.write_text(page, encoding="utf-8"),
            "summary.tex": lambda path: path.write_text(self.to_latex(), encoding="utf-8"),
            "summary.png": lambda path: self.plot().savefig(path, format="png", dpi=130),
        }
        self.folder = folder
        self.warnings += write_each(folder, writers)
