"""The controller: readings in, safe doses out."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self

import pandas as pd

from wqopt.control.assembly import Cells
from wqopt.control.checkpoints import checkpoint
from wqopt.control.decisions import Decided
from wqopt.control.loop import ControllerSummary, ControlLoop
from wqopt.control.policies.methods import Method
from wqopt.control.policies.policy import Policy
from wqopt.estimation.signals import Values
from wqopt.modeling.formulation import Formulation
from wqopt.modeling.horizon import Horizon
from wqopt.study.study import Study, as_study


class Controller:
    """Decides doses for a study's boosters, with a formulation or a policy. It needs no simulator.

    With sensors and no boosters it only estimates the residual, and raises alarms.
    """

    def __init__(
        self, study: Study | str | Path, formulation: Method | None = None, *, _cells: Cells | None = None
    ) -> None:
        self._loop = ControlLoop(as_study(study), formulation, _cells)
        self.study, self.parts = self._loop.study, self._loop.parts

    @property
    def time_s(self) -> float:
        """The time of the last step, in seconds from the network file's start."""
        return self._loop.time_s

    @property
    def units(self) -> dict[str, str]:
        """Of each booster's settings."""
        return self._loop.units

    def step(
        self,
        time: Any,
        readings: Values = None,
        *,
        forecast: Any = None,
        levels_m: Values = None,
        is_open: Values = None,
        flows_l_per_s: Values = None,
        given: Values = None,
        out_of_service: Iterable[str] | None = None,
    ) -> dict[str, float]:
        """The doses to hold from `time` until the next step, by booster.

        `time` is seconds from the start, or a duration such as "6 h". `readings` are in mg/L by sensor. `levels_m` are
        by tank, above its bottom; `is_open` and `flows_l_per_s` are by link; `given` is each booster's mean dose since
        the last step, in its unit. In all of these, a value that is absent, None or NaN is a gap. A booster is out of
        service for as long as each step lists it.

        `forecast` is the same network, as an .inp file or a wntr model whose time 0 is now: its hydraulics replace the
        old ones. Asking again for the same time gives the same doses, unless that or `out_of_service` is new.
        """
        telemetry = {"levels_m": levels_m, "is_open": is_open, "flows_l_per_s": flows_l_per_s, "given": given}
        return self._loop.step(time, readings, forecast=forecast, out_of_service=out_of_service, **telemetry)

    @property
    def last_decision(self) -> Decided | None:
        """What the last step planned and applied, and its `solution` if a formulation was solved."""
        return self._loop.last

    def horizon(self) -> Horizon:
        """The data of a decision at the time of the last step."""
        return self._loop.horizon()

    def estimate(self, ahead: Any = 0) -> pd.DataFrame:
        """The residual at every node, with a 90% interval: the columns `mg_per_l`, `low` and `high`, by node ID.

        It is for the time of the last step, or for a duration `ahead` of that, such as "6 h". Looking ahead assumes
        the present plan. Under a baseline or a policy, it assumes that the present settings are held.
        """
        return self._loop.estimate(ahead)

    def summary(self) -> ControllerSummary:
        """What has been decided and learnt so far: counts of failures, the sensors' records, and warnings."""
        return self._loop.summary()

    def save(self, path: str | Path) -> None:
        """Write all that `load` needs into one file. An earlier checkpoint is replaced whole, or not at all."""
        checkpoint.write(Path(path), self._loop.saved())

    @classmethod
    def load(cls, path: str | Path, formulation: Formulation | Policy | None = None) -> Self:
        """Carry on from a checkpoint. Give `formulation` again if the saved controller was given one."""
        saved = checkpoint.read(Path(path))
        controller = cls(checkpoint.study_in(saved), formulation, _cells=checkpoint.cells_in(saved))
        controller._loop.restore(saved, Path(path))
        return controller
