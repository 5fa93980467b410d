"""What the commands print. Users' text is never read as markup."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from time import monotonic
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, ProgressColumn, Task, TaskProgressColumn, TimeElapsedColumn
from rich.table import Column, Table
from rich.text import Text

from wqopt.errors import WqoptError
from wqopt.support.progress import awaited

if TYPE_CHECKING:
    import pandas as pd

    from wqopt.analyses.result import Result

console = Console(markup=False, highlight=False, emoji=False)
_LINE_EVERY_S = 15


def say(text: str, style: str | None = None) -> None:
    console.print(text, style=style, soft_wrap=True)


class _Activity(ProgressColumn):
    def render(self, task: Task) -> Text:
        return Text(awaited() or task.description)


@contextmanager
def working(label: str, if_interrupted: str = "") -> Iterator[Callable[[float], None]]:
    """A progress bar, or lines of progress in a pipe, and word of what was kept if the work stops early."""
    errors = Console(stderr=True)
    columns = _Activity(Column(no_wrap=True)), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    try:
        with Progress(*columns, console=errors, transient=True, disable=not errors.is_terminal) as bar:
            task, said_at = bar.add_task("Starting", total=None), monotonic()

            def update(share: float) -> None:
                nonlocal said_at
                if not errors.is_terminal and monotonic() - said_at > _LINE_EVERY_S:
                    errors.print(f"{label}: {share:.0%}", highlight=False)
                    said_at = monotonic()
                bar.update(task, description=label if share < 1 else "Writing results", total=1, completed=share)

            yield update
    except (Exception, KeyboardInterrupt) as error:
        if folder := getattr(getattr(error, "partial", None), "folder", None):
            say(f"The finished part is in {folder}, marked as partial.")
        if isinstance(error, KeyboardInterrupt):
            raise WqoptError(f"Interrupted. {if_interrupted}".strip()) from None
        raise


def show_rows(rows: Iterable[Sequence[str]]) -> None:
    table = Table(box=None, show_header=False, padding=(0, 2))
    for row in rows:
        table.add_row(*row)
    console.print(table)


def show_table(frame: "pd.DataFrame", text_columns: int = 1) -> None:
    table = Table(box=box.SIMPLE_HEAD, padding=(0, 1), collapse_padding=True, pad_edge=False)
    for i, name in enumerate(frame.columns):
        table.add_column(str(name), justify="left" if i < text_columns else "right", no_wrap=True)
    for row in frame.itertuples(index=False):
        table.add_row(*map(str, row))
    # A narrow terminal may wrap the lines, but no figure is cut short.
    Console(markup=False, highlight=False, emoji=False, width=400).print(table)


def show_notes(assumptions: Iterable[str], warnings: Iterable[str] = ()) -> None:
    for line in assumptions:
        say(f"Note: {line}")
    for line in warnings:
        say(f"Warning: {line}", "yellow")


def show_result(result: "Result") -> None:
    from wqopt.reports.causes import sentences
    from wqopt.reports.thm import conflicts
    from wqopt.reports.wording import facts, next_steps, total_failure

    say(result.summary["title"], "bold")
    show_rows(facts(result))
    for line in [*(sentences(result.summary["causes"]) if "causes" in result.summary else ()), *conflicts(result)]:
        say(line)
    for line in next_steps(result):
        say(f"Next step: {line}")
    show_notes(result.summary["assumptions"], result.summary["warnings"])
    if traceback := result.summary.get("first_traceback"):
        say(traceback.rstrip())
    say(f"Results are in {result.folder}; open report.html there.")
    if failure := total_failure(result):
        raise WqoptError(f"{failure}.")
