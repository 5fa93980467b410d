"""The links as the kernel holds them: an array for each field, so that it can work on several links at once."""

from typing import NamedTuple

import numpy as np

from wqopt.arrays import Floats, Ints, Records
from wqopt.transport.layout import MOVING


class Links(NamedTuple):
    """The fields of LINK, and then what the flows make of them."""

    first: Ints
    cells: Ints
    head: Ints
    forward: Ints
    fill: Floats
    scale: Floats
    cell_m3: Floats
    up: Ints
    """The row that it takes from."""
    down: Ints
    """The row that it gives to."""
    speed: Floats
    """Cells a second."""
    weight: Floats
    """One cell's volume over all the flow into `down`."""
    factor: Floats
    """What a step's decay leaves."""
    is_slow: Ints
    """Only if no step moves its water by more than a cell."""


def unpacked(links: Records, cell_m3: Floats) -> Links:
    stored = (links[name].copy() for name in ("first", "cells", *MOVING["links"]))
    rows, rates = np.zeros((2, len(links)), np.uint32), np.ones((3, len(links)))
    return Links._make([*stored, cell_m3, *rows, *rates, np.zeros(len(links), np.uint8)])


def load(links: Links, stored: Records) -> None:
    for name in MOVING["links"]:
        getattr(links, name)[:] = stored[name]


def pack(links: Links, into: Records) -> None:
    for name in MOVING["links"]:
        into[name] = getattr(links, name)
