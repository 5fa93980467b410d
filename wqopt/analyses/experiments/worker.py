"""One run of an experiment, in a process of its own."""

import json
import tomllib
from time import perf_counter

from threadpoolctl import threadpool_limits

from wqopt.analyses.experiments.rival import Rival, counted_kg_per_day, is_rival
from wqopt.analyses.experiments.rows import DONE, SUMMARY_KEYS
from wqopt.analyses.harness.process import Report, serve
from wqopt.analyses.loops import loop_for
from wqopt.analyses.run import run_loop
from wqopt.analyses.settling import settled
from wqopt.plant.plant import Plant
from wqopt.results.sidework import Sidework
from wqopt.study.study import Study


def measure(study_toml: str, report: Report) -> None:
    """It reports often, since that is how it learns that the experiment has been killed."""
    started = perf_counter()
    study = settled(Study(**tomllib.loads(study_toml)))
    if is_rival(study):
        rival = Rival(study, Plant(study), report)
        settings = rival.tune()
        study = study.updated(settings)
        report(settings=json.dumps(settings), curve=[[each.in_band_percent, each.kg_per_day] for each in rival.curve])
    loop = loop_for(study, None)
    plant = Plant(loop.parts.study)
    result = run_loop(loop, plant, Sidework(plant, study), None, lambda _: report())
    report(
        **{key: value for key, value in result.summary.items() if key in SUMMARY_KEYS},
        target_percent=study.objective.target_in_band_percent,
        counted_kg_per_day=counted_kg_per_day(loop.parts, result.mass_mg.index.to_numpy(), result.mass_mg.to_numpy()),
        warnings=" ".join(result.summary["warnings"]),
        assumptions=" ".join(result.summary["assumptions"]),
        run_s=perf_counter() - started,
        status=DONE,
    )


def _work(study_toml: str, report: Report) -> None:
    with threadpool_limits(1):  # each worker has one core
        measure(study_toml, report)


if __name__ == "__main__":
    serve(_work)
