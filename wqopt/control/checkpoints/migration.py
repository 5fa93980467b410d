"""Checkpoints of earlier releases, as the tree that today's parts restore themselves from."""

from typing import Any

import numpy as np

from wqopt.arrays import Floats
from wqopt.control.assembly import Assembly
from wqopt.estimation.diagnosis import booster_finding, sensor_finding
from wqopt.estimation.parameters import DECAY, GAIN, LOCAL, PUMP, SUPPLY
from wqopt.estimation.sensors import SensorRecord

Tree = dict[str, Any]
_FORMAT_2_PERTURBATION, _FORMAT_2_SUPPLIES, _FORMAT_2_PUMP_PRIOR_S = 0.1, 12, 18.0
_FORMAT_1_FIELDS = {"links": ("head", "forward", "fill", "scale"), "tanks": ("volume_m3", "stagnant_m3", "tail")}


def from_format_1(values: dict[str, Any], arrays: dict[str, Any]) -> dict[str, Any]:
    """To format 2. Format 1 numbers its states: the estimate, its twin, the guard's, and then each scenario's."""

    def state(number: int) -> dict[str, Any]:
        tables = {
            table: {name: arrays[f"{number}.{table}.{name}"] for name in names}
            for table, names in _FORMAT_1_FIELDS.items()
        }
        return {"time_s": values["time_s"], "x": arrays[f"{number}.x"], **tables}

    estimate, twin, guard, *scenarios = map(state, range(sum(name.endswith(".x") for name in arrays)))
    learnt = values["estimates"]
    water = {
        "state": estimate,
        "parameters": {"values": [learnt["log_decay"]], "covariance": [[learnt["variance"]]], "twins": [twin]},
        "screens": values["screens"],
        "offsets": arrays["offsets"],
        "planning_decay": learnt["planning_decay"],
        "credible": [],
    }
    return {
        "name": values["name"],
        "study": values["study"],
        "network": values["network"],
        "cells": [arrays["cells"], arrays["guard_cells"]],
        "forecast": {"file": values["forecast"], "start_s": values["forecast_start_s"], "origin": None},
        "belief": {"water": water},
        "guard": {"state": guard},
        "predictor": {"scenarios": [{"state": each, "origin": None} for each in scenarios], "started_s": 0.0},
        "plan": {"block_s": arrays["block_s"], "doses": arrays["plan"]},
        "dosing": {"asked": arrays["applied"], "planned": arrays["applied"], "in_service": None},
        "log": values["log"],
    }


def from_format_2(tree: Tree, parts: Assembly) -> Tree:
    """To format 3. `parts` are those of the saved study.

    Format 2 has its parameters by position, a perturbed state for each, and separate records of the boosters.
    """
    belief, study = tree["belief"], parts.study
    water, now = belief["water"], belief["water"]["state"]["time_s"]
    statuses = dict(zip(parts.boosters.ids, belief.get("delivery", {}).get("statuses", ()), strict=False))
    screens = dict(zip(study.sensor_names, water["screens"], strict=True))
    offsets = dict(zip(study.sensor_names, water["offsets"], strict=True))
    migrated = {
        "filter": _filter(water, statuses, offsets, parts),
        "offsets": offsets,
        "sensors": {name: _sensor(screen, now) for name, screen in screens.items()},
        "planned": {DECAY.name: np.log(water["planning_decay"])},
    }
    times_s = dict.fromkeys(("reported_s", "idle_s"), now)
    delivery = {
        name: dict.fromkeys(("has_jumped", "is_faulty"), status["share"] < 1)
        | times_s
        | {"tested_s": status["tested_s"]}
        for name, status in statuses.items()
    }
    changed = {"water": water | migrated, "delivery": delivery, "alarms": _alarms(statuses, screens)}
    return tree | {"belief": belief | changed, "target": _target(tree.get("target"))}


def _target(saved: Tree | None) -> Tree | None:
    """Its count goes on. Its plan of which water to keep has no successor, and the price is searched for anew."""
    if not saved:
        return None
    account = saved["account"]
    return {"count": [account["short"], account["delivered"], max(-account["credit"], 0.0)]}


def _filter(water: Tree, statuses: Tree, offsets: Tree, parts: Assembly) -> Tree:
    parameters = water["parameters"]
    keys = _format_2_keys(parts)[: len(parameters["values"])]
    levels = _levels(water["state"], parts)
    slopes = [(_levels(twin, parts) - levels) / _FORMAT_2_PERTURBATION for twin in parameters["twins"]]
    means = dict(zip(keys, parameters["values"], strict=True))
    variances: dict[str, float] = {}
    if parts.study.estimator.method == "adaptive":
        means |= {f"{LOCAL.name} {name}": offset for name, offset in offsets.items()}
    for name, status in statuses.items():
        if status["share"] < 1:
            given, asked = (status[key] + _FORMAT_2_PUMP_PRIOR_S for key in ("given", "asked"))
            pump = min(given / asked, 1.0)
            means |= {f"{PUMP.name} {name}": pump, f"{GAIN.name} {name}": min(status["share"] / pump, 1.0)}
            variances |= {f"{kind.name} {name}": kind.deviation**2 for kind in (PUMP, GAIN)}
    covariance = np.diag([variances.get(key, parts.study.estimator.noise_mg_per_l**2) for key in means])
    covariance[: len(keys), : len(keys)] = parameters["covariance"]
    runs = {"state": water["state"], "slopes": dict(zip(keys, slopes, strict=False)), "faded": {}}
    return {"keys": list(means), "mean": list(means.values()), "covariance": covariance, "runs": runs}


def _format_2_keys(parts: Assembly) -> list[str]:
    """The decay, the largest supplies, and the boosters without a sensor of their own."""
    network, transport, typical = parts.network, parts.transport, parts.typical
    supplied = network.outflow(transport.supplies, typical.flow, typical.demand).mean(axis=0)
    largest = transport.supplies[np.sort(np.argsort(-supplied, kind="stable")[:_FORMAT_2_SUPPLIES])]
    unread = np.array(parts.boosters.ids)[~np.isin(transport.outlets, parts.sensors)]
    supplies = [f"{SUPPLY.name} {network.node_ids[node]}" for node in largest]
    return [DECAY.name, *supplies, *(f"{GAIN.name} {name}" for name in unread)]


def _levels(saved: Tree, parts: Assembly) -> Floats:
    state = parts.transport.initial_state()
    state.restore(saved)
    return parts.transport.concentrations(state)


def _sensor(screen: Tree, now: float) -> Tree:
    """Its fault was the first that it ever had. If that is over, its next readings clear it."""
    return {key: screen[key] for key in ("used", "missing", "ignored", "last", "fault")} | {"last_s": now}


def _alarms(statuses: Tree, screens: Tree) -> Tree:
    found = []
    for name, status in statuses.items():
        if status["alarm_s"] is not None:
            finding = booster_finding(name, status["lowest_share"])
            found.append(("booster", name, finding, status["alarm_s"], status["recovered_s"]))
    for name, screen in screens.items():
        if screen["fault"]:
            finding = sensor_finding(name, SensorRecord(fault=screen["fault"]))
            found.append(("sensor", name, finding, screen["fault_s"], None))
    records = [dict(zip(("kind", "id", "finding", "first_s", "cleared_s"), each, strict=True)) for each in found]
    standing = [
        {"kind": kind, "id": name, "since_s": first_s, "text": finding}
        for kind, name, finding, first_s, cleared_s in found
        if cleared_s is None
    ]
    return {"standing": standing, "records": records}
