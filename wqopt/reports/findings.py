"""What a comparison shows, in words."""

from collections.abc import Mapping
from typing import NamedTuple

from wqopt.reports.numbers import amount, percent
from wqopt.reports.wording import daily_kg
from wqopt.results.record import Record
from wqopt.study.analyses import SCHEDULE, SETPOINTS

Runs = Mapping[str, Record]
_AS_GOOD = 1.1
"""This much chlorine, beside the controller's, is within what a model can tell."""
_UNLINKED = {SETPOINTS: "A setpoint for each booster", SCHEDULE: "A daily schedule"}


class Terms(NamedTuple):
    percent: float
    tolerance_points: float
    tuned: list[str]
    leader: str | None
    """The run whose share that is."""

    def is_kept_by(self, run: Record) -> bool:
        is_safe = run.summary["highest_mg_per_l"] <= run.study.band.limit_mg_per_l
        is_enough = (run.summary["in_band_percent"] or 0) >= self.percent - 2 * self.tolerance_points
        return is_safe and is_enough and not self.breaks_thm(run) and not run.summary["partial"]

    def breaks_thm(self, run: Record) -> bool:
        """In more of the water than is over the limit without dosing."""
        over, anyway = run.summary.get("over_thm_percent"), run.summary.get("undosed_over_thm_percent")
        return (over or 0) - (anyway or 0) > 2 * self.tolerance_points

    def remark(self, name: str, run: Record) -> str:
        if name not in self.tuned:
            return "" if run.summary["formulation"] == "none" else "as given"
        if run.summary["highest_mg_per_l"] > run.study.band.limit_mg_per_l:
            return "over the limit"
        if self.breaks_thm(run):
            return "over the THM limit"
        if not self.is_kept_by(run):
            return "falls short"
        return "overshoots" if (run.summary["in_band_percent"] or 0) > self.percent + 3 * self.tolerance_points else ""


def best(runs: Runs, terms: Terms | None) -> tuple[str, str]:
    """Its name, and its merit."""
    if terms and (kept := [name for name, run in runs.items() if terms.is_kept_by(run)]):
        cheapest = min(kept, key=lambda name: daily_kg(runs[name]))
        return cheapest, f"keeps {percent(terms.percent)} in band on the least chlorine"
    if all(run.summary["deviation"] is not None for run in runs.values()):
        return min(runs, key=lambda name: runs[name].summary["deviation"] or 0), "stays closest to the reference"

    key, merit = "in_band_percent", "in band"
    if all(run.summary.get("compliant_percent") is not None for run in runs.values()):
        key, merit = "compliant_percent", "in band and under the THM limit"

    def rank(name: str) -> tuple[float, float]:
        return -round(runs[name].summary.get(key) or 0, 2), daily_kg(runs[name])  # type: ignore[call-overload]

    return min(runs, key=rank), f"keeps the most water {merit}, or as much on less chlorine"


def findings(runs: Runs, terms: Terms | None) -> list[str]:
    name, merit = best(runs, terms)
    lines = [f"Of these, “{name}” {merit}."]
    if terms and terms.leader and terms.leader in runs:
        rivals = [run for name, run in runs.items() if name in terms.tuned and run.summary["formulation"] in _UNLINKED]
        lines += [_against(run, terms, runs[terms.leader]) for run in rivals]
    return lines


def _against(run: Record, terms: Terms, leader: Record) -> str:
    way, kg, led_kg = _UNLINKED[run.summary["formulation"]], daily_kg(run), daily_kg(leader)
    if terms.breaks_thm(run):
        return f"{way} takes {run.summary['over_thm_percent']:.2f}% of the water over the THM limit."
    if not terms.is_kept_by(run):
        share = percent(run.summary["in_band_percent"])
        return f"{way} falls short: the best found keeps {share}, on {amount(kg)} kg a day."
    if kg <= _AS_GOOD * led_kg + 1e-6:
        return (
            f"{way} is as good as the controller here, on {amount(kg)} kg a day against {amount(led_kg)}, "
            "and needs no live link."
        )
    times = f", {kg / led_kg:.1f} times the controller's chlorine" if led_kg > 1e-6 else ""
    return f"{way} keeps that share on {amount(kg)} kg a day{times}."
