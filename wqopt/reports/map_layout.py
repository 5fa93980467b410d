"""What both maps share: where the nodes go, what is in view, the colours, and which taps are named."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from wqopt.arrays import Floats, Ints, Mask
from wqopt.results.record import Record
from wqopt.study.water import Band

COLOURS = ("#a50f15", "#f4803c", "#b5d9ea", "#5aa2cf", "#16558f")
BOOSTER, SENSOR = "#12803c", "#7b3294"
_WORST = 5
_MOST_LABELS = 15
LABEL = np.array([0.1, 0.025])
"""Its width and height, as parts of the view's size."""
_OUTLYING = 0.02
_MARGIN = 0.07
_BLAMED = 0.1
"""A tank is named if this share of the low water came through it."""


class Colouring(NamedTuple):
    title: str
    unit: str
    levels: Floats
    """By node; NaN if it is no tap."""
    bounds: list[float]
    """Around each of the colours, from the lowest up."""
    colours: tuple[str, ...]
    limit: float | None
    labels: tuple[str, ...] = ()
    """Of the colours, if they are not ranges of numbers."""
    is_hollow: Mask | None = None
    hollow_means: str = ""

    @property
    def classes(self) -> Ints:
        """By node: its colour's number, or -1."""
        return np.where(np.isnan(self.levels), -1, np.searchsorted(self.bounds[1:-1], self.levels, side="right"))

    @property
    def worst_last(self) -> list[int]:
        """The colours' numbers, in the order to draw them."""
        ranks = [COLOURS.index(colour) if colour in COLOURS else 0 for colour in self.colours]
        return sorted(range(len(ranks)), key=lambda number: -ranks[number])


def by_residual(title: str, levels: Floats, band: Band) -> Colouring:
    lower = band.lower_mg_per_l or band.upper_mg_per_l / 20
    above = np.round(np.geomspace(lower, band.upper_mg_per_l, 6)[[1, 2]], 2).tolist()
    return Colouring(title, "mg/L", levels, [0, lower / 2, lower, *above, band.upper_mg_per_l], COLOURS, lower)


def by_chlorine(result: Record) -> Colouring:
    levels = result.nodes["lowest_mg_per_l"].fillna(0).where(result.nodes["is_tap"]).to_numpy()
    return by_residual("Lowest chlorine", levels, result.study.band)


def by_thm(result: Record) -> Colouring:
    """Without a limit, nothing is red."""
    levels, limit = result.nodes["highest_thm_ug_per_l"].to_numpy(float), result.study.band.thm_ug_per_l
    highest = float(np.nanmax(levels, initial=1.0))
    if limit is None:
        bounds = (np.ceil(highest) * np.array([0, 0.7, 0.85, 1])).round(1).tolist()
        return Colouring("Highest THM", "µg/L", levels, bounds, COLOURS[:1:-1], None)
    bounds = [*(limit * np.array([0, 0.75, 0.9, 1, 1.1])).round(3).tolist(), max(1.25 * limit, np.ceil(highest))]
    return Colouring("Highest THM", "µg/L", levels, bounds, COLOURS[::-1], limit)


class MapLayout(NamedTuple):
    xy: Floats
    ends: Ints
    """Each link's two nodes."""
    is_drawn: bool
    """Whether the file places every node."""
    view: Floats
    """The lower left and the upper right corner."""
    worst: list[int]
    named: list[int]
    """The other nodes with a label."""


def lay_out(result: Record, thm: bool = False) -> MapLayout:
    nodes = result.nodes
    ends = np.c_[nodes.index.get_indexer(result.links["start"]), nodes.index.get_indexer(result.links["end"])]
    bad_m3 = np.asarray(nodes.get("over_thm_m3" if thm else "below_m3", np.zeros(len(nodes))))
    causes = result.summary.get("causes")
    tanks = [name for name, share in causes["tanks"].items() if share >= _BLAMED] if causes else []
    labelled = nodes.index.get_indexer(list(dict.fromkeys([*result.summary["boosters"], *tanks])))
    return arranged(nodes[["x", "y"]].to_numpy(), ends, np.flatnonzero(nodes["is_tap"]), labelled, bad_m3)


def arranged(coordinates: Floats, ends: Ints, taps: Ints, labelled: Ints, badness: Floats) -> MapLayout:
    """The nodes with the most `badness` get their names first, and then those to be `labelled`."""
    xy, is_drawn = positions(coordinates, ends)
    view = view_of(xy, taps, labelled)
    room = LABEL * float(np.ptp(view, axis=0).max())
    worst = apart(np.argsort(-badness, kind="stable")[: np.count_nonzero(badness)].tolist(), xy, room, _WORST)
    others = range(len(xy)) if len(xy) <= _MOST_LABELS else labelled.tolist()
    named = apart([*worst, *others], xy, room, _MOST_LABELS)[len(worst) :]
    return MapLayout(xy, ends, is_drawn, view, worst, named)


def view_of(xy: Floats, taps: Ints, boosters: Ints) -> Floats:
    """Around the taps and the boosters, and whatever else is near. A distant reservoir would squeeze them."""
    outlying = _OUTLYING if len(taps) > _MOST_LABELS else 0.0
    low, high = np.quantile(xy[taps] if len(taps) > 2 else xy, [outlying, 1 - outlying], axis=0)
    reach = (high - low).max() / 2
    is_near = ((xy >= low - reach) & (xy <= high + reach)).all(axis=1)
    is_near[boosters] = True
    return around(xy[is_near] if is_near.any() else xy)


def around(xy: Floats) -> Floats:
    margin = _MARGIN * (np.ptp(xy, axis=0).max() or 1.0)
    return np.array([xy.min(axis=0) - margin, xy.max(axis=0) + margin])


def apart(nodes: list[int], xy: Floats, room: Floats, most: int) -> list[int]:
    """The first of the nodes whose labels would not hide each other."""
    chosen: list[int] = []
    for node in nodes:
        if len(chosen) < most and (abs(xy[chosen] - xy[node]) > room).any(axis=1).all():
            chosen.append(node)
    return chosen


def positions(xy: Floats, ends: Ints) -> tuple[Floats, bool]:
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
