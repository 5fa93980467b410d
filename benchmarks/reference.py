"""What EPANET says, to judge the model and the controller by."""

from typing import NamedTuple

import numpy as np

from wqopt import Plant, Study, simulate
from wqopt.network.hydraulics import HydraulicRun
from wqopt.network.project import EN
from wqopt.network.quality import QualityRun
from wqopt.network.reader import read_network
from wqopt.plant.truth import plant_file
from wqopt.support.durations import DAY_S

SETPOINTS = (0.25, 0.3, 0.4, 0.5, 0.6, 0.8, 1.0, 1.25, 1.5, 2.0, 2.5, 3.0)


class Score(NamedTuple):
    in_band_percent: float
    kg_per_day: float


def model_errors(study: Study, steps_s: tuple[int, ...]) -> list[float]:
    """Σ |model - EPANET| / Σ EPANET in percent, at every full hour, over the taps, or all nodes if there are none."""
    study = study.updated({"boosters": [], "record_every": "1 h"})
    plant, hours = Plant(study), range(1, int(study.duration // 3600) + 1)
    truth = np.array([plant.advance({}, 3600 * hour).nodes[-1].copy() for hour in hours])
    errors = []
    for step_s in steps_s:
        result = simulate(study.updated({"model.step": f"{step_s} s"}))
        taps = (result.nodes["is_tap"] | (not result.nodes["is_tap"].any())).to_numpy()
        errors.append(100 * abs(result.concentrations.to_numpy()[1:] - truth)[:, taps].sum() / truth[:, taps].sum())
    return errors


def setpoint_score(study: Study, mg_per_l: float) -> Score:
    """EPANET's own SETPOINT sources at the study's boosters, in its plant's network, counted as a run is."""
    network = read_network(plant_file(study))
    run, boosters = HydraulicRun(network, quality=True), network.nodes([each.node for each in study.boosters], "")
    quality, end_s = QualityRun(run, np.zeros(0, int)), study.duration
    for node in boosters:
        quality.set_source(node, EN.EN_SETPOINT, mg_per_l)
    inside = delivered = 0.0
    while quality.time_s < end_s:
        before, period = quality.time_s, quality.period
        quality.step(int(min(period.end_s, before // 60 * 60 + 60)), np.zeros(0))
        if before >= DAY_S or end_s <= DAY_S:
            levels, drawn = quality.nodes(), period.drawn[0] * (quality.time_s - before)
            inside += drawn @ ((levels >= study.band.lower_mg_per_l) & (levels <= study.band.upper_mg_per_l))
            delivered += drawn.sum()
    mg = sum(run.project.api.getnodevalue(int(run.nodes[node]) + 1, EN.EN_SOURCEMASS) for node in boosters) / 60
    return Score(100 * inside / delivered, mg / 1e6 / (end_s / DAY_S))


def chlorine_ratio(study: Study, summary: dict) -> float:
    """A run's chlorine over what one common setpoint needs for its share in band, or uses to come closest to it."""
    scores, wanted = [Score(summary["undosed_in_band_percent"], 0.0)], summary["in_band_percent"]
    for setpoint in SETPOINTS:
        scores.append(setpoint_score(study, setpoint))
        if scores[-1].in_band_percent >= wanted:
            return summary["kg_per_day"] / np.interp(wanted, *zip(*scores[-2:], strict=True))
    return summary["kg_per_day"] / max(scores).kg_per_day
