"""schedule.inp, checked by running it."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from wqopt.arrays import Floats, Mask
from wqopt.network.export import Schedule
from wqopt.network.loading import file_of, network_of
from wqopt.network.model import FLOW_PACED, MASS, SETPOINT, Network
from wqopt.plant.truth import delivered_shares
from wqopt.results.record import Record
from wqopt.results.replay import Replay
from wqopt.study.chemistry import TWO_REACTANT
from wqopt.study.study import Study
from wqopt.support.textfiles import write_text
from wqopt.transport.boosters import SETPOINT_UNIT

_GOOD, _DOUBTFUL_PERCENT = 0.005, 5.0
_ANY = 1e300
"""A gap that only a failed replay passes."""
_AT_ONCE = 6
"""Recorded times to replay in one turn of working ahead."""
_MARGIN = 1.2
"""On the total expected at the run's end, so that a form is seldom dropped and then taken up again."""
_UNCHECKED = "schedule.inp has the doses, but EPANET alone lacks this chemistry, so it gives other concentrations."
_SOURCE_KINDS = {"mg/L": FLOW_PACED, "mg/min": MASS, SETPOINT_UNIT: SETPOINT}


class Checked(NamedTuple):
    text: str
    is_pinned: bool
    error_percent: float
    """Σ |replayed - recorded| / Σ recorded, over the taps at the recorded times; after a warm-up, at those counted.

    It is infinite if the file does not run to the end, and NaN if there is nothing to compare with.
    """


def can_be_checked(study: Study) -> bool:
    return not (study.plant.msx or study.plant_chemistry.model == TWO_REACTANT)


class ScheduleCheck:
    """The network's own controls are kept if the run can be reproduced with them. Otherwise they are pinned.

    Neither form is replayed further than it takes to see that it loses.
    """

    def __init__(self, study: Study, network: Network, units: dict[str, str], time_s: Floats, from_s: float) -> None:
        """`units` are by booster, and the doses change at `time_s`. Concentrations count after `from_s`."""
        self._network, self._time_s, self._from_s = network, time_s, from_s
        self._kinds = {name: _SOURCE_KINDS[unit] for name, unit in units.items()}
        shares = delivered_shares(study, time_s)
        self._shares = np.where([kind == SETPOINT for kind in self._kinds.values()], shares > 0, shares)
        self._settings, self._intervals = np.zeros(shares.shape), 0
        self._recorded: list[tuple[float, Floats | None]] = []
        self._totals = np.zeros(len(network.node_ids))
        self._replays: dict[bool, Replay] = {}

    def add(self, doses: Floats, time_s: Floats, concentrations: Floats) -> None:
        """The doses of the next intervals, and what was recorded in them."""
        new = slice(self._intervals, self._intervals + len(doses))
        self._settings[new], self._intervals = doses * self._shares[new], new.stop
        for when_s, levels in zip(time_s, concentrations, strict=True):
            self._recorded.append((when_s, levels if when_s > self._from_s else None))
            self._totals += levels * (when_s > self._from_s)

    def work_ahead(self, taps: Mask) -> None:
        """While the run goes on: replay some of what, by the look of it so far, `finish` will need."""
        good = _GOOD * self._totals[taps].sum() or np.inf
        counted_s = self._time_s[[self._intervals, -1]] - self._from_s
        good_at_the_end = _MARGIN * good * counted_s[1] / max(counted_s[0], 1)
        if self._gap(False, taps, good_at_the_end, _AT_ONCE) > good:
            self._gap(True, taps, np.inf, _AT_ONCE)

    def finish(self, taps: Mask) -> Checked:
        total = self._totals[taps].sum()
        good = _GOOD * total or _ANY
        is_pinned, gap = False, self._gap(False, taps, good)
        if gap > good:
            pinned = self._gap(True, taps, np.inf)
            gap, is_pinned = min((self._gap(False, taps, pinned), False), (pinned, True))
        error = 100 * gap / total if total else np.inf if gap == np.inf else np.nan
        return Checked(self._replays[is_pinned].schedule.text(self._settings), is_pinned, error)

    def unchecked_text(self) -> str:
        return Schedule(self._network, self._kinds, self._time_s, False).text(self._settings)

    def _gap(self, is_pinned: bool, taps: Mask, enough: float, most: int | None = None) -> float:
        """Replay one form through the times recorded, or the `most` of them, until its gap is more than `enough`."""
        if is_pinned not in self._replays:
            schedule = Schedule(self._network, self._kinds, self._time_s, is_pinned)
            self._replays[is_pinned] = Replay(schedule, self._settings)
        replay = self._replays[is_pinned]
        replay.set_doses(self._settings)
        for time_s, recorded in self._recorded[replay.compared :][:most]:
            if replay.gap(taps) > enough:
                break
            replay.compare(time_s, recorded)
        return replay.gap(taps)


def write_schedule(result: Record, path: Path, checked: Checked | None = None) -> None:
    """Unless it has been `checked` along with the run, that is done now. The summary says how well it does."""
    network, summary = network_of(file_of(result.plant), result.plant), result.summary
    if not can_be_checked(result.study):
        write_text(path, _check_of(result, network).unchecked_text(), network.file.code_page)
        summary["schedule_error_percent"], summary["schedule_controls"] = None, "the network's own"
        summary["assumptions"] = list(dict.fromkeys([*summary["assumptions"], _UNCHECKED]))
        return
    text, is_pinned, error = checked or _check_of(result, network).finish(result.nodes["is_tap"].to_numpy())
    summary["schedule_error_percent"] = float(error) if np.isfinite(error) else None
    summary["schedule_controls"] = "timed as in the run" if is_pinned else "the network's own"
    write_text(path, text, network.file.code_page)
    if error > _DOUBTFUL_PERCENT and not (result.study.plant.demand_error or result.study.plant.drops):
        outcome = f"differs from this run by {error:.0f}%" if np.isfinite(error) else "does not run to the end"
        summary["warnings"].append(f"schedule.inp {outcome} in EPANET, so check the doses with doses.csv instead.")


def _check_of(result: Record, network: Network) -> ScheduleCheck:
    summary, recorded = result.summary, result.concentrations
    units = dict(zip(summary["boosters"], summary["units"], strict=True))
    time_s = np.r_[result.doses.index, round(summary["hours"] * 3600)].astype(float)
    from_s = 3600 * summary["counted_from_hour"] if result.study.warm_up else 0
    check = ScheduleCheck(result.study, network, units, time_s, from_s)
    check.add(result.doses.to_numpy(), recorded.index.to_numpy()[1:], recorded.to_numpy()[1:])
    return check
