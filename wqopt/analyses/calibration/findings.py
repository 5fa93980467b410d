"""What a calibration says in words: its verdict, and what the samples cannot tell."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from wqopt.analyses.calibration.structures import supplies
from wqopt.network.model import RESERVOIR, Network
from wqopt.study.study import Study
from wqopt.support.durations import DAY_S, HOUR_S

Summary = dict[str, Any]
_AT_THE_START_S = HOUR_S


def verdict(summary: Summary) -> str:
    before, after = summary["rmse_before_mg_per_l"], summary["rmse_mg_per_l"]
    sentences = [f"The error falls from {before:.3f} to {after:.3f} mg/L."]
    if after >= before:
        sentences = [f"The error was {before:.3f} mg/L, and is {after:.3f}."]
    if (held_out := summary["held_out_rmse_mg_per_l"]) is not None:
        compared = _against(held_out, summary["plain_mean_rmse_mg_per_l"])
        sentences.append(f"At sites left out of the fit it is {compared} of the samples' plain mean.")
    if later := summary["later_days"]:
        compared = _against(later["rmse_mg_per_l"], later["own_mean_rmse_mg_per_l"])
        sentences.append(
            f"Fitted up to hour {later['from_hour']:.0f} and tested after it, it is {compared} of each site's own mean."
        )
    return " ".join(sentences)


def _against(ours: float, rival: float) -> str:
    return f"{ours:.3f}, which {'beats' if ours < rival else 'does not beat'} the {rival:.3f}"


def notes(study: Study, summary: Summary) -> Iterator[str]:
    for name, each in summary["measured_supplies"].items():
        yield (
            f"Supply {name} follows its {each['samples']:,} samples, of {each['lowest_mg_per_l']:.2f} to "
            f"{each['highest_mg_per_l']:.2f} mg/L, which count in no error. calibrated.inp repeats that history. "
            "For other days use study.toml, which has their mean."
        )
    if study.boosters:
        yield "The study's boosters were taken to be off. If they were dosing, make them sources."


def doubts_of_the_fit(summary: Summary) -> Iterator[str]:
    if summary["beats_the_mean"] is False:
        yield "At sites that it has not seen, the model does no better than the samples' plain mean."
    if (later := summary["later_days"]) and later["rmse_mg_per_l"] >= later["own_mean_rmse_mg_per_l"]:
        yield "On later days, the model does no better at a sampled site than that site's own mean."
    if summary["sites"] < 2:
        yield "With one site, nothing can be held out, so the fit is not checked."
    if summary["wall_order"] is not None and not summary["is_wall_settled"]:
        yield "The samples do not establish wall decay: it predicts them only a little better than none."
    for first, second in summary["inseparable"]:
        remedy = " A bottle test would settle the bulk rate." if {first, second} == {"bulk", "wall"} else ""
        yield f"The samples cannot separate {first} from {second}: one can make up for the other.{remedy}"
    for name, each in summary["parameters"].items():
        if not each["is_informed"] and " in " not in name:
            yield f"The samples say little about {name}, so its value is mostly the first guess."
    if summary["outliers"]:
        yield (
            f"{summary['outliers']:,} of the samples are far from the rest, and had little or no weight. "
            f"Without them the error is {summary['rmse_without_outliers_mg_per_l']:.3f} mg/L."
        )
    for name, sign in summary["hydraulic_sites"].items():
        yield f"Site {name} points to the hydraulics: {sign}."


def doubts_of_the_inputs(study: Study, network: Network, samples: pd.DataFrame, summary: Summary) -> Iterator[str]:
    """`network` has the measured supplies."""
    settings, supplied = study.calibration, [network.node_ids[node] for node in supplies(network)]
    if not supplied:
        yield "No supply has any chlorine, so the fit rests on the starting values. Set chlorine.supply_mg_per_l."
    is_unmeasured = bool(set(supplied) - set(summary["measured_supplies"]))
    is_assumed = is_unmeasured and any("Assumed: supply" in note for note in network.notes)
    if is_assumed and not settings.fit_supply:
        yield "The supply's strength was assumed, and decides the fit. Set it in [chlorine], or use --fit-supply."
    elif not settings.fit_supply and _exceed_the_supply(network, samples):
        yield "Many samples have more chlorine than any supply in the file. Check the supply, or use --fit-supply."
    if network.is_start_assumed and not settings.fit_start and samples["time_s"].min() < 2 * DAY_S:
        yield "The starting values were assumed, and early samples depend on them. Give them, or use --fit-start."
    elif not settings.fit_start and _starts_without_chlorine(network, samples):
        yield (
            "The file starts with no chlorine in the network, whereas the first samples have some. That makes the "
            "errors larger than the decay's alone. Give the starting values, or use --fit-start."
        )


def _starts_without_chlorine(network: Network, samples: pd.DataFrame) -> bool:
    first = samples[(samples["time_s"] <= _AT_THE_START_S) & ~samples["is_below"]]
    return not network.initial_mg_per_l[network.node_kind != RESERVOIR].any() and bool((first["mg_per_l"] > 0).any())


def _exceed_the_supply(network: Network, samples: pd.DataFrame) -> bool:
    measured = samples["mg_per_l"][~samples["is_below"]]
    if network.sources or measured.empty:  # sources can add to any level
        return False
    return bool(np.quantile(measured, 0.9) > 1.05 * network.initial_mg_per_l.max())
