"""The data of a report's map, which templates/map.html draws, and lets the reader zoom and point at."""

from itertools import pairwise
from typing import Any

import numpy as np

from wqopt.arrays import Floats
from wqopt.reports.map_layout import BOOSTER, COLOURS, SENSOR, Colouring, around, by_chlorine, by_thm, lay_out
from wqopt.reports.numbers import percent
from wqopt.results.record import Record

_WIDTH, _HEIGHTS = 900, (300, 700)


def live_map(result: Record) -> dict[str, Any]:
    nodes, summary, layout = result.nodes, result.summary, lay_out(result)
    size = np.ptp(layout.view, axis=0)
    height = round(float(np.clip(_WIDTH * size[1] / size[0], *_HEIGHTS)))
    scale = min(_WIDTH / size[0], height / size[1])
    xy = ((layout.xy - layout.view.mean(axis=0)) * [scale, -scale] + [_WIDTH / 2, height / 2]).round(2)
    places = [f"{x:.2f} {y:.2f}" for x, y in xy.tolist()]
    marked = {
        "reservoir": nodes["kind"] == "reservoir",
        "tank": nodes["kind"] == "tank",
        "sensor": nodes.index.isin(list(summary["sensors"])),
        "booster": nodes.index.isin(summary["boosters"]),
    }
    colourings = [by_chlorine(result), *([] if result.thm is None else [by_thm(result)])]
    return {
        "home": [0, 0, _WIDTH, height],
        "whole": _box(around(xy), height / _WIDTH),
        "has_more": bool(((xy < 0) | (xy > [_WIDTH, height])).any()),
        "is_drawn": layout.is_drawn,
        "dot": round(float(np.clip(130 / len(nodes) ** 0.42, 3.5, 15)), 1),
        "pipes": "".join(f"M{places[start]}L{places[end]}" for start, end in layout.ends.tolist()),
        "layers": [_layer(each, places) for each in colourings],
        "marks": {kind: [places[i] for i in np.flatnonzero(mask)] for kind, mask in marked.items() if mask.any()},
        "inks": {"booster": BOOSTER, "sensor": SENSOR, "worst": COLOURS[0]},
        "labels": [(places[i], nodes.index[i], i in layout.worst) for i in (*layout.named, *layout.worst)],
        "nodes": [[*place, *_described(node)] for place, node in zip(xy.tolist(), nodes.itertuples(), strict=True)],
    }


def _layer(colouring: Colouring, places: list[str]) -> dict[str, Any]:
    classes, ranges = colouring.classes, [f"{low:g} to {high:g}" for low, high in pairwise(colouring.bounds)]
    dots = ["".join(f"M{places[i]}h0" for i in np.flatnonzero(classes == number)) for number in range(len(ranges))]
    return {
        "title": colouring.title,
        "unit": colouring.unit,
        "legend": list(zip(colouring.colours, ranges, strict=True)),
        "dots": [(colouring.colours[number], dots[number]) for number in colouring.worst_last],
    }


def _box(corners: Floats, aspect: float) -> list[float]:
    """x, y, width and height."""
    width, height = np.ptp(corners, axis=0)
    size = max(width, height / aspect) * np.array([1, aspect])
    return [*(corners.mean(axis=0) - size / 2).tolist(), *size.tolist()]


def _described(node: Any) -> tuple[str, str]:
    lowest = f"lowest {node.lowest_mg_per_l:.2f} mg/L"
    if not node.is_tap:
        return node.Index, f"{node.kind}, {lowest}"
    if np.isfinite(thm := getattr(node, "highest_thm_ug_per_l", np.nan)):
        lowest += f", THM up to {thm:.0f} µg/L"
    return node.Index, f"{percent(node.in_band_percent)} in band, {lowest}" + (f", {node.cause}" if node.cause else "")
