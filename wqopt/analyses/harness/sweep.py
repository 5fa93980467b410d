"""A grid of measurements from a TOML file."""

from collections.abc import Collection, Iterator
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from wqopt.analyses.harness.cell import Cell
from wqopt.analyses.harness.grid import run_grid
from wqopt.analyses.harness.keys import Request
from wqopt.analyses.harness.table import Measurements
from wqopt.control.assembly import Assembly
from wqopt.errors import InputError
from wqopt.modeling import options, registry, solvers
from wqopt.study.fields import AnyCase, Count, Duration, Listed, Name, Positive, Settings
from wqopt.study.files import bundled, read_toml, resolved
from wqopt.study.study import Study, dotted
from wqopt.support.durations import DAY_S, to_text
from wqopt.support.progress import Progress
from wqopt.support.validation import validated

Some = Field(min_length=1)


class Sweep(Settings):
    format: Literal[1] = 1
    networks: Annotated[tuple[str, ...], Some, Listed]
    formulations: Annotated[tuple[str, ...], Some, Listed] = ("condensed-qp",)
    backends: Annotated[tuple[Annotated[Literal["direct", "cvxpy", "pyomo"], AnyCase], ...], Some, Listed] = ("cvxpy",)
    solvers: Annotated[tuple[Name, ...], Some, Listed] = ("clarabel",)
    seeds: Annotated[tuple[Annotated[int, Field(ge=0)], ...], Some, Listed] = (0,)
    time_limit: Duration = 60.0
    memory_limit_mb: Positive = 8000
    workers: Count = 1
    set: dict[str, Any] = Field(default_factory=dict)


def make_request(
    network: str,
    study: Study,
    users_keys: Collection[str] | None,
    way: tuple[str, str, str],
    time_limit_s: float,
    memory_limit_mb: float,
    **more: Any,
) -> Request:
    """`way` is the formulation, the back end and the solver."""
    formulation, backend, solver = way
    chosen = {"solver.backend": backend, "solver.name": solver, "solver.time_limit": to_text(time_limit_s)}
    study = study.updated({"controller.formulation": formulation, **chosen})
    cell = Cell(network, *way, 0, study.to_toml(), 0.0, True, time_limit_s, memory_limit_mb)
    return Request(cell._replace(**more), study, users_keys)


def sweep(
    file: str | Path, *, scheduler: str | None = None, out: str | Path | None = None, progress: Progress | None = None
) -> Measurements:
    """Measure one decision for each network, formulation, back end, solver and seed. A sweep in `out` is resumed."""
    path = Path(file)
    settings = validated(Sweep, read_toml(path), str(path))
    requests = list(_requests(settings, path.parent))
    table = None if out is None else Path(out) / "sweep.csv"
    measured = Measurements(run_grid(requests, table, settings.workers, scheduler, progress))
    if table:
        measured.write_views(table.parent, table.stem)
    return measured


def _requests(settings: Sweep, folder: Path) -> Iterator[Request]:
    names = [resolved(folder, name) if ".py:" in name else name for name in settings.formulations]
    classes = {name: registry.class_of(name) for name in names}
    changes, limits = dotted(settings.set), (settings.time_limit, settings.memory_limit_mb)
    for network in settings.networks:
        is_bundled = network.lower() in bundled()
        study = Study.load(network if is_bundled else resolved(folder, network)).updated(changes)
        if not study.boosters:
            raise InputError(f"networks: {network} has no boosters. Name them in a study, or under [set].")
        given = options.shared_out(classes, study.controller.options)
        kinds = {name: registry.load(name, given[name]).kind for name in names}
        decisions = int(min(Assembly(study).duration_s, DAY_S) // study.controller.interval) or 1
        for name, backend, solver, seed in product(names, settings.backends, settings.solvers, settings.seeds):
            way = name, backend, solvers.NO_SOLVER if kinds[name] == "closed form" else solver
            at_s = float(np.random.default_rng(seed).integers(decisions)) * study.controller.interval
            own = study.updated({"controller.options": given[name]}) if study.controller.options else study
            yield make_request(network, own, changes if is_bundled else None, way, *limits, seed=seed, at_s=at_s)
