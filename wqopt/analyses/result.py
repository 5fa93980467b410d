"""What a run gives to users: its record, with ways to show and to save it."""

from pathlib import Path
from typing import TYPE_CHECKING

from wqopt.errors import WqoptError
from wqopt.reports.wording import verdict
from wqopt.results import storage
from wqopt.results.record import Record
from wqopt.results.summary import Summary
from wqopt.support.atomic import Destination, publish

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(Record):
    """Tables are shaped like wntr's: indexed by seconds, with a column for each ID. Concentrations are in mg/L."""

    def __repr__(self) -> str:
        return f"<Result of {self.summary['title']}: {verdict(self)}>"

    def _repr_html_(self) -> str:
        from wqopt.reports.pages import notebook_card  # matplotlib is slow to import

        return notebook_card(self)

    def plot(self) -> "Figure":
        """The concentration range against the band, with and without dosing, above the doses."""
        from wqopt.reports.plots import overview

        return overview(self)

    def plot_map(self) -> "Figure":
        """The network, coloured by each node's lowest chlorine, with its boosters and sensors."""
        from wqopt.reports.maps import network_map

        return network_map(self)

    def save(self, folder: str | Path, overwrite: bool = False) -> Path:
        """Write all the result files, or none. An earlier result is replaced only with `overwrite`."""
        return keep(self, Destination(folder, overwrite))

    @classmethod
    def load(cls, folder: str | Path) -> "Result":
        return storage.read(cls, Path(folder))


def keep(result: Result, destination: Destination) -> Path:
    try:
        result.folder = publish(destination, lambda folder: write_files(result, folder))
    except WqoptError as error:
        error.partial = result  # type: ignore[attr-defined]
        raise
    return result.folder


def write_files(result: Result, folder: Path) -> Summary:
    """All but the summary, which is returned."""
    from wqopt.reports.pages import run_report

    storage.write(result, folder)
    result.plot().savefig(folder / "plot.png", dpi=130)
    (folder / "report.html").write_text(run_report(result), encoding="utf-8")
    return result.summary
