"""What can be told about an experiment before any of it runs."""

from collections.abc import Iterable, Iterator
from itertools import combinations
from typing import Any

from wqopt.analyses.experiments.plan import Plan, Run, blaming
from wqopt.analyses.experiments.rival import is_rival
from wqopt.analyses.loops import loop_for, refuse_unfit_setpoints
from wqopt.control.assembly import Assembly
from wqopt.network.loading import with_network_read
from wqopt.plant.plant import Plant
from wqopt.plant.truth import plant_file
from wqopt.study.analyses import SETPOINTS
from wqopt.study.study import Study


def refuse_unfit(plan: Plan, runs: Iterable[Run]) -> None:
    """Build each variant's controller and plant once for each network, which is where bad input shows."""
    for run in _one_seed_of(runs):
        with blaming(plan.path, f"{run.variant!r} on {run.network}"):
            _build(with_network_read(run.study))


def _build(study: Study) -> None:
    if is_rival(study):
        parts = Assembly(study)
        parts.require_boosters()
        if study.controller.formulation.lower() == SETPOINTS:
            refuse_unfit_setpoints(parts)
    else:
        loop_for(study, None)
    Plant(study.updated({"plant.disturbed": False}))  # a disturbance that EPANET cannot solve fails only its own run


def notes_on(plan: Plan) -> list[str]:
    runs = _one_seed_of(plan.runs)
    notes = [*_on_other_plants(runs, plan.design.reference_label), *_on_duplicates(runs), *_on_missing_targets(runs)]
    return list(dict.fromkeys(notes))


def _on_other_plants(runs: list[Run], reference: str) -> Iterator[str]:
    conditions = {(run.network, run.variant): _conditions(run.study) for run in runs}
    for (network, variant), own in conditions.items():
        if own != conditions[network, reference]:
            yield (
                f"“{variant}” has another plant, band or duration than “{reference}”, so its ratios compare more than "
                "the controllers."
            )


def _on_duplicates(runs: list[Run]) -> Iterator[str]:
    for first, second in combinations(runs, 2):
        if first.network == second.network and first.study == second.study:
            yield (
                f"“{first.variant}” and “{second.variant}” are the same study on {first.network}. A label is only a "
                "name: controller.formulation says what runs."
            )


def _on_missing_targets(runs: list[Run]) -> Iterator[str]:
    for run in runs:
        if is_rival(run.study) and not run.study.objective.target_in_band_percent:
            yield (
                f"“{run.variant}” has no objective.target_in_band_percent, so its own row keeps as much water in band "
                "as it can. Chlorine ratios are still read from its whole curve."
            )


def _conditions(study: Study) -> list[Any]:
    """What a run is scored on."""
    water = plant_file(study.updated({"plant.disturbed": False})), study.plant_chemistry
    limits = study.band.lower_mg_per_l, study.band.upper_mg_per_l
    return [water, study.plant.model_dump(), limits, study.duration, study.warm_up, study.settle]


def _one_seed_of(runs: Iterable[Run]) -> list[Run]:
    return list({(run.network, run.variant): run for run in runs}.values())
