"""Chlorine against share in band on Net3, for four ways to dose at the same five nodes."""

from dataclasses import replace

import numpy as np

import wqopt
from benchmarks.cases import case
from benchmarks.docs import apart, picture, publish
from benchmarks.reference import SETPOINTS, Score, setpoint_score
from wqopt.analyses.siting.problem import Survey
from wqopt.control.assembly import Assembly
from wqopt.reports.figures import PALETTE, Plot, tidy
from wqopt.support.durations import DAY_S

WEIGHTS = (10, 30, 100, 300, 600, 1250, 3500, 10_000)
SHARES = (95, 98, 99, 99.5)


def scored(changes: dict) -> Score:
    summary = wqopt.run(case("net3").updated(changes)).summary
    return Score(summary["in_band_percent"], summary["kg_per_day"])


def mpc() -> list[Score]:
    return [scored({"objective.shortfall": weight}) for weight in WEIGHTS]


def law() -> list[Score]:
    """The paper's control: the law on a 5-minute horizon, tracking a reference at the boosters' nodes."""
    boosters = [booster.node for booster in case("net3").boosters]
    control = {
        "formulation": "analytical-law",
        "horizon": "5 min",
        "interval": "1 min",
        "block": "1 min",
        "nodes": boosters,
    }
    settings = {"controller": control, "model.step": "1 min", "estimator.method": "bias", "objective.price": 0}
    return [scored(settings | {"objective.reference_mg_per_l": level}) for level in (0.25, 0.3, 0.4, 0.6, 1, 1.5, 2)]


def setpoints() -> list[Score]:
    return [setpoint_score(case("net3"), level) for level in SETPOINTS]


def constant() -> list[Score]:
    """Each booster's own constant dose, from an LP over the whole run."""
    study = case("net3").updated({"controller.horizon": "96 h"})
    parts = Assembly(study)
    problem, scores = Survey(parts).problem(parts.boosters.ids, DAY_S, True, lambda _: None), []
    for weight in WEIGHTS:
        weighted = replace(problem, penalty=weight * problem.share)
        doses = zip(problem.ids, weighted.best_doses(range(len(problem.ids))).u, strict=True)
        limited = [{"node": node, "max_dose": max(dose, 1e-9)} for node, dose in doses]
        scores.append(
            scored({"boosters": limited, "controller.formulation": "constant", "baselines.constant_dose_mg_per_l": 4})
        )
    return scores


CURVES = {
    "The paper's 5-minute law": law,
    "MPC, 24 h ahead": mpc,
    "Setpoint boosters": setpoints,
    "Best constant doses": constant,
}


def curve(name: str) -> list[Score]:
    return sorted(CURVES[name](), key=lambda score: score.kg_per_day)


def main() -> None:
    figure, rows = Plot(height=4.2), []
    axes = figure.subplots()
    for colour, name, scores in zip(np.array(PALETTE)[[1, 0, 4, 2]], CURVES, apart(curve, CURVES), strict=True):
        in_band, kg = np.transpose([score for score in scores if score.kg_per_day > 0.05])
        axes.plot(kg, in_band, "o-", color=colour, markersize=4, label=name)
        needed = np.interp(SHARES, np.maximum.accumulate(in_band), kg, left=np.nan, right=np.nan)
        rows.append(
            {"kg a day for": name}
            | {f"{s}%": "" if np.isnan(v) else f"{v:.3g}" for s, v in zip(SHARES, needed, strict=True)}
        )
    axes.set(xscale="log", xlabel="Chlorine (kg a day)", ylabel="Delivered water in band (%)")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.legend(frameon=False)
    tidy(axes)
    picture("tradeoff", figure)
    publish("tradeoff", rows)
