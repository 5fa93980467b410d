"""Measurements as tables for people, and as a plot."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from wqopt.reports.typesetting import latex, markdown
from wqopt.support.atomic import Writers, write_each
from wqopt.support.tables import write_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _count(value: Any) -> str:
    return "" if pd.isna(value) else f"{value:,}"


def _seconds(value: Any) -> str:
    return "" if pd.isna(value) else f"{value:.0f}" if value >= 100 else f"{value:#.2g}".rstrip(".")


_SHOWN: dict[str, tuple[str, Callable[[Any], str]]] = {
    "seed": ("Seed", str),
    "variables": ("Variables", _count),
    "paper_variables": ("Paper", _count),
    "constraints": ("Constraints", _count),
    "status": ("Status", str),
    "build_s": ("Build s", _seconds),
    "solve_s": ("Solve s", _seconds),
    "warm_solve_s": ("Warm s", _seconds),
    "peak_mb": ("Peak MB", "{:,.0f}".format),
}


@dataclass(eq=False, repr=False)
class Measurements:
    table: pd.DataFrame
    """A row for each cell."""
    folder: Path | None = None
    warnings: list[str] = field(default_factory=list)

    def shown(self) -> pd.DataFrame:
        table = self.table
        shown = pd.DataFrame({"Network": table["network"], "Formulation": table["formulation"]})
        shown["Solved by"] = (table["backend"] + " " + table["solver"]).str.removesuffix(" none")
        for key, (heading, show) in _SHOWN.items():
            if key in table and table[key].notna().any() and (key != "seed" or table[key].nunique() > 1):
                shown[heading] = [show(value) for value in table[key]]
        return shown

    def __repr__(self) -> str:
        return self.shown().to_string(index=False)

    def _repr_html_(self) -> str:
        return self.shown().to_html(index=False, border=0)

    def to_markdown(self) -> str:
        return markdown(self.shown(), text_columns=3)

    def to_latex(self) -> str:
        """A tabular for the booktabs package."""
        return latex(self.shown(), text_columns=3)

    def plot(self) -> "Figure":
        """Variables and times on log scales. A hollow mark is a solve that did not finish."""
        from wqopt.reports.figures import PALETTE, Plot, plain, tidy

        table = self.table.assign(total_s=self.table["build_s"] + self.table["solve_s"].fillna(0))
        unfinished = table["status"] == "timed-out"
        table.loc[unfinished, "total_s"] = (table["build_s"].fillna(0) + table["time_limit_s"])[unfinished]
        table = table[table["status"].isin(["optimal", "feasible", "built", "timed-out"])]
        networks, figure = list(self.table["network"].unique()), Plot(height=4.6)
        left, right = figure.subplots(1, 2)
        colours = {name: PALETTE[i % len(PALETTE)] for i, name in enumerate(table["formulation"].unique())}
        for i, (key, rows) in enumerate(table.groupby(["formulation", "backend", "solver"], sort=False)):
            x = rows["network"].map(networks.index).to_numpy(float) + 0.025 * (i % 7 - 3)
            style = {"color": colours[key[0]], "marker": "osD^vPX"[i % 7]}
            left.scatter(x, rows["variables"].astype(float), **style)
            right.plot(x, rows["total_s"], linewidth=0.8, label=plain(" ".join(key).removesuffix(" none")), **style)
            late = (rows["status"] == "timed-out").to_numpy()
            right.scatter(
                x[late],
                rows["total_s"][late],
                facecolor="white",
                edgecolor=style["color"],
                marker=style["marker"],
                zorder=3,
            )
        left.set_yscale("symlog", linthresh=100, linscale=0.5)
        left.set_ylim(-20, 4 * max(table["variables"].fillna(0).to_numpy(float).max(initial=0), 100))
        right.set_yscale("log")
        solved = (table["status"] != "built").any()
        for axes, title in (
            (left, "Variables"),
            (right, "Seconds to build and solve (hollow: timed out)" if solved else "Seconds to build"),
        ):
            axes.set_xticks(range(len(networks)), [plain(name) for name in networks])
            axes.set_xlim(-0.4, len(networks) - 0.6)
            axes.set_title(title, loc="left", fontsize=10)
            tidy(axes)
        if len(table):
            figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize=8.5)
        return figure

    def write_views(self, folder: Path, stem: str) -> None:
        self.folder = folder
        machines = "\n\n".join(dict.fromkeys(self.table["hardware"] + ". " + self.table["versions"] + "."))
        writers: Writers = {
            f"{stem}.csv": lambda path: write_table(self.table, path, index=False),
            f"{stem}.md": lambda path: path.write_text(f"{self.to_markdown()}\n{machines}\n", encoding="utf-8"),
            f"{stem}.tex": lambda path: path.write_text(self.to_latex(), encoding="utf-8"),
            f"{stem}.png": lambda path: self.plot().savefig(path, format="png", dpi=130),
        }
        self.warnings += write_each(folder, writers)
