"""Checkpoints of earlier releases, as the tree that today's parts restore themselves from."""

from typing import Any

_FORMAT_1_FIELDS = {"links": ("head", "forward", "fill", "scale"), "tanks": ("volume_m3", "stagnant_m3", "tail")}


def from_format_1(values: dict[str, Any], arrays: dict[str, Any]) -> dict[str, Any]:
    """Format 1 numbers its states: the estimate, its twin, the guard's, and then each scenario's."""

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
