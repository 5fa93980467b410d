"""What a run gives to users: its record, with ways to show and to save it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from wqopt.analyses.siting.next_step import next_steps
from wqopt.errors import InputError, WqoptError
from wqopt.reports.wording import total_failure, verdict
from wqopt.results import storage
from wqopt.results.causes import explain
from wqopt.results.record import Record
from wqopt.results.schedule import Checked, write_schedule
from wqopt.results.summary import Summary
from wqopt.results.trace import Trace
from wqopt.support.atomic import Destination, add_extra, publish
from wqopt.support.progress import waiting

if TYPE_CHECKING:
    from matplotlib.figure import Figure

EXTRAS = ("schedule.inp", "plot.png", "report.html", "decision.png")
_NEXT_STEP, _CAUSES = "The next step", "The causes of low residuals"


class Result(Record):
    """Tables are shaped like wntr's: indexed by seconds, with a column for each ID. Concentrations are in mg/L."""

    def __repr__(self) -> str:
        return f"<Result of {self.summary['title']}: {verdict(self)}>"

    def _repr_html_(self) -> str:
        from wqopt.reports.pages import notebook_card  # matplotlib is slow to import

        return notebook_card(self)

    def plot(self) -> "Figure":
        """The concentration range against the band, with and without dosing, above the doses."""
        from wqopt.reports.plots import overview

        return overview(self)

    def plot_map(self, thm: bool = False) -> "Figure":
        """The network, coloured by each node's lowest chlorine or its highest THM, with its boosters and sensors."""
        from wqopt.reports.maps import network_map

        if thm and self.thm is None:
            raise InputError("This result has no THM. Give the study a chemistry.thm_yield_ug_per_mg.")
        return network_map(self, thm)

    def plot_decision(self, at: Any, nodes: Sequence[str] | None = None) -> "Figure":
        """The plan and the prediction of the decision at a time such as "30 h", against what then happened.

        The run must have been traced. By default the nodes are the three with the most water near the lower limit.
        """
        from wqopt.reports.decision import decision_plot

        if not self.trace:
            raise InputError("This run kept no trace. Run it with --trace (in Python, trace=True).")
        return decision_plot(self, self.trace[at], [nodes] if isinstance(nodes, str) else nodes)

    def save(self, folder: str | Path, overwrite: bool = False) -> Path:
        """Write the result's files. An earlier result is replaced only with `overwrite`."""
        return keep(self, Destination(folder, overwrite))

    @classmethod
    def load(cls, folder: str | Path) -> "Result":
        return storage.read(cls, Path(folder))


def keep(
    result: Result,
    destination: Destination,
    in_haste: bool = False,
    checked: Callable[[], Checked | None] = lambda: None,
) -> Path:
    """Save the core, and only then the extras."""
    try:
        result.folder = publish(destination, lambda folder: write_core(result, folder), EXTRAS)
    except WqoptError as error:
        error.partial = result  # type: ignore[attr-defined]
        raise
    if result.trace:
        result.trace = Trace(result.folder)
    add_extras(result, result.folder, in_haste, checked=checked)
    return result.folder


def write_core(result: Result, folder: Path) -> Summary:
    """All that `load` needs but the summary, which is returned."""
    storage.write(result, folder)
    warnings = result.summary["warnings"]
    warnings[:] = [
        line for line in warnings if not line.startswith((*EXTRAS, _NEXT_STEP, _CAUSES))
    ]  # of an earlier saving
    return result.summary


def add_extras(
    result: Result,
    folder: Path,
    in_haste: bool,
    with_next_steps: bool = True,
    checked: Callable[[], Checked | None] = lambda: None,
) -> None:
    """`in_haste` leaves out what takes long: the next steps, the causes, and the schedule, which has to be run.

    `checked` gives the schedule, if another process is seeing to that.
    """
    schedule, plot, report, decision = EXTRAS
    plotted = b""

    def write_plot(path: Path) -> None:
        from wqopt.reports.figures import png

        nonlocal plotted
        plotted = png(result.plot())
        path.write_bytes(plotted)

    def write_report(path: Path) -> None:
        from wqopt.reports.pages import run_report

        path.write_text(run_report(result, plotted), encoding="utf-8")

    is_thorough = with_next_steps and not (in_haste or result.summary["partial"] or total_failure(result))
    if is_thorough and result.doses.size:
        with _attempt(result, _NEXT_STEP):
            result.summary["next_steps"] = next_steps(result)
    if is_thorough and result.nodes["below_m3"].any() and "causes" not in result.summary:
        with _attempt(result, _CAUSES):
            result.summary["causes"] = explain(result).causes
    add_extra(folder, result.summary, plot, write_plot)
    if result.doses.shape[1] and in_haste:
        remedy = "wqopt.Result.load(folder).save(another_folder) makes it"
        result.summary["warnings"].append(f"{schedule} was left out, so as to stop quickly; {remedy}.")
    elif result.doses.shape[1]:
        with waiting(lambda: f"Checking {schedule} in EPANET"):
            add_extra(folder, result.summary, schedule, lambda path: write_schedule(result, path, checked()))
    if result.trace and (solved := result.decisions["objective"].dropna()).size:
        middle = solved.index[len(solved) // 2]
        add_extra(
            folder, result.summary, decision, lambda path: result.plot_decision(middle).savefig(path, format="png")
        )
    add_extra(folder, result.summary, report, write_report)


@contextmanager
def _attempt(result: Result, sought: str) -> Iterator[None]:
    """The result is already safe, so a failure here is only a warning."""
    try:
        with waiting(lambda: f"Looking for {sought.lower()}"):
            yield
    except Exception as error:
        result.summary["warnings"].append(f"{sought} could not be found: {type(error).__name__}: {error}")
