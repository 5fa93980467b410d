"""The status page's map: the estimated residual, how sure it is, and for a monitor the coming day."""

from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from wqopt.live.survey import LIKELY, Survey
from wqopt.live.wall_clock import SHOWN
from wqopt.network.model import RESERVOIR, TANK
from wqopt.reports.live_map import map_data
from wqopt.reports.map_layout import COLOURS, Colouring, arranged, by_residual

_SURE_MG_PER_L = 0.1
"""About what a field test kit can tell apart."""
_WIDTHS = [0, 0.025, 0.05, _SURE_MG_PER_L, 0.2, np.inf]
_WIDTH_LABELS = "under 0.025", "0.025 to 0.05", "0.05 to 0.1", "0.1 to 0.2", "over 0.2"
_PURPLES = "#dcd5ec", "#b7abd6", "#9076bd", "#6a3d9a", "#3c0a66"
_POSSIBLE = 0.05
"""The chance at which the limit enters the 90% interval."""


@lru_cache(maxsize=1)
def drawn(survey: Survey) -> dict[str, Any]:
    nodes, study, network = survey.nodes, survey.controller.study, survey.controller.parts.network
    marked = {
        "reservoir": network.node_kind == RESERVOIR,
        "tank": network.node_kind == TANK,
        "sensor": nodes.index.isin(study.sensor_names),
        "booster": nodes.index.isin(list(survey.controller.units)),
    }
    is_low = nodes["mg_per_l"] < study.band.lower_mg_per_l
    layout = arranged(
        network.coordinates.copy(),
        np.c_[network.start, network.end],
        np.flatnonzero(nodes["is_watched"]),
        np.flatnonzero(marked["sensor"] | marked["booster"]),
        (is_low * nodes["m3_per_s"]).to_numpy(),
    )
    tips = [(study.live.site(str(node.Index)), _described(node, survey)) for node in nodes.itertuples()]
    return map_data(layout, _layers(survey), marked, tips, "the largest taps that are low now")


def _layers(survey: Survey) -> list[Colouring]:
    nodes, band = survey.nodes, survey.controller.study.band

    def watched(levels: pd.Series) -> np.ndarray:
        return levels.where(nodes["is_watched"]).to_numpy(float)

    half_widths = (nodes["high"] - nodes["low"]) / 2
    is_open = (nodes["low"] < band.lower_mg_per_l) & (nodes["high"] > band.lower_mg_per_l)
    now = by_residual("Residual", watched(nodes["mg_per_l"]), band)._replace(
        is_hollow=(nodes["is_watched"] & (is_open | (half_widths > _SURE_MG_PER_L))).to_numpy(),
        hollow_means=f"unsure: it may be on either side of the limit, or over {_SURE_MG_PER_L:g} mg/L off",
    )
    layers = [
        now,
        Colouring("How far off it may be", "mg/L", watched(half_widths), _WIDTHS, _PURPLES, None, _WIDTH_LABELS),
    ]
    if survey.looks_ahead:
        chances, colours = watched(nodes["chance_below"]), (COLOURS[3], COLOURS[1], COLOURS[0])
        labels = "unlikely", "possible", "likely"
        layers.append(Colouring("Low within a day", "", chances, [0, _POSSIBLE, LIKELY, 1], colours, None, labels))
    return layers


def _described(node: Any, survey: Survey) -> str:
    text = f"{node.mg_per_l:.2f} mg/L, probably {node.low:.2f} to {node.high:.2f}"
    if survey.looks_ahead and np.isfinite(node.below_from_s):
        text += f"\nlikely low from {survey.clock.local(node.below_from_s):{SHOWN}}"
    return text
