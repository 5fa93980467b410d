"""The network simulated again with one thing changed: a remedy, or the season."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wqopt.analyses.result import Result
from wqopt.analyses.run import run, simulate
from wqopt.analyses.siting.search import site
from wqopt.control.assembly import Assembly
from wqopt.network.model import RESERVOIR
from wqopt.reports.wording import daily_kg, total_failure
from wqopt.study.study import Study
from wqopt.support.durations import DAY_S, HOUR_S
from wqopt.support.progress import Progress

SEASONS_C = {"summer": 25.0, "winter": 10.0}
"""Assumed, unless the study gives them."""
_STRONGER = 2.0


class WhatIf(NamedTuple):
    change: str
    in_band_percent: float | None
    more_kg_per_day: float | None
    highest_mg_per_l: float
    settled: bool


def outcome(change: str, result: Result, more_kg_per_day: float | None = None) -> WhatIf:
    summary = result.summary
    return WhatIf(change, summary["in_band_percent"], more_kg_per_day, _highest(result), summary["settled"])


def _highest(result: Result) -> float:
    """At a tap, over the counted time. Before that it may be the starting chlorine."""
    levels = result.concentrations
    counted = levels[levels.index > HOUR_S * result.summary["counted_from_hour"]]
    return float(counted[result.nodes.index[result.nodes["is_tap"]]].to_numpy().max(initial=0))


def stronger_supply(study: Study, now: Result, notes: list[str]) -> list[WhatIf]:
    """Every supply keeps its pattern, at twice its strength or as much as the band has room for."""
    parts = Assembly(study)
    network, highest = parts.network, _highest(now)
    if not (supplied_kg := _supplied_kg_per_day(parts)):
        notes.append("No supply has any chlorine, so a stronger one was not tried. Set chlorine.supply_mg_per_l.")
        return []
    factor = float(np.floor(10 * min(_STRONGER, study.band.aim[1] / (highest or np.inf) or _STRONGER)) / 10)
    if factor <= 1:
        notes.append(f"A tap already gets {highest:.2f} mg/L, so the band leaves no room for a stronger supply.")
        return []
    stronger = replace(
        network,
        initial_mg_per_l=network.initial_mg_per_l * np.where(network.node_kind == RESERVOIR, factor, 1.0),
        sources=tuple(source._replace(strength=factor * source.strength) for source in network.sources),
    )
    result = simulate(study.updated({"network": stronger}))
    return [outcome(f"Every supply {factor:g} times as strong", result, (factor - 1) * supplied_kg)]


def _supplied_kg_per_day(parts: Assembly) -> float:
    """What the reservoirs and the file's sources put in, over the counted days. A setpoint counts in full."""
    network, edges = parts.network, np.array([parts.counted_from_s, parts.duration_s])
    parts.forecast.forget_before(edges[0])
    hydraulics, nodes = parts.forecast.window(*edges), parts.transport.supplies
    levels = np.tile(network.initial_mg_per_l[nodes], (len(hydraulics.flow), 1))
    levels[:, np.searchsorted(nodes, [source.node for source in network.sources])] = hydraulics.source_mg_per_l
    g_per_s = (levels * network.outflow(nodes, hydraulics.flow, hydraulics.demand)).sum(axis=1)
    return float(np.average(g_per_s, weights=hydraulics.overlap(edges)[0])) * DAY_S / 1000


def best_booster(study: Study, notes: list[str], progress: Progress) -> list[WhatIf]:
    """At the site that `wqopt site` chooses, and dosed by the controller in closed loop."""
    sites = site(study, 1, progress=lambda share: progress(0.4 * share))
    result = run(sites.study, progress=lambda share: progress(0.4 + 0.6 * share))
    (name,) = sites.boosters
    if failure := total_failure(result):
        notes.append(f"A booster at {name} could not be tried. {failure}.")
        return []
    notes.append(
        f"The booster at {name} was dosed by the controller, with a sensor there, over the same days. To repeat "
        f"that, add `--booster {name}` to `wqopt run`, and `--set settle=true` if the study has no duration."
    )
    return [outcome(f"A booster at {result.nodes.loc[name, 'kind']} {name}", result, daily_kg(result))]


def seasons(study: Study, notes: list[str]) -> list[WhatIf]:
    """If the study is to settle, each season does, since the start lasts longer in cold water."""
    rows, assumed = [], []
    for season, usual_c in SEASONS_C.items():
        degrees = getattr(study.diagnosis, f"{season}_c")
        if degrees is None:
            assumed.append(f"diagnosis.{season}_c = {(degrees := usual_c):g}")
        seasonal = study.updated({"chlorine.temperature_c": degrees})
        rows.append(outcome(f"In {season}, at {degrees:g} °C", simulate(seasonal)))
    assumed += seasonal.chlorine.assumed_temperature_keys
    notes.append(
        "The seasons change only the bulk decay: demands and wall decay stay as they are."
        + (f" Assumed: {', '.join(assumed)}." if assumed else "")
    )
    return rows
