"""Gathering a run's record as it goes."""

from importlib.metadata import version
from typing import Any, cast

import numpy as np
import pandas as pd

from wqopt.arrays import Floats
from wqopt.control.assembly import Assembly
from wqopt.control.decisions import Decided
from wqopt.control.loop import ControllerSummary
from wqopt.errors import InputError
from wqopt.network.doubts import growth
from wqopt.plant.plant import Plant
from wqopt.plant.simulators import Observation
from wqopt.results import missed_target
from wqopt.results.reach import Reach
from wqopt.results.record import FORMAT, Kind
from wqopt.results.settled import NOT_SETTLED, settling
from wqopt.results.sidework import Interval, Sidework
from wqopt.results.summary import Measures, Settling, Summary
from wqopt.results.tally import Tally
from wqopt.results.trace import Trace
from wqopt.study.analyses import SETPOINTS
from wqopt.support.durations import DAY_S, clock
from wqopt.transport.boosters import SETPOINT_UNIT

PAPER_PRICE_PER_MG = 0.001
_ABSURD_MG_PER_L = 1e12


def dose_units(parts: Assembly) -> dict[str, str]:
    holds_setpoints = parts.study.controller.formulation.lower() == SETPOINTS
    units = zip(parts.boosters.ids, parts.boosters.units, strict=True)
    return {name: SETPOINT_UNIT if holds_setpoints else unit for name, unit in units}


class Recording:
    def __init__(
        self, parts: Assembly, plant: Plant, sidework: Sidework | None = None, is_traced: bool = False
    ) -> None:
        """Without `sidework`, the plant itself gets no doses."""
        self._parts, self._plant, self._sidework = parts, plant, sidework
        study, network = parts.study, plant.network
        self._reach = Reach(parts.network, parts.typical, parts.boosters, network.node_ids)
        self._tally = Tally(network, study.band, study.record_every, study.warm_up)
        self._starts: list[float] = []
        self._settings: list[list[float]] = []
        self._masses: list[Floats] = []
        self._nodes, self._pipes = [plant.node_mg_per_l[None]], [plant.pipe_mg_per_l[None]]
        self._thm = [] if plant.thm_ug_per_l is None else [plant.thm_ug_per_l[None]]
        tracked = study.controller.nodes
        self._tracked = None if tracked is None else network.nodes(tracked, "controller.nodes")
        self._tracked_pipes = np.isin(study.watched_pipes, study.controller.pipes)
        self._deviation = 0.0
        self._decisions: dict[int, dict[str, Any]] = {}
        self._trace = Trace() if is_traced else None

    def add(self, start_s: float, doses: dict[str, float], seen: Observation) -> None:
        if not np.all(seen.nodes < _ABSURD_MG_PER_L):
            cause = growth(self._plant.network) or "its reactions or sources are out of range"
            place = self._parts.study.plant.msx or self._plant.network.name
            raise InputError(f"{place}: the chlorine runs away by {clock(seen.time_s[-1])}: {cause}.")
        recorded = self._tally.add(seen, self._reach.advance(seen.time_s[-1]))
        self._nodes.append(seen.nodes[recorded])
        if self._sidework:
            given, taps = np.array([*doses.values()]), self._tally.is_tap
            self._sidework.follow(Interval(seen.time_s[-1], given, seen.time_s[recorded], self._nodes[-1], taps))
        self._pipes.append(seen.pipes[recorded])
        if seen.thm is not None:
            self._thm.append(seen.thm[recorded])
        if doses:
            self._starts.append(start_s)
            self._settings.append(list(doses.values()))
            self._masses.append(seen.mass_mg)
        if (reference := self._parts.study.objective.reference_mg_per_l) is not None:
            minutes = np.diff(np.r_[start_s, seen.time_s]) / 60
            self._deviation += 0.5 * float(minutes @ self._squares(seen, reference))

    def add_decision(self, decided: Decided) -> None:
        self._decisions[round(decided.time_s)] = decided.row()
        if self._trace is not None and decided.solution:
            self._trace.add(decided.time_s, decided.solution)

    def _decision_table(self) -> pd.DataFrame:
        table = pd.DataFrame.from_dict(self._decisions, "index").rename_axis("time_s")
        return table.astype({name: float for name in table if not name.startswith(("status", "reason_"))})

    def _squares(self, seen: Observation, reference: float) -> Floats:
        """The outputs' squared distances from the reference, summed for each step."""
        gaps = seen.nodes - reference
        at_nodes = np.where(seen.delivered_m3 > 0, gaps, 0.0) if self._tracked is None else gaps[:, self._tracked]
        in_pipes = seen.pipes[:, self._tracked_pipes] - reference
        return np.sum(np.c_[at_nodes, in_pipes] ** 2, axis=1)

    def record(self, kind: type[Kind], controller: ControllerSummary | None, stopped: str | None) -> Kind:
        """`stopped` says why the run ended early, if it did."""
        parts, study, network = self._parts, self._parts.study, self._plant.network
        undosed = self._sidework.undosed(self._tally.end_s) if self._sidework else self._tally
        starts, boosters = pd.Index(np.array(self._starts, dtype=np.int64), name="time_s"), list(parts.boosters.ids)
        doses = pd.DataFrame(self._settings, starts, boosters, float)
        mass_mg = pd.DataFrame(self._masses, starts, boosters, float)
        ranges = self._tally.ranges().join(undosed.ranges().add_prefix("undosed_"))
        times = pd.Index(np.r_[0, ranges.index], name="time_s")
        nodes = self._tally.by_node(self._reach.reached)
        nodes["undosed_in_band_percent"] = undosed.by_node(self._reach.reached)["in_band_percent"]
        ids = np.array(network.node_ids, dtype=object)
        ends = {"start": ids[network.start], "end": ids[network.end]}
        measures = self._measures(doses, mass_mg, nodes, undosed, stopped is not None)
        thm = None
        if self._thm:
            thm = pd.DataFrame(np.concatenate(self._thm), times, list(network.node_ids), copy=False)
            nodes = nodes.join(self._tally.thm.by_node(undosed.thm, nodes.index))
            held_back = controller["thm_conflicts"]["short"] if controller and "thm_conflicts" in controller else []
            nodes.loc[nodes.index.isin(held_back) & ~nodes["cause"].isin(["", "unreached"]), "cause"] = "thm"
            measures = cast(Measures, {**measures, **self._tally.thm.measures(undosed.thm)})
        settled = NOT_SETTLED  # a run that is told to stop must not linger to find out
        if not stopped:
            unsettled = (self._sidework or Sidework(self._plant, study)).unsettled(self._tally.end_s)
            settled = settling(unsettled, self._tally, undosed, mass_mg)
        return kind(
            study=study.updated({"network": parts.network.file, "duration": f"{parts.duration_s} s"}),
            summary=self._summary(measures, settled, controller, stopped, nodes),
            doses=doses,
            mass_mg=mass_mg,
            concentrations=pd.DataFrame(np.concatenate(self._nodes), times, list(network.node_ids), copy=False),
            pipes=pd.DataFrame(np.concatenate(self._pipes), times, list(study.watched_pipes), float),
            ranges=ranges,
            nodes=nodes,
            links=pd.DataFrame(ends, pd.Index(network.link_ids, name="link")),
            thm=thm,
            decisions=self._decision_table(),
            trace=self._trace,
            plant=network,
        )

    def _measures(
        self, doses: pd.DataFrame, mass_mg: pd.DataFrame, nodes: pd.DataFrame, undosed: Tally, partial: bool
    ) -> Measures:
        study, boosters, tally = self._parts.study, self._parts.boosters, self._tally
        total_mg, objective = float(mass_mg.to_numpy().sum()), study.objective
        target = objective.target_in_band_percent
        changes = np.diff(doses.to_numpy(), axis=0, prepend=0)
        return {
            "format": FORMAT,
            "kind": "run" if self._sidework else "simulation",
            "wqopt": version("wqopt"),
            "title": study.title or self._parts.network.name,
            "partial": partial,
            "hours": tally.end_s / 3600,
            "counted_from_hour": tally.counted_from_s / 3600,
            "scheme": study.model.scheme,
            "plant": self._plant.simulator_name,
            "boosters": list(boosters.ids),
            "units": [*dose_units(self._parts).values()],
            "in_band_percent": tally.in_band_percent,
            "undosed_in_band_percent": undosed.in_band_percent,
            "mean_violation_mg_per_l": tally.mean_violation_mg_per_l,
            "kg_per_day": total_mg / 1e6 / (tally.end_s / DAY_S),
            "total_mg": total_mg,
            "highest_mg_per_l": tally.highest_mg_per_l,
            "unreached_nodes": list(nodes.index[nodes["is_tap"] & ~nodes["reached"]]) if len(boosters) else [],
            "deviation": None if objective.reference_mg_per_l is None else self._deviation,
            "smoothness": 0.5 * float(np.sum(changes**2)),
            "cost_usd": total_mg * (objective.price if objective.scaling == "paper" else PAPER_PRICE_PER_MG),
            "target_met": None if target is None else (tally.in_band_percent or 0) >= target - 1e-9,
            "start_clock_hour": self._plant.network.start_clock_s / 3600,
        }

    def _summary(
        self,
        measures: Measures,
        settled: Settling,
        controller: ControllerSummary | None,
        stopped: str | None,
        nodes: pd.DataFrame,
    ) -> Summary:
        uncontrolled = {"sensors": {}, "assumptions": self._parts.notes, "warnings": []}
        summary = cast(Summary, {**measures, **settled, **(controller or uncontrolled)})
        warnings = [*filter(None, [stopped]), *summary["warnings"], *self._plant.warnings(self._tally.end_s)]
        band = self._parts.study.band
        if summary["highest_mg_per_l"] > band.limit_mg_per_l:
            warnings.append(f"A tap reached {summary['highest_mg_per_l']:.2f} mg/L, above the {band.limit_name}.")
        if summary.get("over_thm_percent"):
            peak, limit = summary["highest_thm_ug_per_l"], self._parts.study.band.thm_ug_per_l
            warnings.append(f"THM reached {peak:.1f} µg/L at a tap, above its limit of {limit:g}.")
        if self._parts.study.chemistry.has_thm and not self._thm:
            warnings.append("THM was not checked, since the plant has none. Name its species in plant.msx_thm.")
        limited = list(nodes.index[nodes["cause"] == "limited"])
        if limited and not summary["target_met"] and summary.get("formulation") != "none":
            warnings.append(
                f"The boosters' max_dose is too low for {len(limited)} of the taps, such as {limited[0]}. No chlorine "
                "is spent on water that it cannot lift into band."
            )
        percent = self._parts.study.objective.target_in_band_percent or 0.0
        if summary["target_met"] is False and not stopped:
            warnings.append(missed_target.explanation(percent, summary, nodes, self._tally.above_m3))
        notes = [*summary["assumptions"], *self._plant.notes, *missed_target.excess(percent, summary)]
        summary["warnings"], summary["assumptions"] = list(dict.fromkeys(warnings)), list(dict.fromkeys(notes))
        return summary
