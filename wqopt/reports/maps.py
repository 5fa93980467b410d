"""The network as a picture, coloured by its lowest chlorine or its highest THM."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import BoundaryNorm, ListedColormap

from wqopt.arrays import Floats
from wqopt.network.model import JUNCTION, Network
from wqopt.reports.figures import INK, Plot, plain
from wqopt.reports.map_layout import (
    BOOSTER,
    COLOURS,
    LABEL,
    SENSOR,
    MapLayout,
    apart,
    by_chlorine,
    by_thm,
    lay_out,
    positions,
    view_of,
)
from wqopt.results.record import Record

_SCHEMATIC = "Schematic: the file does not place every node"
_MOST_NAMED = 30


def network_map(result: Record, thm: bool = False) -> Plot:
    nodes, layout, colouring = result.nodes, lay_out(result, thm), (by_thm if thm else by_chlorine)(result)
    xy, (width, height) = layout.xy, np.ptp(layout.view, axis=0)
    figure = Plot(height=float(np.clip(6.5 * height / width + 1, 3.2, 7.5)))
    axes: Any = figure.subplots()
    size = float(np.clip(9000 / len(nodes) ** 0.85, 4, 130))
    pipes = LineCollection(list(xy[layout.ends]), colors="#b9b9b9", linewidths=np.clip(size / 30, 0.4, 1.4), zorder=1)
    axes.add_collection(pipes)

    classes, palette = colouring.classes, colouring.colours
    taps = np.concatenate([np.flatnonzero(classes == number) for number in colouring.worst_last])
    colours = {"cmap": ListedColormap(palette), "norm": BoundaryNorm(colouring.bounds, len(palette), clip=True)}
    dots = axes.scatter(*xy[taps].T, size, colouring.levels[taps], linewidths=0, zorder=3, **colours)
    bar = figure.colorbar(
        dots, ax=axes, shrink=0.75, label=f"{colouring.title} at each tap ({colouring.unit})", format="%g"
    )
    if colouring.limit:
        bar.ax.axhline(colouring.limit, color=INK, linewidth=2)

    _mark_and_label(axes, result, layout, size)
    legend = figure.legend(loc="outside lower center", ncols=4, frameon=False)
    for handle in legend.legend_handles:
        handle.set_sizes([70])  # type: ignore[union-attr]
    if not layout.is_drawn:
        axes.set_title(_SCHEMATIC, fontsize=9, color="#666666")
    axes.set(xlim=layout.view[:, 0], ylim=layout.view[:, 1], aspect="equal")
    axes.set_axis_off()
    return figure


def _mark_and_label(axes: Any, result: Record, layout: MapLayout, size: float) -> None:
    nodes, summary, hollow = result.nodes, result.summary, {"facecolor": "none", "linewidth": 1.7}
    marks = {
        "Reservoir": (nodes["kind"] == "reservoir", {"marker": "s", "s": 60, "color": INK}),
        "Tank": (nodes["kind"] == "tank", {"marker": "D", "s": np.clip(size, 16, 45), "color": "#666666"}),
        "Booster": (
            nodes.index.isin(summary["boosters"]),
            {"marker": "^", "s": 130 + 3.2 * size, "edgecolor": BOOSTER, **hollow},
        ),
        "Sensor": (
            nodes.index.isin(list(summary["sensors"])),
            {"marker": "o", "s": 40 + 1.4 * size, "edgecolor": SENSOR, **hollow},
        ),
    }
    for label, (is_marked, style) in marks.items():
        if is_marked.any():
            axes.scatter(*layout.xy[is_marked].T, label=label, zorder=4, **style)
    backing = {"boxstyle": "round,pad=0.12", "facecolor": "white", "edgecolor": "none", "alpha": 0.8}
    for node in (*layout.named, *layout.worst):
        text = {"fontsize": 8, "bbox": backing, "color": COLOURS[0] if node in layout.worst else INK}
        axes.annotate(plain(nodes.index[node]), layout.xy[node], (10, 7), textcoords="offset points", zorder=5, **text)


def plain_map(network: Network, names: list[str], colours: list[str] | None = None) -> tuple[Plot, Any, Floats]:
    """The pipes, with labels for the first of some nodes. Return the figure, its axes, and those nodes' places."""
    ends, nodes = np.c_[network.start, network.end], network.nodes(names, "nodes")
    xy, is_drawn = positions(network.coordinates.copy(), ends)
    view = view_of(xy, np.flatnonzero(network.node_kind == JUNCTION), nodes)
    width, height = np.ptp(view, axis=0)
    figure = Plot(height=float(np.clip(6.5 * height / width, 3.2, 6.5)))
    axes: Any = figure.subplots()
    pipes = LineCollection(list(xy[ends]), colors=colours or "#b9b9b9", linewidths=1.4 if colours else 0.8, zorder=1)
    axes.add_collection(pipes)
    for node in apart(nodes.tolist(), xy, LABEL * max(width, height), _MOST_NAMED):
        axes.annotate(plain(network.node_ids[node]), xy[node], (7, 6), textcoords="offset points", fontsize=8, zorder=5)
    if not is_drawn:
        axes.set_title(_SCHEMATIC, fontsize=9, color="#666666")
    axes.set(xlim=view[:, 0], ylim=view[:, 1], aspect="equal")
    axes.set_axis_off()
    return figure, axes, xy[nodes]
