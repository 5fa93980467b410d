"""What can be told about an experiment before any of it runs."""

from collections.abc import Iterable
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
    reference, runs = plan.design.reference_label, _one_seed_of(plan.runs)
    conditions = {(run.network, run.variant): _conditions(run.study) for run in runs}
    unlike = [variant for (network, variant), own in conditions.items() if own != conditions[network, reference]]
    aimless = [run.variant for run in runs if is_rival(run.study) and not run.study.objective.target_in_band_percent]
    return [
        *(
            f"“{variant}” has another plant, band or duration than “{reference}”, so its ratios compare more than "
            "the controllers."
            for variant in dict.fromkeys(unlike)
        ),
        *(
            f"“{variant}” has no objective.target_in_band_percent, so its own row keeps as much water in band as it "
            "can. Chlorine ratios come from its curve, and do not depend on that."
            for variant in dict.fromkeys(aimless)
        ),
    ]


def _conditions(study: Study) -> list[Any]:
    """What a run is scored on."""
    water = plant_file(study.updated({"plant.disturbed": False})), study.plant_chemistry
    limits = study.band.lower_mg_per_l, study.band.upper_mg_per_l
    return [water, study.plant.model_dump(), limits, study.duration, study.warm_up, study.settle]


def _one_seed_of(runs: Iterable[Run]) -> list[Run]:
    return list({(run.network, run.variant): run for run in runs}.values())
