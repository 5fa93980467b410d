"""What a calibration gives to users."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from wqopt.network.model import Network
from wqopt.study.study import Study
from wqopt.support.atomic import Destination, add_extra, publish
from wqopt.support.tables import write_table
from wqopt.support.textfiles import write_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FILE = "calibrated.inp"


@dataclass(eq=False, repr=False, kw_only=True)
class Calibrated:
    study: Study
    """On the calibrated network, with the fit's uncertainty as the spread of [robust]."""
    summary: dict[str, Any]
    parameters: pd.DataFrame
    samples: pd.DataFrame
    sites: pd.DataFrame
    structures: pd.DataFrame
    """Those that were tried."""
    series: pd.DataFrame
    """The calibrated model at the sites, by time."""
    network: Network
    folder: Path | None = None

    def shown(self) -> pd.DataFrame:
        from wqopt.reports.calibration import shown

        return shown(self.parameters)

    def __repr__(self) -> str:
        return f"{self.summary['verdict']}\n{self.shown().to_string(index=False)}"

    def plot(self) -> "Figure":
        """Measured against modelled, before and after."""
        from wqopt.reports.calibration import agreement

        return agreement(self.samples, self.summary)

    def save(self, folder: str | Path, overwrite: bool = False) -> Path:
        return self.keep(Destination(folder, overwrite))

    def keep(self, destination: Destination) -> Path:
        def write_core(folder: Path) -> dict[str, Any]:
            file = self.network.file
            write_text(folder / FILE, file.text, file.code_page)
            encoding = None if file.guessed_encoding or file.code_page == "utf-8" else file.code_page
            portable = self.study.model_copy(update={"network": FILE, "encoding": encoding})
            (folder / "study.toml").write_text(portable.to_toml(), encoding="utf-8")
            write_table(self.samples, folder / "samples.csv", index=False)
            write_table(self.sites, folder / "sites.csv")
            return self.summary

        def write_report(path: Path) -> None:
            from wqopt.reports.calibration import page

            tables = self.parameters, self.samples, self.sites, self.structures, self.series
            path.write_text(page(self.summary, self.network, *tables), encoding="utf-8")

        self.folder = publish(destination, write_core, ["report.html"])
        add_extra(self.folder, self.summary, "report.html", write_report)
        return self.folder
