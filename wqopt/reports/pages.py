"""Self-contained pages. The templates escape everything that they are given."""

from functools import cache
from importlib.metadata import version
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from wqopt.reports import causes, feed, numbers, thm, wording
from wqopt.reports.figures import data_url
from wqopt.reports.live_map import live_map
from wqopt.reports.plots import overview, thm_plot
from wqopt.results.record import Record
from wqopt.results.summary import Causes
from wqopt.results.tally import CAUSES
from wqopt.transport.boosters import SETPOINT_UNIT

_LISTED_NODES, _LISTED_FOR_THM = 25, 10
_GOOD_PERCENT = 99


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("wqopt.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(percent=numbers.percent, amount=numbers.amount, image=data_url)
    environment.globals["version"] = version("wqopt")
    return environment


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values)


def tone(result: Record, warned: bool) -> str:
    """The colour of the verdict."""
    if result.summary["highest_mg_per_l"] > result.study.band.limit_mg_per_l or wording.total_failure(result):
        return "bad"
    is_enough = result.summary.get("target_met")
    if is_enough is None:
        is_enough = (result.summary["in_band_percent"] or 0) >= _GOOD_PERCENT
    return "good" if is_enough and result.summary.get("settled", True) and not warned else "mixed"


def run_report(result: Record, plotted: bytes = b"") -> str:
    """`plotted` is the result's plot, if that has been drawn. The page shows THM apart, so it then draws its own."""
    summary, nodes = result.summary, result.nodes
    short = nodes[nodes["below_m3"] > 0].sort_values("below_m3", ascending=False)
    by_cause = short.groupby("cause")["below_m3"].agg(["count", "sum"]).sort_values("sum", ascending=False)
    return render(
        "run.html",
        map=live_map(result),
        overview=plotted if plotted and result.thm is None else overview(result, with_thm=False),
        thm=None if result.thm is None else _thm(result),
        summary=summary,
        title=summary["title"],
        tone=tone(result, bool(summary["warnings"])),
        verdict=wording.verdict(result),
        facts=wording.facts(result),
        assumptions=wording.assumptions(result),
        operation=_operation(result) if result.doses.size else None,
        taps=int(nodes["is_tap"].sum()),
        short_count=len(short),
        short=short.head(_LISTED_NODES).itertuples(),
        listed=_LISTED_NODES,
        causes=explained(summary.get("causes")),
        shortfalls=[
            (name, count, 100 * m3 / by_cause["sum"].sum(), CAUSES[str(name)])
            for name, count, m3 in by_cause.itertuples()
        ],
    )


def explained(found: Causes | None) -> dict[str, Any] | None:
    """For causes.html; None if there is nothing to explain."""
    if found is None or not (sentences := causes.sentences(found)):
        return None
    return {"sentences": sentences, "tables": causes.tables(found)}


def _thm(result: Record) -> dict[str, Any]:
    has_limit = thm.limit_of(result) is not None
    return {
        "plot": thm_plot(result),
        "has_limit": has_limit,
        "is_limited": has_limit and bool(result.summary["boosters"]),
        "conflicts": thm.conflicts(result),
        "highest": result.nodes.dropna(subset="highest_thm_ug_per_l")
        .nlargest(_LISTED_FOR_THM, "highest_thm_ug_per_l")
        .itertuples(),
    }


def _operation(result: Record) -> dict[str, Any]:
    clock = feed.by_clock(result)
    return {
        "pumps": list(feed.pumps(result).itertuples()),
        "has_setpoints": SETPOINT_UNIT in result.summary["units"],
        "chemical": result.study.chemical,
        "clock_plot": feed.clock_plot(result, clock),
        "hours": clock.xs("mean", axis=1, level=1).iterrows(),
        "next_steps": wording.next_steps(result),
    }


def notebook_card(result: Record) -> str:
    summary = result.summary
    return render("card.html", summary=summary, verdict=wording.verdict(result), facts=wording.facts(result))
