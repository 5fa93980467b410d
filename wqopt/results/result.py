"""What a run gives."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from wqopt.atomic import Destination
from wqopt.network.file import NetworkFile
from wqopt.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1


@dataclass(eq=False, repr=False, kw_only=True)
class Result:
    """Tables are shaped like wntr's: indexed by seconds, with a column for each ID. Concentrations are in mg/L."""

    study: Study
    summary: dict[str, Any]
    """The content of summary.json."""
    doses: pd.DataFrame
    """Each booster's setting from each time on, in the unit that `summary["units"]` gives."""
    mass_mg: pd.DataFrame
    """What each booster injected in each interval."""
    concentrations: pd.DataFrame
    pipes: pd.DataFrame
    """The mean in each pipe that the study controls or senses."""
    ranges: pd.DataFrame
    """The spread over the delivered water at each time, with and without dosing."""
    nodes: pd.DataFrame
    """Each node's measures, and the cause of its shortfall."""
    links: pd.DataFrame
    """Each link's start and end node."""
    folder: Path | None = None
    """Where it was saved, or loaded from."""
    _plant: NetworkFile

    def __repr__(self) -> str:
        from wqopt.results.wording import verdict

        return f"<Result of {self.summary['title']}: {verdict(self)}>"

    def _repr_html_(self) -> str:
        from wqopt.results.report import notebook_card

        return notebook_card(self)

    def plot(self) -> "Figure":
        """The concentration range against the band, with and without dosing, above the doses."""
        from wqopt.results.plots import overview

        return overview(self)

    def plot_map(self) -> "Figure":
        """The network, coloured by each node's lowest chlorine, with its boosters and sensors."""
        from wqopt.results.maps import network_map

        return network_map(self)

    def save(self, folder: str | Path, overwrite: bool = False) -> Path:
        """Write all the result files, or none. An earlier result is replaced only with `overwrite`."""
        from wqopt.results.storage import keep

        return keep(self, Destination(folder, overwrite))

    @classmethod
    def load(cls, folder: str | Path) -> "Result":
        from wqopt.results.storage import read

        return read(Path(folder))
