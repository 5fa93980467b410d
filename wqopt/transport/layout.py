"""Where each concentration lives in the working vector, and the tables that the kernel reads.

The states come first: nodes, pipe cells, pumps and valves (lax-wendroff only), the cells of unmixed tanks, dosed
tank outflows, and the means of watched pipes. Any further species repeats them. Scratch rows and inputs follow, and are
repeated likewise.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wqopt.arrays import Floats, Ints, Records
from wqopt.errors import InputError
from wqopt.network.model import (
    FIFO,
    JUNCTION,
    LIFO,
    MIXED,
    RESERVOIR,
    TANK,
    TWO_COMPARTMENTS,
    Kinetics,
    Network,
)
from wqopt.study.control import Model
from wqopt.support import limits

CELLS_PER_STEP = 3
"""At a pipe's peak flow, one step moves about this many parcel cells."""
FINE_UP_TO_LINKS = 500
"""In a larger network it moves one at most, which is faster. The many junctions there blur fronts anyway."""
MAX_CELLS, _SHARP_CELLS = 100, 400
TANK_CELLS = {MIXED: 0, TWO_COMPARTMENTS: 1, FIFO: 400, LIFO: 400}


def _table(integers: str, floats: str) -> np.dtype:
    columns = [(name, "i4") for name in integers.split()] + [(name, "f8") for name in floats.split()]
    return np.dtype(columns, align=True)


NODE = _table("kind inlet outlet tank first_link last_link special", "")
PIPE = _table("start end", "length_m diameter_m bulk wall")
LINK = _table("first cells head forward", "fill scale")
"""A parcel pipe of n `cells` has a ring of n + 1 slots from row `first`.

Water enters slot `head`, which is `fill` full, and leaves the next slot round the ring. A slot's concentration is its
value times `scale`, so that decay is one multiplication for the whole pipe.
"""
VESSEL = _table("node mixing first cells", "max_m3 zone_m3 bulk volume_m3 stagnant_m3 tail inflow outflow")
HOLD = _table("dose", "level gain most added")
"""A node's setpoint, 0 for none; and the row and gain of the booster there, if it has one.

In a step it may add the `most` mg/L, and has so far `added` some.
"""
MEAN = _table("link row", "")
"""A link whose mean concentration is a state, and that state."""
MOVING = {"links": ("head", "forward", "fill", "scale"), "tanks": ("volume_m3", "stagnant_m3", "tail")}
"""The fields that carry over from one step to the next."""


class Constants(NamedTuple):
    junctions: int
    sink: int
    """Takes what flows into reservoirs. The next two rows are temporaries."""
    one: int
    """Holds 1, which multiplies the network's own sources. The doses follow it."""
    parcel: bool
    linear_pipes: bool
    """Whether one factor decays all that a pipe holds. Otherwise it reacts cell by cell."""
    linear_tanks: bool
    kinetics: Kinetics


@dataclass(frozen=True, eq=False)
class Layout:
    size: int
    """The number of states."""
    species: int
    """Chlorine counts as one."""
    constants: Constants
    nodes: Records
    pipes: Records
    links: Records
    cell_m3: Floats
    """By link; 1 for a pump or a valve."""
    tanks: Records
    adjacent: Ints
    """Each node's links, from its `first_link` to its `last_link`."""
    means: Records

    @property
    def places(self) -> int:
        """The states of each species."""
        return self.size // self.species

    def slots(self, link: int) -> Ints:
        first, cells = int(self.links["first"][link]), int(self.links["cells"][link])
        return np.arange(first, first + cells + (self.constants.parcel and cells > 0))


def is_small(network: Network) -> bool:
    return len(network.link_ids) <= FINE_UP_TO_LINKS


def cell_counts(network: Network, settings: Model, step_volume_m3: Floats, sharp: bool = False) -> Ints:
    """Cells in each link. `step_volume_m3` is what its peak flow moves in a step.

    With `sharp`, a small network's slow pipes get more, so that a short slug stays one for days.
    """
    if settings.scheme == "parcel":
        steps_to_cross = network.volume_m3 / np.maximum(step_volume_m3, 1e-12)
        wanted = np.ceil(CELLS_PER_STEP * steps_to_cross) if is_small(network) else np.floor(steps_to_cross)
        cells = np.clip(wanted, 1, MAX_CELLS)
        if sharp and is_small(network):
            cells = np.maximum(cells, np.minimum(np.ceil(steps_to_cross), _SHARP_CELLS))
    elif settings.segment_length_m:
        cells = np.ceil(network.length_m / settings.segment_length_m)
    else:
        cells = np.full(len(network.link_ids), float(settings.segments))
    cells = np.where(network.volume_m3 > 0, cells, 0)
    limits.check("states", cells.sum(), limits.STATES, "Use fewer model.segments, or the parcel scheme.")
    return cells.astype(np.int64)


def lay_out(
    network: Network, settings: Model, cells: Ints, dosed: Ints, watched: Ints, held: Ints, species: int
) -> Layout:
    """`dosed` are the booster nodes, `watched` the pipes whose mean is wanted, and `held` the nodes with a setpoint."""
    parcel = settings.scheme == "parcel"
    size = count = len(network.node_ids)

    def reserve(counts: Ints) -> Ints:
        nonlocal size
        first = size + np.cumsum(counts) - counts
        size += int(np.sum(counts))
        return first

    links = np.zeros(len(cells), LINK)
    links["first"] = reserve(cells + (parcel & (cells > 0)))
    links["cells"], links["forward"], links["scale"] = cells, 1, 1
    passing = np.flatnonzero((cells == 0) & (not parcel))
    passing_rows = reserve(np.ones_like(passing))
    tanks = _vessels(network)
    tanks["first"] = reserve(tanks["cells"].astype(int))

    nodes = np.zeros(count, NODE)
    nodes["kind"] = network.node_kind
    nodes["inlet"] = nodes["outlet"] = np.arange(count)
    nodes["tank"][network.tanks] = np.arange(len(tanks))
    nodes["special"][np.r_[network.tanks, held]] = 1
    nodes["special"][network.node_kind == RESERVOIR] = 0
    if settings.tank_dosing == "contents":
        for node in network.tanks[np.isin(network.tanks, dosed) & (network.tank_mixing >= FIFO)]:
            raise InputError(f"model.tank_dosing: tank {network.node_ids[node]!r} does not mix; dose its outflow.")
        dosed = dosed[:0]
    topped_up = np.intersect1d(network.tanks, [*dosed, *(source.node for source in network.sources)]).astype(int)
    nodes["outlet"][topped_up] = reserve(np.ones_like(topped_up))
    means = np.zeros(len(passing) + len(watched), MEAN)
    means["link"] = np.r_[passing, watched]
    means["row"] = np.r_[passing_rows, reserve(np.ones_like(watched))]

    size *= species
    nodes["inlet"][network.node_kind == TANK] = size + np.arange(len(tanks))
    nodes["inlet"][network.node_kind == RESERVOIR] = sink = size + len(tanks)
    ends = np.r_[network.start, network.end]
    degree = np.bincount(ends, minlength=count)
    nodes["last_link"], nodes["first_link"] = np.cumsum(degree), np.cumsum(degree) - degree
    adjacent = (np.argsort(ends, kind="stable") % len(cells)).astype(np.uint32)
    constants = Constants(
        junctions=int(np.sum(network.node_kind == JUNCTION)),
        sink=sink,
        one=sink + 3,
        parcel=parcel,
        linear_pipes=species == 1
        and _is_linear(network.bulk_per_s, network.kinetics.bulk_order, network.kinetics)
        and (network.kinetics.wall_order == 1 or not network.wall_per_s.any()),
        linear_tanks=species == 1
        and _is_linear(network.tank_bulk_per_s, network.kinetics.tank_order, network.kinetics),
        kinetics=Kinetics(*map(float, network.kinetics)),
    )
    cell_m3 = np.where(cells > 0, network.volume_m3 / np.maximum(cells, 1), 1.0)
    return Layout(size, species, constants, nodes, _pipes(network, cells), links, cell_m3, tanks, adjacent, means)


def _is_linear(coefficients: Floats, order: float, kinetics: Kinetics) -> bool:
    return not coefficients.any() or (order == 1 and not kinetics.limit_mg_per_l)


def _pipes(network: Network, cells: Ints) -> Records:
    pipes = np.zeros(len(cells), PIPE)
    pipes["start"], pipes["end"] = network.start, network.end
    pipes["length_m"], pipes["diameter_m"] = network.length_m, network.diameter_m
    pipes["bulk"], pipes["wall"] = network.bulk_per_s * (cells > 0), network.wall_per_s * (cells > 0)
    return pipes


def _vessels(network: Network) -> Records:
    tanks = np.zeros(len(network.tanks), VESSEL)
    tanks["node"], tanks["mixing"] = network.tanks, network.tank_mixing
    tanks["cells"] = [TANK_CELLS[mixing] for mixing in network.tank_mixing.tolist()]
    tanks["max_m3"], tanks["bulk"] = np.maximum(network.tank_max_m3, 1e-9), network.tank_bulk_per_s
    tanks["zone_m3"] = np.where(network.tank_mixing == TWO_COMPARTMENTS, network.tank_mixed_zone_m3, tanks["max_m3"])
    set_volumes(tanks, network.tank_initial_m3)
    return tanks


def set_volumes(tanks: Records, total_m3: Floats, mixed_only: bool = False) -> None:
    """With `mixed_only`, FIFO and LIFO tanks keep their volumes: nothing says what water would fill the difference."""
    if mixed_only:
        total_m3 = np.where(tanks["mixing"] >= FIFO, tanks["volume_m3"], total_m3)
    tanks["volume_m3"] = np.minimum(total_m3, tanks["zone_m3"])
    tanks["stagnant_m3"] = total_m3 - tanks["volume_m3"]


def state_labels(network: Network, layout: Layout) -> list[str]:
    """Labels such as "junction 11", "pipe 10 [3]" and "tank 2 outflow"."""
    node_nouns, link_nouns = ("junction", "reservoir", "tank"), ("pipe", "pump", "valve")
    nodes = [f"{node_nouns[kind]} {name}" for kind, name in zip(network.node_kind, network.node_ids, strict=True)]
    links = [f"{link_nouns[kind]} {name}" for kind, name in zip(network.link_kind, network.link_ids, strict=True)]
    labels = nodes + [""] * (layout.places - len(nodes))
    for link, name in enumerate(links):
        for cell, row in enumerate(layout.slots(link), start=1):
            labels[row] = f"{name} [{cell}]"
    for link, row in layout.means.tolist():
        labels[row] = links[link]
    for tank in layout.tanks:
        node = tank["node"]
        for cell in range(tank["cells"]):
            labels[tank["first"] + cell] = f"{nodes[node]} [{cell + 1}]"
        if layout.nodes["outlet"][node] != node:
            labels[layout.nodes["outlet"][node]] = f"{nodes[node]} outflow"
    return labels
