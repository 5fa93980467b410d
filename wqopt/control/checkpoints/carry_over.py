"""What a controller has learnt, fitted to an edited study or network. It works on the checkpoints' trees."""

from pathlib import Path
from typing import Any

import numpy as np

from wqopt.control.assembly import Assembly, Cells
from wqopt.errors import InputError
from wqopt.estimation.parameters import APPROACH, DECAY, GAIN, PUMP, SUPPLY, ZONE
from wqopt.network.forecast import Forecast
from wqopt.network.hydraulics import HydraulicRun
from wqopt.network.model import RESERVOIR, Network
from wqopt.network.snapshot import Snapshot
from wqopt.support.durations import DAY_S
from wqopt.transport.model import Transport
from wqopt.transport.transfer import places, transferred

Tree = dict[str, Any]
_SHARED_NODES = 0.5


def cells_for(old: Assembly, new: Assembly) -> Cells | None:
    """The old division of the pipes if it still suits, so that their water carries over exactly."""
    if old.study.model != new.study.model or old.network.difference(new.network):
        return None
    return old.cells if old.boosters.ids == new.boosters.ids else Cells(old.cells.model)


class CarryOver:
    def __init__(self, saved: Tree, old: Assembly, new: Assembly, path: Path) -> None:
        self._saved, self._old, self._new = saved, old, new
        before, after = old.network, new.network
        shared = len(set(before.node_ids) & set(after.node_ids))
        if shared < _SHARED_NODES * max(len(before.node_ids), len(after.node_ids)):
            raise InputError(
                f"{path} was learnt on another network: {after.name} has only {shared} nodes in common with it. To "
                "start afresh, move that file and its doses away."
            )
        self._now = saved["belief"]["water"]["state"]["time_s"]
        self._same_flows = (before.file.text, before.file.operation) == (after.file.text, after.file.operation)
        self._same_layout = not before.difference(after) and before.tank_ids == after.tank_ids
        self._boosters = places(new.boosters.ids, old.boosters.ids)
        self._boosters[np.array(new.boosters.units) != np.array([*old.boosters.units, ""])[self._boosters]] = -1
        self._same_boosters = np.array_equal(self._boosters, np.arange(len(old.boosters)))
        self._same_states = self._same_layout and old.transport.labels == new.transport.labels
        self.dropped: list[str] = []
        """What no longer fits, and is learnt anew."""

    def tree(self, fresh: Tree) -> Tree:
        """`fresh` is the new controller's, which gives all that cannot be carried over."""
        saved, forecast = self._saved, self._forecast()
        belief = self._belief(fresh["belief"])
        scenario = {"state": belief["water"]["state"], "origin": forecast["origin"]}
        scenarios = [scenario for _ in fresh["predictor"]["scenarios"]] if fresh["predictor"] else []
        return fresh | {
            "policy": self._policy(fresh["name"]),
            "forecast": forecast,
            "belief": belief,
            "guard": self._guard(),
            "predictor": {"scenarios": scenarios, "started_s": self._now - DAY_S},  # so they are drawn anew
            "plan": self._plan(),
            "dosing": self._dosing(fresh["dosing"]),
            "back_off": saved.get("back_off") if self._same_states else None,
            "log": saved["log"],
            "usage": saved["usage"],
            "target": self._target(fresh["target"]),
        }

    def _policy(self, name: str) -> Tree | None:
        memory = self._saved.get("policy")
        if memory and not (name == self._saved["name"] and self._same_boosters):
            self.dropped.append("the policy's memory")
            return None
        return memory

    def _state(self, saved: Tree, old: Transport, new: Transport) -> Tree:
        state = old.initial_state()
        state.restore(saved)
        return transferred(state, old, new).saved()

    def _by_booster(self, values: np.ndarray, if_new: np.ndarray | float = 0.0) -> np.ndarray:
        """From the old boosters along the last axis, of which a monitor has none, to the new ones."""
        padded = np.concatenate([values, np.zeros((*values.shape[:-1], 1))], axis=-1)
        return np.where(self._boosters >= 0, padded[..., self._boosters], if_new)

    def _doses(self, doses: np.ndarray) -> np.ndarray:
        """The same settings, for the boosters that are still there."""
        return self._by_booster(doses * self._old.boosters.per_dose) / self._new.boosters.per_dose

    def _plan(self) -> Tree:
        saved = self._saved["plan"]
        plan = {"block_s": saved["block_s"], "doses": self._doses(saved["doses"])}
        if saved.get("settings") is not None:
            plan["settings"] = self._by_booster(saved["settings"])
        return plan

    def _dosing(self, fresh: Tree) -> Tree:
        saved = self._saved["dosing"]
        dosing = fresh | {key: self._doses(saved[key]) for key in ("asked", "planned")}
        if "setpoints" in saved:
            dosing["setpoints"] = self._by_booster(saved["setpoints"], fresh["setpoints"])
        return dosing

    def _forecast(self) -> Tree:
        """A changed network goes on from the old one's tank levels and link states."""
        saved, before, after = self._saved["forecast"], self._old.network, self._new.network
        origin = saved["origin"] and Snapshot(**saved["origin"])
        if self._same_flows:
            return saved
        was = Forecast(HydraulicRun(before), saved["start_s"], self._now, origin).snapshot(self._now)
        start = Forecast(HydraulicRun(after)).snapshot(0)
        tanks, links = places(after.tank_ids, before.tank_ids), places(after.link_ids, before.link_ids)
        levels_m = np.r_[before.tank_levels_m(was.tank_m3), np.nan][tanks]
        is_switched = (links >= 0) & after.is_controlled & (after.link_kind == before.link_kind[links])
        present = start._replace(
            time_s=self._now,
            tank_m3=np.where(tanks >= 0, after.tank_volumes_m3(levels_m), start.tank_m3),
            is_shut=np.where(is_switched, was.is_shut[links], start.is_shut),
        )
        return {"file": None, "start_s": saved["start_s"], "origin": present._asdict()}

    def _belief(self, fresh: Tree) -> Tree:
        """Most of it is saved by name, and so needs no fitting."""
        saved, old, new = self._saved["belief"], self._old, self._new
        is_learning = old.study.estimator.method == new.study.estimator.method == "adaptive"
        same_chemistry = _same_decay(old.network, new.network) and old.study.chemistry == new.study.chemistry
        same_supplies = same_chemistry and _same_supplies(old.network, new.network)
        lost = self._lost_parameters(is_learning, same_chemistry, same_supplies)
        kept = saved | {
            "water": self._water(lost),
            "delivery": {name: saved["delivery"][name] for name in self._kept_boosters if name in saved["delivery"]},
        }
        if not (is_learning and same_supplies):
            kept |= {name: fresh[name] for name in ("trends", "supplies")}
        if not self._same_flows:
            self.dropped.append("the demand")
            kept["flows"] = fresh["flows"]
        return kept

    @property
    def _kept_boosters(self) -> list[str]:
        return [name for name, was in zip(self._new.boosters.ids, self._boosters, strict=True) if was >= 0]

    def _lost_parameters(self, is_learning: bool, same_chemistry: bool, same_supplies: bool) -> set[str]:
        """The keys of those that are factors on something which has changed."""
        holds = {
            DECAY: same_chemistry,
            APPROACH: same_chemistry,
            ZONE: same_chemistry and self._same_layout,
            SUPPLY: same_supplies,
        }
        if self._old.study.estimator.method == "adaptive" and self._old.study.sensor_names:
            learnt = {DECAY: "the decay", SUPPLY: "the supplies' strength"}
            self.dropped += [text for kind, text in learnt.items() if not (is_learning and holds[kind])]
        lost_kinds = {kind.name for kind, is_so in holds.items() if not is_so}

        def is_lost(kind: str, name: str = "") -> bool:
            is_new_booster = kind in (GAIN.name, PUMP.name) and name not in self._kept_boosters
            return is_new_booster or kind in lost_kinds or not (is_learning or kind == PUMP.name)

        return {key for key in self._saved["belief"]["water"]["filter"]["keys"] if is_lost(*key.split(" ", 1))}

    def _water(self, lost: set[str]) -> Tree:
        saved, old, new = self._saved["belief"]["water"], self._old, self._new
        learnt = saved["filter"]
        runs = {"state": self._state(learnt["runs"]["state"], old.transport, new.transport), "slopes": {}, "faded": {}}
        if self._same_states:
            runs |= {name: _without(learnt["runs"][name], lost) for name in ("slopes", "faded")}
        state = self._state(saved["state"], old.transport, new.transport)
        if any(key.startswith(f"{SUPPLY.name} ") for key in lost):
            state["supply"] = runs["state"]["supply"] = np.ones(len(new.transport.supplies))
        keys = ["" if key in lost else key for key in learnt["keys"]]  # no parameter has an empty key
        water = {
            "filter": {"keys": keys, "mean": learnt["mean"], "covariance": learnt["covariance"], "runs": runs},
            "state": state,
            "planned": _without(saved["planned"], lost),
            "credible": [],
        }
        names = ["offsets", "sensors", "calibration"]
        if old.study.sensor_names == new.study.sensor_names:
            names.append("misfit")
        return water | {name: saved[name] for name in names if name in saved}

    def _guard(self) -> Tree:
        """Without its memory, it takes the strongest water that there is to be anywhere."""
        saved = self._saved["guard"]
        if not self._old.study.boosters:  # a monitor does not run the guard's model
            water = self._saved["belief"]["water"]["state"]
            return {"state": self._state(water, self._old.transport, self._new.fine_transport)}
        state = {"state": self._state(saved["state"], self._old.fine_transport, self._new.fine_transport)}
        same_supplies = _same_supplies(self._old.network, self._new.network)
        is_alike = self._same_boosters and self._same_layout and same_supplies and saved["worst"]
        return saved | state if is_alike else state

    def _target(self, fresh: Tree | None) -> Tree | None:
        """The price is searched for anew. The count stands if it is against the same target."""
        saved, old, new = self._saved["target"], self._old.study, self._new.study
        same_share = old.objective.target_in_band_percent == new.objective.target_in_band_percent
        is_same = same_share and old.band.model_dump() == new.band.model_dump()
        return {"count": saved["count"]} if fresh and saved and is_same else fresh


def _without(by_key: Tree, keys: set[str]) -> Tree:
    return {key: value for key, value in by_key.items() if key not in keys}


def _same_decay(before: Network, after: Network) -> bool:
    links, tanks = places(after.link_ids, before.link_ids), places(after.tank_ids, before.tank_ids)
    pairs = [("bulk_per_s", links), ("wall_per_s", links), ("tank_bulk_per_s", tanks)]
    return before.kinetics == after.kinetics and all(
        np.allclose(getattr(after, name)[was >= 0], getattr(before, name)[was[was >= 0]], rtol=1e-3, atol=0)
        for name, was in pairs
    )


def _same_supplies(before: Network, after: Network) -> bool:
    def levels(network: Network) -> list[float]:
        return network.initial_mg_per_l[network.node_kind == RESERVOIR].tolist()

    return before.sources == after.sources and levels(before) == levels(after)
