"""A study file to edit, with every key explained. The comments come from the settings' own descriptions."""

import json
from collections.abc import Iterator
from typing import Any

import tomli_w
from pydantic import BaseModel

from wqopt.network.model import JUNCTION, RESERVOIR, Network
from wqopt.study.study import Study
from wqopt.support.durations import DAY_S, to_text

_EXAMPLES: dict[str, Any] = {
    "encoding": "cp1250",
    "settle": True,
    "warm_up": "0 days",
    "target_in_band_percent": 99,
    "safety_limit_mg_per_l": 4.0,
    "price_usd_per_kg": 2.0,
    "supply_mg_per_l": 1.0,
    "initial_mg_per_l": 0.5,
    "initial_tank_mg_per_l": 0.5,
    "bulk_per_day": -0.5,
    "wall_m_per_day": -0.1,
    "temperature_c": 15,
    "reference_temperature_c": 20,
    "doubles_every_c": 10,
    "summer_c": 25,
    "winter_c": 10,
    "model": "two-reactant",
    "fast_mg_per_l": 0.2,
    "slow_mg_per_l": 5.0,
    "fast_l_per_mg_h": 0.28,
    "slow_l_per_mg_h": 0.0071,
    "thm_yield_ug_per_mg": 35,
    "supply_thm_ug_per_l": 20,
    "thm_ug_per_l": 80,
    "msx": "plant.msx",
    "msx_chlorine": "CL2",
    "msx_thm": "THM",
    "max_dose": 4.0,
    "max_change": 0.5,
    "scenarios": 10,
    "carrier_l_per_min": 40.0,
    "segment_length_m": 20.0,
    "step": "auto",
    "check_every": "15 min",
    "reference_mg_per_l": 0.5,
    "backend": "direct",
    "name": "daqp",
    "network": "plant.inp",
    "setpoint_mg_per_l": 1.0,
    "detection_limit_mg_per_l": 0.02,
    "starts_at": "2026-03-02 00:00",
    "node": "Site",
    "time": "Time sampled",
    "date": "Date sampled",
    "value": "Result",
    "analyte": "Test",
    "unit": "mg/L",
    "qualifier": "Flag",
    "source": "export.csv",
    "timezone": "Europe/Berlin",
    "weekday": "monday",
    "folder": "live",
    "day_first": True,
    "heartbeat": "ns=2;s=Heartbeat",
    "clock": "ns=2;s=Clock",
    "security": "Basic256Sha256",
    "certificate": "client.der",
    "private_key": "client.pem",
    "server_certificate": "server.der",
    "tanks": [],
    "links": [],
    "meters": [],
    "compare": ["condensed-qp", "setpoint", "none"],
}


def commented_study(network: Network, path: str) -> str:
    """Its one booster is the first junction that a reservoir feeds, so that the study runs as it is."""
    fed = [b for a, b in zip([*network.start, *network.end], [*network.end, *network.start], strict=True)
           if network.node_kind[a] == RESERVOIR and network.node_kind[b] == JUNCTION]  # fmt: skip
    booster = network.node_ids[fed[0] if fed else 0]
    duration = to_text(network.duration_s or DAY_S)
    live: dict[str, Any] = {"format": 1, "network": path, "boosters": [booster]}
    live |= {"settle": True} if network.is_start_assumed else {"duration": duration}
    lines = [
        f"# {len(network.node_ids):,} nodes and {len(network.link_ids):,} links. Run this with `wqopt run`.",
        "# The booster is only a start: name your own, or let `wqopt site` choose.",
        "# A key that is commented out shows its default, unless it is marked as an example.",
        *(f"# Note: {note}" for note in network.notes),
        "",
    ]
    examples = _EXAMPLES | {"sensors": [booster], "nodes": [booster], "candidates": [booster], "duration": duration}
    return "\n".join([*lines, *_section(Study(network=path), "", live, examples)]) + "\n"


def _section(settings: BaseModel, prefix: str, live: dict[str, Any], examples: dict[str, Any]) -> Iterator[str]:
    values, inner = settings.model_dump(), []
    for key, item in type(settings).model_fields.items():
        if isinstance(getattr(settings, key), BaseModel):
            inner.append(key)
            continue
        is_example = key not in live and values[key] is None
        value = examples[key] if is_example else live.get(key, values[key])
        line = (
            f"{key} = {json.dumps(value, ensure_ascii=False)}"
            if isinstance(value, list | tuple | dict)
            else tomli_w.dumps({key: value}).strip()
        )
        yield f"{line if key in live else '# ' + line:<34}  # {'(Example) ' * is_example}{item.description}"
    for key in inner:
        section = getattr(settings, key)
        description = type(settings).model_fields[key].description or section.__doc__
        yield from ("", f"# {description}", f"[{prefix}{key}]")
        yield from _section(section, f"{prefix}{key}.", {}, examples)
