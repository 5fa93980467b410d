"""The network, coloured by its lowest chlorine."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import BoundaryNorm, ListedColormap
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from wqopt.arrays import Floats, Ints
from wqopt.reports.figures import INK, Plot, plain
from wqopt.results.record import Record

_COLOURS = ("#a50f15", "#f4803c", "#b5d9ea", "#5aa2cf", "#16558f")
_MOST_LABELS = 15


def network_map(result: Record) -> Plot:
    nodes, band = result.nodes, result.study.band
    ends = np.c_[nodes.index.get_indexer(result.links["start"]), nodes.index.get_indexer(result.links["end"])]
    xy, is_drawn = _positions(nodes[["x", "y"]].to_numpy(), ends)
    width, height = np.maximum(np.ptp(xy, axis=0), 1e-9)
    figure = Plot(height=float(np.clip(6.5 * height / width + 1, 3.2, 7.5)))
    axes: Any = figure.subplots()
    size = float(np.clip(9000 / len(nodes) ** 0.85, 4, 130))
    axes.add_collection(
        LineCollection(list(xy[ends]), colors="#b9b9b9", linewidths=np.clip(size / 30, 0.4, 1.4), zorder=1)
    )

    lower = band.lower_mg_per_l or band.upper_mg_per_l / 20
    bounds = [
        0,
        lower / 2,
        lower,
        *np.round(np.geomspace(lower, band.upper_mg_per_l, 6)[[1, 2]], 2),
        band.upper_mg_per_l,
    ]
    lowest = nodes["lowest_mg_per_l"].to_numpy()
    taps = np.flatnonzero(nodes["is_tap"].to_numpy())
    taps = taps[np.argsort(-lowest[taps])]  # the worst on top
    norm = BoundaryNorm(bounds, len(_COLOURS), clip=True)
    dots = axes.scatter(
        *xy[taps].T, size, lowest[taps], cmap=ListedColormap(_COLOURS), norm=norm, linewidths=0, zorder=3
    )
    bar = figure.colorbar(dots, ax=axes, shrink=0.75, label="Lowest chlorine at each tap (mg/L)", format="%g")
    bar.ax.axhline(lower, color=INK, linewidth=2)

    boosters, sensors = result.summary["boosters"], [name for name in result.summary["sensors"] if name in nodes.index]
    marks = (
        (nodes.index[nodes["kind"] == "reservoir"], "Reservoir", {"marker": "s", "s": 60, "color": INK}),
        (nodes.index[nodes["kind"] == "tank"], "Tank", {"marker": "D", "s": np.clip(size, 16, 45), "color": "#666666"}),
        (
            boosters,
            "Booster",
            {"marker": "^", "s": 130 + 3.2 * size, "facecolor": "none", "edgecolor": "#12803c", "linewidth": 2},
        ),
        (
            sensors,
            "Sensor",
            {"marker": "o", "s": 40 + 1.4 * size, "facecolor": "none", "edgecolor": "#7b3294", "linewidth": 1.4},
        ),
    )
    for names, label, style in marks:
        if len(names):
            axes.scatter(*xy[nodes.index.get_indexer(names)].T, label=label, zorder=4, **style)
    named = nodes.index if len(nodes) <= _MOST_LABELS else dict.fromkeys([*boosters, *sensors])
    backing = {"boxstyle": "round,pad=0.12", "facecolor": "white", "edgecolor": "none", "alpha": 0.8}
    for name in named if len(named) <= _MOST_LABELS else ():
        place = xy[nodes.index.get_loc(name)]
        axes.annotate(plain(name), place, (10, 7), textcoords="offset points", fontsize=8, bbox=backing, zorder=5)
    legend = figure.legend(loc="outside lower center", ncols=4, frameon=False)
    for handle in legend.legend_handles:
        handle.set_sizes([70])  # type: ignore[union-attr]
    if not is_drawn:
        axes.set_title("Schematic: the file does not place every node", fontsize=9, color="#666666")
    axes.set_aspect("equal", "datalim")
    axes.margins(0.07)
    axes.set_axis_off()
    return figure


def _positions(xy: Floats, ends: Ints) -> tuple[Floats, bool]:
    """Where to draw each node, and whether the file said so for all of them."""
    placed = np.isfinite(xy[:, 0] + xy[:, 1])
    graph = sparse.csr_array((np.ones(len(ends)), ends.T), shape=(len(xy), len(xy)))
    if placed.all() and np.ptp(xy, axis=0).any():
        return xy, True
    if placed.mean() > 0.5 and np.ptp(xy[placed], axis=0).any():
        xy, graph = np.where(placed[:, None], xy, 0.0), graph + graph.T
        while (reached := ~placed & (graph @ placed > 0)).any():
            xy[reached] = (graph @ xy)[reached] / (graph @ placed)[reached, None]
            placed = placed | reached
        return np.where(placed[:, None], xy, xy[placed].mean(axis=0)), False
    # Classical scaling of the distances, in links, to a few pivots.
    hops = shortest_path(graph, directed=False, unweighted=True, indices=np.linspace(0, len(xy) - 1, 40).astype(int))
    squares = np.where(np.isfinite(hops), hops, hops[np.isfinite(hops)].max() + 1).T ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    directions, spreads, _ = np.linalg.svd(centred, full_matrices=False)
    return directions[:, :2] * np.sqrt(spreads[:2]), False
