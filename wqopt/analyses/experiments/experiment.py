"""`experiment`: running what a plan asks for, and keeping each row as it arrives."""

from pathlib import Path

from wqopt.analyses.experiments import remarks
from wqopt.analyses.experiments.checks import notes_on, refuse_unfit
from wqopt.analyses.experiments.keys import key_of
from wqopt.analyses.experiments.outcome import FILES, RUNS, Experiment
from wqopt.analyses.experiments.pairing import paired
from wqopt.analyses.experiments.plan import Design, Plan, Run, blaming, read_plan
from wqopt.analyses.experiments.rows import DONE, curves_table, name_of, runs_table
from wqopt.analyses.harness.pool import run_jobs
from wqopt.analyses.harness.store import Store, foreign, rows_in
from wqopt.analyses.harness.supervisor import Job, Phase, Row
from wqopt.errors import InputError
from wqopt.support.progress import Progress

_WORKER = "wqopt.analyses.experiments.worker"
_POLL_S = 0.4


def experiment(
    file: str | Path,
    *,
    scheduler: str | None = None,
    out: str | Path | None = None,
    reuse: str | Path | None = None,
    progress: Progress | None = None,
) -> Experiment:
    """Run each variant in closed loop, on each network and seed. An experiment in `out` is resumed.

    `file` is a TOML file, or "suite" or "suite-tuning". Tuned rivals that the folder `reuse` holds are not run again.
    """
    plan, folder = read_plan(file), None if out is None else Path(out)
    keyed = _keyed(plan)
    wanted = dict(keyed)
    notes = notes_on(plan)
    rows = _resumed(folder, wanted, plan.design, notes) if folder else {}
    borrowed = {} if reuse is None else _rivals_in(Path(reuse), wanted.keys() - rows.keys(), notes)
    pending = {key: run for key, run in wanted.items() if key not in rows and key not in borrowed}
    refuse_unfit(plan, pending.values())
    store = Store(folder / RUNS) if folder else None

    def labelled() -> list[Row]:
        known = [rows[key] | _labels(run) | {"cell": key} for key, run in keyed if key in rows]
        return paired(known, plan.design.reference_label)

    def keep(key: str, row: Row) -> None:
        rows[key] = row
        if store:
            store.keep(key, row)
            store.show(runs_table(labelled()))
        if progress:
            progress(len(rows) / len(wanted))

    for key, row in borrowed.items():
        keep(key, row)
    run_jobs({key: _job(run, plan.design) for key, run in pending.items()}, plan.design.workers, scheduler, keep)
    outcome = _outcome(labelled(), plan.design, notes)
    if folder:
        outcome.write_views(folder)
    return outcome


def _keyed(plan: Plan) -> list[tuple[str, Run]]:
    """Variants that come to the same study have one key, and are run once."""
    keyed = []
    for run in plan.runs:
        with blaming(plan.path, f"{run.variant!r} on {run.network}"):
            keyed.append((key_of(run.study), run))
    return keyed


def _labels(run: Run) -> Row:
    return {"network": run.network, "variant": run.variant, "seed": run.seed}


def _job(run: Run, design: Design) -> Job:
    row = _labels(run) | {"time_limit_s": design.time_limit, "memory_limit_mb": design.memory_limit_mb}
    phases = {"run": Phase("running", design.time_limit)}
    return Job(name_of(row), _WORKER, run.study.to_toml(), row, phases, design.memory_limit_mb, _POLL_S)


def _resumed(folder: Path, wanted: dict[str, Run], design: Design, notes: list[str]) -> dict[str, Row]:
    """The rows that still stand."""
    stored = rows_in(folder)
    if _is_foreign(folder, stored, wanted):
        raise foreign(folder)
    if others := len(stored.keys() - wanted.keys()):
        notes.append(f"The tables leave out {others} stored runs of other settings, which stay in cells/.")
    return {key: row for key, row in stored.items() if key in wanted and not _has_more_room(row, design)}


def _is_foreign(folder: Path, stored: dict[str, Row], wanted: dict[str, Run]) -> bool:
    """An experiment's own folder shares a run with it, or a network and a variant's label, however it was edited."""
    if not stored:
        return any((folder / name).exists() for name in FILES) and not (folder / "cells").is_dir()
    labels = {(run.network, run.variant) for run in wanted.values()}
    return not any(key in wanted or (row["network"], row.get("variant")) in labels for key, row in stored.items())


def _has_more_room(row: Row, design: Design) -> bool:
    """Whether the run was stopped by a limit that has since been raised."""
    has_more_time = row["status"] == "timed-out" and row["time_limit_s"] < design.time_limit
    has_more_memory = row["status"] == "out-of-memory" and row["memory_limit_mb"] < design.memory_limit_mb
    return has_more_time or has_more_memory


def _rivals_in(folder: Path, keys: set[str], notes: list[str]) -> dict[str, Row]:
    if not (stored := rows_in(folder)):
        raise InputError(f"reuse: {folder} is not the folder of an experiment.")
    rivals = {key: row for key, row in stored.items() if key in keys and row["status"] == DONE and row.get("curve")}
    notes.append(f"{len(rivals)} runs of tuned rivals were taken from {folder}.")
    return rivals


def _outcome(rows: list[Row], design: Design, notes: list[str]) -> Experiment:
    groups = design.groups or ({"all networks": design.networks} if len(design.networks) > 1 else {})
    notes, warnings = [*notes, *remarks.notes(rows)], list(remarks.warnings(rows))
    return Experiment(runs_table(rows), curves_table(rows), design.reference_label, groups, notes, warnings)
