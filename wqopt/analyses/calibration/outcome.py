"""What a calibration gives to users."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from wqopt.arrays import Ints
from wqopt.network.model import Network
from wqopt.study.study import Study
from wqopt.support.atomic import Destination, add_extra, publish
from wqopt.support.tables import write_table
from wqopt.support.textfiles import write_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FILE = "calibrated.inp"


@dataclass(eq=False, repr=False, kw_only=True)
class Outcome(ABC):
    """Of a fit to field samples, or to a bottle test."""

    study: Study
    """With what was fitted."""
    summary: dict[str, Any]
    parameters: pd.DataFrame
    samples: pd.DataFrame
    series: pd.DataFrame
    """The fitted model over time: at the sites, or in each bottle."""
    folder: Path | None = None

    @abstractmethod
    def shown(self) -> pd.DataFrame: ...

    @abstractmethod
    def _write_study(self, folder: Path) -> None:
        """With its network, and any tables beside the samples."""

    @abstractmethod
    def _page(self) -> str: ...

    def __repr__(self) -> str:
        return f"{self.summary['verdict']}\n{self.shown().to_string(index=False)}"

    def save(self, folder: str | Path, overwrite: bool = False) -> Path:
        return self.keep(Destination(folder, overwrite))

    def keep(self, destination: Destination) -> Path:
        def write_core(folder: Path) -> dict[str, Any]:
            self._write_study(folder)
            write_table(self.samples, folder / "samples.csv", index=False)
            return self.summary

        def write_report(path: Path) -> None:
            path.write_text(self._page(), encoding="utf-8")

        self.folder = publish(destination, write_core, ["report.html"])
        add_extra(self.folder, self.summary, "report.html", write_report)
        return self.folder


@dataclass(eq=False, repr=False, kw_only=True)
class Calibrated(Outcome):
    """Its study is on the calibrated network, with the fit's uncertainty as the spread of [robust]."""

    sites: pd.DataFrame
    structures: pd.DataFrame
    """Those that were tried."""
    network: Network
    zones: Ints | None = None
    """By link: its zone's number, if the decay was fitted by zone."""

    def shown(self) -> pd.DataFrame:
        from wqopt.reports.calibration import shown

        return shown(self.parameters)

    def plot(self) -> "Figure":
        """Measured against modelled, before and after."""
        from wqopt.reports.calibration import agreement

        return agreement(self.samples, self.summary)

    def _write_study(self, folder: Path) -> None:
        file = self.network.file
        write_text(folder / FILE, file.text, file.code_page)
        encoding = None if file.guessed_encoding or file.code_page == "utf-8" else file.code_page
        portable = self.study.model_copy(update={"network": FILE, "encoding": encoding})
        (folder / "study.toml").write_text(portable.to_toml(), encoding="utf-8")
        write_table(self.sites, folder / "sites.csv")

    def _page(self) -> str:
        from wqopt.reports.calibration import page

        tables = self.parameters, self.samples, self.sites, self.structures, self.series
        return page(self.summary, self.network, self.zones, *tables)
