"""The data of a page's map, which templates/map.html draws, and lets the reader zoom and point at."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from wqopt.arrays import Floats, Mask
from wqopt.reports.map_layout import (
    BOOSTER,
    COLOURS,
    SENSOR,
    Colouring,
    MapLayout,
    around,
    by_chlorine,
    by_thm,
    lay_out,
)
from wqopt.reports.numbers import percent
from wqopt.results.record import Record

_WIDTH, _HEIGHTS = 900, (300, 700)
_LETTER = 9
"""About a letter's width. A label that would pass the right edge is put on the left of its node."""


def live_map(result: Record, more: Sequence[Colouring] = ()) -> dict[str, Any]:
    nodes, summary = result.nodes, result.summary
    marked = {
        "reservoir": (nodes["kind"] == "reservoir").to_numpy(),
        "tank": (nodes["kind"] == "tank").to_numpy(),
        "sensor": nodes.index.isin(list(summary["sensors"])),
        "booster": nodes.index.isin(summary["boosters"]),
    }
    colourings = [by_chlorine(result), *([] if result.thm is None else [by_thm(result)]), *more]
    tips = [(str(node.Index), _described(node)) for node in nodes.itertuples()]
    return map_data(lay_out(result), colourings, marked, tips, "the taps with the most water below the limit")


def map_data(
    layout: MapLayout,
    colourings: Sequence[Colouring],
    marked: Mapping[str, Mask],
    tips: Sequence[tuple[str, str]],
    worst_are: str,
) -> dict[str, Any]:
    """`tips` are each node's name, and what is said of it when the reader points there."""
    size = np.ptp(layout.view, axis=0)
    height = round(float(np.clip(_WIDTH * size[1] / size[0], *_HEIGHTS)))
    scale = min(_WIDTH / size[0], height / size[1])
    xy = ((layout.xy - layout.view.mean(axis=0)) * [scale, -scale] + [_WIDTH / 2, height / 2]).round(2)
    places = [f"{x:.2f} {y:.2f}" for x, y in xy.tolist()]
    return {
        "home": [0, 0, _WIDTH, height],
        "whole": _box(around(xy), height / _WIDTH),
        "has_more": bool(((xy < 0) | (xy > [_WIDTH, height])).any()),
        "is_drawn": layout.is_drawn,
        "dot": round(float(np.clip(130 / len(xy) ** 0.42, 3.5, 15)), 1),
        "pipes": "".join(f"M{places[start]}L{places[end]}" for start, end in layout.ends.tolist()),
        "layers": [_layer(each, places) for each in colourings],
        "marks": {kind: [places[i] for i in np.flatnonzero(mask)] for kind, mask in marked.items() if mask.any()},
        "inks": {"booster": BOOSTER, "sensor": SENSOR, "worst": COLOURS[0]},
        "labels": [
            (places[i], tips[i][0], i in layout.worst, xy[i, 0] + _LETTER * len(tips[i][0]) > _WIDTH)
            for i in (*layout.named, *layout.worst)
        ],
        "worst_are": worst_are if layout.worst else "",
        "nodes": [[*place, *tip] for place, tip in zip(xy.tolist(), tips, strict=True)],
    }


def _layer(colouring: Colouring, places: list[str]) -> dict[str, Any]:
    classes, hollow = colouring.classes, colouring.is_hollow
    labels = colouring.labels or [f"{low:g} to {high:g}" for low, high in pairwise(colouring.bounds)]
    dots = ["".join(f"M{places[i]}h0" for i in np.flatnonzero(classes == number)) for number in range(len(labels))]
    return {
        "title": colouring.title,
        "unit": colouring.unit,
        "hollow": "" if hollow is None else "".join(f"M{places[i]}h0" for i in np.flatnonzero(hollow)),
        "hollow_means": colouring.hollow_means,
        "legend": list(zip(colouring.colours, labels, strict=True)),
        "dots": [(colouring.colours[number], dots[number]) for number in colouring.worst_last],
    }


def _box(corners: Floats, aspect: float) -> list[float]:
    """x, y, width and height."""
    width, height = np.ptp(corners, axis=0)
    size = max(width, height / aspect) * np.array([1, aspect])
    return [*(corners.mean(axis=0) - size / 2).tolist(), *size.tolist()]


def _described(node: Any) -> str:
    lowest = f"lowest {node.lowest_mg_per_l:.2f} mg/L"
    if np.isfinite(age_h := getattr(node, "age_h", np.nan)):
        lowest += f", {age_h:.0f} h old"
    if not node.is_tap:
        return f"{node.kind}, {lowest}"
    if np.isfinite(thm := getattr(node, "highest_thm_ug_per_l", np.nan)):
        lowest += f", THM up to {thm:.0f} µg/L"
    return f"{percent(node.in_band_percent)} in band, {lowest}" + (f", {node.cause}" if node.cause else "")
