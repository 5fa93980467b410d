"""The water at one time, and which of it to read on the way to another."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from wqopt.arrays import Floats, Ints, Mask, Records
from wqopt.transport.layout import MOVING


def copied(records: Records) -> Records:
    """numpy would copy them a field at a time, which takes ten times as long."""
    return np.frombuffer(bytearray(records.data), records.dtype)


@dataclass(eq=False)
class State:
    """The water at one time. `x` is the kernel's working vector."""

    time_s: float
    x: Floats
    links: Records
    tanks: Records
    supply: Floats
    """A factor on the chlorine of each of the transport's `supplies`. Change it with `Transport.set_supply`."""
    supply_excess: Mapping[int, float] = field(default_factory=dict)
    """By reservoir or inflow: the mg/L by which its water is measured to be stronger than that."""
    pipe_decay: Floats | None = None
    """By link: a factor on its decay coefficients."""

    def copy(self) -> Self:
        moving = self.x.copy(), copied(self.links), copied(self.tanks)
        return type(self)(self.time_s, *moving, self.supply, self.supply_excess, self.pipe_decay)

    def saved(self) -> dict[str, Any]:
        moving = {table: {name: getattr(self, table)[name] for name in names} for table, names in MOVING.items()}
        learnt = {"supply_excess": list(self.supply_excess.items()), "pipe_decay": self.pipe_decay}
        return {"time_s": self.time_s, "x": self.x, "supply": self.supply, **learnt, **moving}

    def restore(self, saved: dict[str, Any]) -> None:
        self.time_s, self.x[:] = saved["time_s"], saved["x"]
        self.supply = saved.get("supply", self.supply)
        self.supply_excess, self.pipe_decay = dict(saved.get("supply_excess", ())), saved.get("pipe_decay")
        for table, names in MOVING.items():
            for name in names:
                getattr(self, table)[name] = saved[table][name]


class Samples(NamedTuple):
    """States to read: after step k, `rows[bounds[k]:bounds[k + 1]]`."""

    bounds: Ints
    rows: Ints

    @classmethod
    def each(cls, rows: Ints, wanted: Mask) -> Self:
        """The same rows after each step that is `wanted`."""
        counts = np.zeros(len(wanted) + 1, np.int64)
        counts[1:] = wanted.cumsum()
        repeated = np.empty((counts[-1], len(rows)), np.uint32)
        repeated[:] = rows
        return cls(counts * len(rows), repeated.ravel())

    @classmethod
    def none(cls, steps: int) -> Self:
        return cls(np.zeros(steps + 1, np.int64), np.zeros(0, np.uint32))

    def of_steps(self, steps: slice) -> "Samples":
        bounds = self.bounds[steps.start : steps.stop + 1]
        return Samples(bounds - bounds[0], self.rows[bounds[0] : bounds[-1]])
