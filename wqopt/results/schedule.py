"""schedule.inp, checked by running it."""

from pathlib import Path

import numpy as np

from wqopt.errors import WqoptError
from wqopt.network.export import with_schedule
from wqopt.network.file import NetworkFile
from wqopt.network.hydraulics import HydraulicRun
from wqopt.network.loading import file_of, network_of
from wqopt.network.model import FLOW_PACED, MASS, SETPOINT
from wqopt.network.quality import QualityRun
from wqopt.network.reader import read_network
from wqopt.plant.truth import delivered_shares
from wqopt.results.record import SETPOINT_UNIT, Record
from wqopt.study.chemistry import TWO_REACTANT
from wqopt.support.textfiles import write_text

GOOD_PERCENT, _DOUBTFUL_PERCENT = 1.0, 5.0
_UNCHECKED = "schedule.inp has the doses, but EPANET alone lacks this chemistry, so it gives other concentrations."
_SOURCE_KINDS = {"mg/L": FLOW_PACED, "mg/min": MASS, SETPOINT_UNIT: SETPOINT}


def write_schedule(result: Record, path: Path) -> None:
    """Keep the network's own controls if the run can be reproduced with them. The summary says how well it is."""
    network, summary = network_of(file_of(result.plant), result.plant), result.summary
    boosters = {name: _SOURCE_KINDS[unit] for name, unit in zip(summary["boosters"], summary["units"], strict=True)}
    time_s = np.r_[result.doses.index, round(summary["hours"] * 3600)].astype(float)
    shares = delivered_shares(result.study, time_s)
    settings = result.doses.to_numpy() * (shares > 0 if SETPOINT_UNIT in summary["units"] else shares)
    if result.study.plant.msx or result.study.plant_chemistry.model == TWO_REACTANT:
        write_text(path, with_schedule(network, boosters, time_s, settings, False), network.file.code_page)
        summary["schedule_error_percent"], summary["schedule_controls"] = None, "the network's own"
        summary["assumptions"] = list(dict.fromkeys([*summary["assumptions"], _UNCHECKED]))
        return
    tried = []
    for pinned in (False, True):
        text = with_schedule(network, boosters, time_s, settings, pinned)
        tried.append((_error_percent(text, result), pinned, text))
        if tried[-1][0] <= GOOD_PERCENT / 2:
            break
    error, pinned, text = min(tried)
    summary["schedule_error_percent"] = error if np.isfinite(error) else None
    summary["schedule_controls"] = "timed as in the run" if pinned else "the network's own"
    write_text(path, text, network.file.code_page)
    if error > _DOUBTFUL_PERCENT and not (result.study.plant.demand_error or result.study.plant.drops):
        outcome = f"differs from this run by {error:.0f}%" if np.isfinite(error) else "does not run to the end"
        summary["warnings"].append(f"schedule.inp {outcome} in EPANET, so check the doses with doses.csv instead.")


def _error_percent(text: str, result: Record) -> float:
    """Σ |replayed - recorded| / Σ recorded, over the taps at the recorded times; after a warm-up, at those counted."""
    file = NetworkFile("schedule.inp", text)
    quality = QualityRun(HydraulicRun(read_network(file), quality=True), np.zeros(0, int))
    taps, gap, total = result.nodes["is_tap"].to_numpy(), 0.0, 0.0
    from_s = 3600 * result.summary["counted_from_hour"] if result.study.warm_up else 0
    for time_s, recorded in zip(result.concentrations.index[1:], result.concentrations.to_numpy()[1:], strict=True):
        try:
            while quality.time_s < time_s:
                next_minute_s = quality.time_s // 60 * 60 + 60
                quality.step(int(min(time_s, quality.period.end_s, next_minute_s)), np.zeros(0))
        except WqoptError:  # the finer steps can keep the hydraulics from converging
            return np.inf
        if time_s > from_s:
            gap, total = gap + np.abs(quality.nodes() - recorded)[taps].sum(), total + recorded[taps].sum()
    return float(100 * gap / total) if total else 0.0
