"""The commands that measure many cases, each in a process of its own, and that can be resumed."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import wqopt
from wqopt.cli.options import folder_for
from wqopt.cli.terminal import say, show_notes, show_table, working

_RESUME = "What had finished is saved, and the same command resumes."

Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler to run on.")]
Resumed = Annotated[
    Path | None, Option(metavar="DIR", help="Where results go; work there is resumed. Default: results/FILE.")
]


def experiment(
    file: Annotated[
        Path, Argument(metavar="FILE.toml", help="Networks, variants and seeds; or the bundled suite or suite-tuning.")
    ],
    scheduler: Scheduler = None,
    out: Resumed = None,
    reuse: Annotated[
        Path | None, Option(metavar="DIR", help="An earlier experiment, whose tuned rivals need not be run again.")
    ] = None,
) -> None:
    """Compare controllers in closed loop, over networks and seeds."""
    folder = out or Path("results") / file.stem
    with working("Running", _RESUME) as progress:
        outcome = wqopt.experiment(file, scheduler=scheduler, out=folder, reuse=reuse, progress=progress)
    show_table(outcome.shown(), text_columns=2)
    say(outcome.caption)
    show_notes(outcome.notes, outcome.warnings)
    say(f"Results are in {outcome.folder}.")


def scalability(
    counts_only: Annotated[bool, Option("--counts-only", help="Build the models, and solve nothing.")] = False,
    time_limit: Annotated[
        str | None, Option(metavar="DURATION", help="For each solve: 4 min, or that of the table resumed.")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where results go. An unfinished table there is resumed.")
    ] = None,
) -> None:
    """Reproduce the paper's scalability table, with solve times."""
    with working("Measuring") as progress:
        table = wqopt.scalability(
            counts_only=counts_only, time_limit=time_limit, out=folder_for(out, "scalability"), progress=progress
        )
    show_table(table.shown(), text_columns=3)
    show_notes((), table.warnings)
    say(f"Results are in {table.folder}.")


def sweep(
    file: Annotated[
        Path, Argument(metavar="FILE.toml", help="Lists of networks, formulations, back ends, solvers and seeds.")
    ],
    scheduler: Scheduler = None,
    out: Resumed = None,
) -> None:
    """Measure model sizes and solve times over a grid."""
    with working("Sweeping", _RESUME) as progress:
        table = wqopt.sweep(file, scheduler=scheduler, out=out or Path("results") / file.stem, progress=progress)
    show_table(table.shown(), text_columns=3)
    show_notes((), table.warnings)
    say(f"Results are in {table.folder}.")
