"""A controller that runs for years: through changes of the clocks, gaps in the data, and edits to its study."""

from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from wqopt.control.assembly import Assembly
from wqopt.control.checkpoints import checkpoint
from wqopt.control.checkpoints.carry_over import CarryOver, cells_for
from wqopt.control.dosing import Wanted
from wqopt.control.loop import ControlLoop
from wqopt.control.policies.methods import adopted
from wqopt.estimation import outlook
from wqopt.estimation.intervals import Z_SCORE
from wqopt.estimation.signals import Signals
from wqopt.study.study import Study

_OF_NO_EFFECT = {
    "network",
    "live",
    "alarms",
    "title",
    "chemical",
    "plant",
    "telemetry",
    "siting",
    "diagnosis",
    "calibration",
    "record_every",
}


class UnattendedLoop(ControlLoop):
    @classmethod
    def resumed(cls, saved: dict[str, Any], study: Study, path: Path) -> tuple[Self, list[str] | None]:
        """With what had to be dropped if the study has been edited, and otherwise None."""
        before, new = checkpoint.study_in(saved), Assembly(study)
        if (
            before.controller.options == adopted(study, None)[0].controller.options
        ):  # a checkpoint has their defaults too
            before = before.updated({"controller.options": study.controller.options})
        same_keys = before.model_dump(exclude=_OF_NO_EFFECT) == study.model_dump(exclude=_OF_NO_EFFECT)
        if same_keys and saved["network"][1] == new.network.file.text:
            controller = cls(study, cells=checkpoint.cells_in(saved))
            controller.restore(saved, path)
            return controller, None
        old = Assembly(before, checkpoint.cells_in(saved))
        controller = cls(study, cells=cells_for(old, new))
        carried = CarryOver(saved, old, controller.parts, path)
        controller.restore(carried.tree(controller.saved()), path)
        return controller, carried.dropped

    @property
    def clock_shift_s(self) -> float:
        """The time at which the network file's patterns would have started, to be where they are now."""
        return self.belief.flows.forecast.start_s

    def shift_clock(self, shift_s: float) -> None:
        forecast = self.belief.flows.forecast
        forecast.move_start(shift_s, self.time_s)
        self.usage.clock_shift_s = shift_s
        if self.planner:
            self.planner.follow_forecast(is_new=True)

    def overrule(self, settings: dict[str, float]) -> None:
        """Since the last step the boosters gave these doses, which someone else had set."""
        self.doser.overrule(np.array([settings.get(name, np.nan) for name in self.parts.boosters.ids], float))

    def coast(self, time_s: float) -> None:
        """Move the estimate on, with no data and with the doses held."""
        self.update_estimate(time_s, self._no_signals)

    @property
    def _no_signals(self) -> Signals:
        return self.reader.read(None, None, None, None, None, None)

    def follow_plan(self, time_s: float, out_of_service: list[str]) -> dict[str, float]:
        """The last plan's doses for the next interval, past the guard, which now has to allow for any flows."""
        self.coast(time_s)
        if not self.study.boosters:
            return {}
        self.doser.in_service = ~np.isin(self.parts.boosters.ids, out_of_service)
        end_s = time_s + self.study.interval_at(time_s)
        planned, nothing = self.plan.mean(time_s, end_s), np.zeros(len(self.parts.boosters))
        wanted = Wanted.planned(planned, self.parts.boosters)
        if self.runner:
            self.follow_policy(self.runner, self._no_signals, end_s)
        else:
            self.dose(wanted, self.belief.delivery.shares, nothing, end_s)
        return self.doser.settings

    @property
    def planned(self) -> pd.DataFrame:
        """The settings that are planned, by the start of their block."""
        plan, boosters = self.plan, self.parts.boosters
        shares = self.belief.delivery.shares.clip(1e-3)
        settings = boosters.raised(np.minimum(plan.doses / shares, boosters.max_dose)) * boosters.per_dose
        settings = np.where(boosters.is_setpoint, 0.0 if plan.settings is None else plan.settings, settings)
        return pd.DataFrame(settings, plan.block_s[:-1], list(boosters.ids))[plan.block_s[1:] > self.time_s]

    @property
    def expected(self) -> dict[str, float]:
        """The estimate at each sensor."""
        return dict(zip(self.study.sensor_names, self.belief.water.at_sensors.tolist(), strict=True))

    @property
    def reading_widths(self) -> dict[str, float]:
        """By sensor: how far from the estimate nine readings in ten should lie at most, in mg/L."""
        water = self.belief.water
        widths = Z_SCORE * np.hypot(outlook.at_sensors(water)[1], water.noise_mg_per_l)
        return dict(zip(self.study.sensor_names, widths.tolist(), strict=True))

    def course(self, ahead_s: float, every_s: float) -> outlook.Course:
        return outlook.course(self.belief, ahead_s, every_s, self.study.controller, self._coming_doses)
