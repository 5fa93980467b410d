"""`wqopt site`: from a study to the best sites for each number of boosters."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from wqopt.analyses.reweighting import highest_price
from wqopt.analyses.settling import settled
from wqopt.analyses.siting import milp
from wqopt.analyses.siting.exchange import Exchange
from wqopt.analyses.siting.problem import LONGEST_S, Problem, Survey
from wqopt.analyses.siting.screening import shortlist
from wqopt.control.assembly import Assembly
from wqopt.errors import InputError
from wqopt.reports import numbers
from wqopt.results import storage
from wqopt.results.record import FORMAT
from wqopt.results.starting_values import unsettled_days
from wqopt.study.study import Study, as_study
from wqopt.support.atomic import Destination, add_extra, publish
from wqopt.support.durations import DAY_S
from wqopt.support.progress import Progress
from wqopt.support.tables import write_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_THRIFT = 30
_SCREENED_IN_BLOCKS = 1000
"""More candidates than this are screened with one constant dose each."""


@dataclass(eq=False, repr=False)
class Sites:
    study: Study
    """The study, with the chosen boosters."""
    table: pd.DataFrame
    """For each number of boosters: the best sites, what a repeating day of doses achieves there, and the MILP's gap."""
    shortlist: list[str]
    notes: list[str]
    model: Any = field(repr=False)
    """The Pyomo model."""
    folder: Path | None = None
    warnings: list[str] = field(default_factory=list)
    solver: str = "highs"

    @property
    def boosters(self) -> list[str]:
        return [booster.node for booster in self.study.boosters]

    def shown(self) -> pd.DataFrame:
        table = self.table
        columns = {
            "Count": table.index,
            "Boosters": table["boosters"].map(", ".join),
            "In band": table["in_band_percent"].map(numbers.percent),
            "kg a day": table["kg_per_day"].map(numbers.amount),
            "Objective": table["objective"].map("{:.4g}".format),
            "Gap": table["gap_percent"].map("{:.2f}%".format, na_action="ignore"),
        }
        if self.study.objective.target_in_band_percent:
            del columns["Objective"], columns["Gap"]
            columns["Target"] = table["target_met"].map({True: "met", False: "missed"})
        return pd.DataFrame(columns)

    def __repr__(self) -> str:
        return self.shown().to_string(index=False)

    def _repr_html_(self) -> str:
        return self.shown().to_html(index=False, border=0)

    def plot(self) -> "Figure":
        """What each further booster buys."""
        from wqopt.reports.figures import DOSED, Plot, tidy

        figure = Plot(height=3.2)
        labels = {"in_band_percent": "Water in band (%)", "kg_per_day": "Chlorine (kg a day)"}
        for axes, (key, label) in zip(figure.subplots(1, 2), labels.items(), strict=True):
            axes.plot(self.table.index, self.table[key], "o-", color=DOSED)
            axes.set(xlabel="Boosters", ylabel=label, xticks=self.table.index[:: 1 + len(self.table) // 15])
            tidy(axes)
        return figure

    def keep(self, destination: Destination) -> None:
        rows = self.table.reset_index().to_dict("records")
        head = {"format": FORMAT, "kind": "siting", "backend": "pyomo", "solver": self.solver}
        summary = head | rows[-1] | {"by_count": rows, "shortlist": self.shortlist, "assumptions": self.notes}
        summary["warnings"] = self.warnings

        def write_core(folder: Path) -> dict[str, Any]:
            write_table(self.table.assign(boosters=self.table["boosters"].map(" ".join)), folder / "sites.csv")
            storage.write_study(self.study, folder)
            return summary

        self.folder = publish(destination, write_core, ["plot.png"])
        add_extra(self.folder, summary, "plot.png", lambda path: self.plot().savefig(path, format="png", dpi=130))


def _candidates(parts: Assembly) -> list[str]:
    given, network = parts.study.siting.candidates, parts.network
    ids = list(network.node_ids if given is None else given)
    network.nodes(ids, "siting.candidates")
    return ids


def siting_problem(parts: Assembly, count: int, progress: Progress) -> Problem:
    """The problem for the shortlist. What had to be assumed is added to the assembly's notes."""
    study, ids = parts.study, _candidates(parts)
    if not 1 <= count <= len(ids):
        raise InputError(f"count must be between 1 and the number of candidates, {len(ids):,}; got {count}.")
    survey = Survey(parts)
    if survey.end_s < parts.duration_s:
        parts.notes.append("Sites were chosen on one week.")
    if not parts.transport.is_linear:
        parts.notes.append("The nonlinear reactions or setpoint sources were linearised about no dosing.")
    if parts.limits_thm:
        parts.notes.append(f"Doses were held to a THM limit of {study.band.thm_ug_per_l:g} µg/L.")
    if len(ids) > max(study.siting.shortlist, count):
        block_s = study.siting.block if len(ids) <= _SCREENED_IN_BLOCKS else DAY_S
        everyone = survey.problem(ids, block_s, False, lambda share: progress(0.4 * share))
        ids = shortlist(everyone, count, study.siting.shortlist)
        if study.objective.target_in_band_percent:  # a modest target may be cheapest from other nodes
            thrifty = replace(everyone, penalty=everyone.penalty / _THRIFT)
            ids = list(dict.fromkeys([*ids, *shortlist(thrifty, count, study.siting.shortlist // 2)]))
        gap = "" if study.objective.target_in_band_percent else "; the gap refers to those"
        parts.notes.append(f"{len(everyone.ids):,} candidates were screened down to {len(ids)}{gap}.")
    return survey.problem(ids, study.siting.block, True, lambda _: progress(0.5))


def site(
    study: Study | str | Path,
    count: int,
    *,
    out: str | Path | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Sites:
    """Choose `count` booster nodes, by the controller's own objective or target. The study's boosters play no part."""
    study, progress = as_study(study), progress or (lambda _: None)
    destination = None if out is None else Destination(out, overwrite)
    ready = settled(study.updated({"boosters": []}))
    parts, target = Assembly(ready), study.objective.target_in_band_percent
    problem = siting_problem(parts, count, progress)
    model, rows = milp.to_pyomo(problem, count), []
    solver = replace(problem.solvers.linear.choice, time_limit_s=study.siting.time_limit)
    parts.notes += problem.solvers.linear.notes
    # Neither the screening of candidates nor the exchanges for a target prove that no other sites are better.
    can_prove = not target and len(problem.ids) == len(_candidates(parts))
    exchange = target and Exchange(problem, target, highest_price(study.objective, study.band))
    for number in range(count + 1):
        chosen = milp.choose(model, number, solver) if number else milp.Chosen([], np.inf, False)
        if exchange:
            chosen = chosen._replace(candidates=exchange.improved(chosen.candidates))
        objective, u = exchange.outcome(chosen.candidates) if exchange else problem.best_doses(chosen.candidates)
        gap = 100 * max(1 - chosen.bound / objective, 0) if objective > 0 else 0.0
        rows.append(
            {
                "boosters": [problem.ids[i] for i in chosen.candidates],
                "in_band_percent": problem.in_band_percent(u),
                "kg_per_day": float(problem.kg_per_day @ u),
                "objective": objective,
                "gap_percent": None if target else gap,
                "target_met": problem.in_band_percent(u) >= target - 1e-6 if target else None,
                "status": "timed-out" if chosen.timed_out else "optimal" if can_prove or not number else "feasible",
            }
        )
        progress(0.5 + 0.5 * number / count)
    if not problem.wanted.size:
        parts.notes.append("No tap falls short without dosing, so any sites are as good as these.")
    elif target and rows[0]["target_met"]:
        parts.notes.append("The target is met without dosing, so no booster is needed.")
    parts.notes.append(
        "The figures are the model's, for doses that repeat each day. A closed-loop run gives the real ones."
    )
    table = pd.DataFrame(rows).rename_axis("count")
    sites = Sites(study.updated({"boosters": rows[-1]["boosters"]}), table, list(problem.ids), parts.notes, model)
    sites.warnings, sites.solver = _warnings(parts, problem.in_band_percent(u)), solver.name
    if destination:
        sites.keep(destination)
    return sites


def _warnings(parts: Assembly, in_band_percent: float) -> list[str]:
    study, lines = parts.study, []
    end_s = min(parts.duration_s, (study.warm_up or 0) + LONGEST_S)
    remedy = "Run for longer, or set settle = true in place of a duration."
    if study.warm_up is not None:
        remedy = "A longer warm-up is beyond the cap of 30 days, or the flows do not last that long."
    days = int(end_s // DAY_S)
    if len([*unsettled_days(parts.network, study.band, days)]) == days:
        lines.append(
            f"Not settled: the starting values still matter after {end_s / 3600:g} h, so they decide these sites in "
            f"part. {remedy}"
        )
    if (target := study.objective.target_in_band_percent) and in_band_percent < target - 1e-6:
        lines.append(f"The target of {target:g}% is out of reach with so few boosters, or with these candidates.")
    return [*lines, *parts.forecast.run.warnings(end_s)]
