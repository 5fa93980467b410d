"""What a run gave, as plain data."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

import pandas as pd

from wqopt.network.file import NetworkFile
from wqopt.network.model import Network
from wqopt.results.summary import Summary
from wqopt.results.trace import Trace
from wqopt.study.study import Study

FORMAT = 1


@dataclass(eq=False, repr=False, kw_only=True)
class Record:
    study: Study
    summary: Summary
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
    thm: pd.DataFrame | None = None
    """In µg/L, and shaped like `concentrations`, if the plant has THM."""
    decisions: pd.DataFrame = field(default_factory=pd.DataFrame)
    """How each was solved, and what was planned and applied. It is empty without a controller, and in older results."""
    trace: Trace | None = None
    """Each decision's Solution, with its `horizon`, if the run was traced."""
    folder: Path | None = None
    """Where it was saved, or loaded from."""
    plant: Network | NetworkFile
    """The network that was simulated. A loaded record has only its file."""


Kind = TypeVar("Kind", bound=Record)
"""Record, or the subclass that users get."""
