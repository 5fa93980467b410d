"""Gathering a run's result as it goes."""

from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from wqopt.arrays import Floats
from wqopt.assembly import Assembly
from wqopt.control.simulators import Observation
from wqopt.durations import DAY_S
from wqopt.plant import Plant
from wqopt.results.reach import Reach
from wqopt.results.result import FORMAT, Result
from wqopt.results.tally import Tally

PAPER_PRICE_PER_MG = 0.001


class Recording:
    def __init__(self, parts: Assembly, plant: Plant) -> None:
        self._parts, self._plant = parts, plant
        study, network = parts.study, plant._network
        self._reach = Reach(parts.file, parts.network, parts.typical, parts.boosters, network.node_ids)
        self._dosed, self._undosed = (Tally(network, study.band, study.record_every) for _ in range(2))
        self._starts: list[float] = []
        self._settings: list[list[float]] = []
        self._masses: list[Floats] = []
        self._nodes, self._pipes = [plant._nodes[None]], [plant._pipe_means[None]]
        self._tracked = (
            None if study.controller.nodes is None else network.nodes(study.controller.nodes, "controller.nodes")
        )
        self._tracked_pipes = np.isin(plant._pipes, study.controller.pipes)
        self._deviation = 0.0

    def add(self, start_s: float, doses: dict[str, float], seen: Observation, undosed: Observation) -> None:
        recorded = self._dosed.add(seen, self._reach.advance(seen.time_s[-1]))
        self._undosed.add(undosed)
        self._nodes.append(seen.nodes[recorded])
        self._pipes.append(seen.pipes[recorded])
        if doses:
            self._starts.append(start_s)
            self._settings.append(list(doses.values()))
            self._masses.append(seen.mass_mg)
        if (reference := self._parts.study.objective.reference_mg_per_l) is not None:
            self._deviation += 0.5 * float(np.diff(np.r_[start_s, seen.time_s]) / 60 @ self._squares(seen, reference))

    def _squares(self, seen: Observation, reference: float) -> Floats:
        """The outputs' squared distances from the reference, summed for each step."""
        at_nodes = seen.nodes - reference
        at_nodes = at_nodes * (seen.delivered_m3 > 0) if self._tracked is None else at_nodes[:, self._tracked]
        return np.sum(np.c_[at_nodes, seen.pipes[:, self._tracked_pipes] - reference] ** 2, axis=1)

    def result(self, controller: dict[str, Any], stopped: str | None) -> Result:
        parts, plant, study = self._parts, self._plant, self._parts.study
        network, boosters, end_s = plant._network, parts.boosters, self._dosed.end_s
        starts = pd.Index(np.array(self._starts, dtype=np.int64), name="time_s")
        doses, mass = (pd.DataFrame(rows, starts, list(boosters.ids), float) for rows in (self._settings, self._masses))
        ranges = self._dosed.ranges().join(self._undosed.ranges().add_prefix("undosed_"))
        times = pd.Index(np.r_[0, ranges.index], name="time_s")
        nodes = self._dosed.by_node(self._reach.reached)
        nodes["undosed_in_band_percent"] = self._undosed.by_node(self._reach.reached)["in_band_percent"]
        total_mg, objective = float(mass.to_numpy().sum()), study.objective
        summary = {
            "format": FORMAT,
            "kind": "run",
            "wqopt": version("wqopt"),
            "title": study.title or parts.file.name,
            "partial": stopped is not None,
            "hours": end_s / 3600,
            "counted_from_hour": self._dosed.counted_from_s / 3600,
            "scheme": study.model.scheme,
            "plant": plant._study.plant.simulator,
            "boosters": list(boosters.ids),
            "units": list(boosters.units),
            "in_band_percent": self._dosed.in_band_percent,
            "undosed_in_band_percent": self._undosed.in_band_percent,
            "kg_per_day": total_mg / 1e6 / (end_s / DAY_S),
            "total_mg": total_mg,
            "highest_mg_per_l": self._dosed.highest_mg_per_l,
            "unreached_nodes": list(nodes.index[nodes["is_tap"] & ~nodes["reached"]]) if len(boosters) else [],
            "deviation": None if objective.reference_mg_per_l is None else self._deviation,
            "smoothness": 0.5 * float(np.sum(np.diff(doses.to_numpy(), axis=0, prepend=0) ** 2)),
            "cost_usd": total_mg * (objective.price if objective.scaling == "paper" else PAPER_PRICE_PER_MG),
            "sensors": {},
        } | controller
        summary["assumptions"] = list(dict.fromkeys([*controller["assumptions"], *plant._notes]))
        warnings = [*filter(None, [stopped]), *controller["warnings"], *plant._run.warnings(end_s)]
        if self._dosed.highest_mg_per_l > study.band.upper_mg_per_l:
            warnings.append(f"A tap reached {self._dosed.highest_mg_per_l:.2f} mg/L, above the upper limit.")
        summary["warnings"] = list(dict.fromkeys(warnings))
        ids = np.array(network.node_ids, dtype=object)
        return Result(
            study=study.updated({"network": parts.file, "duration": f"{parts.duration_s} s"}),
            summary=summary,
            doses=doses,
            mass_mg=mass,
            concentrations=pd.DataFrame(np.concatenate(self._nodes), times, list(network.node_ids), copy=False),
            pipes=pd.DataFrame(np.concatenate(self._pipes), times, list(plant._pipes), float),
            ranges=ranges,
            nodes=nodes,
            links=pd.DataFrame(
                {"start": ids[network.start], "end": ids[network.end]}, pd.Index(network.link_ids, name="link")
            ),
            _plant=plant._file,
        )
