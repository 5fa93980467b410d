"""The strength of each supply: those of the model, and any other that a sensor reads."""

from typing import Any

from wqopt.arrays import Mask
from wqopt.estimation.estimator import Estimator
from wqopt.estimation.sensors import OFFSET_MG_PER_L


class Supplies:
    """Each dictionary is by node ID."""

    def __init__(self, water: Estimator) -> None:
        self._water = water
        self._names = [water.transport.network.node_ids[node] for node in water.transport.supplies]
        self._measured: dict[str, list[float]] = {}
        """The model's strength and the measured one, when it was last read."""

    def update(self, is_read: Mask) -> None:
        water, sites = self._water, self._water.sites
        for i in sites.inlets[is_read[sites.inlets]].tolist():
            arriving = water.filter.measurement.arriving(water.filter.theta)
            modelled, excess = float(arriving[i]), water.state.supply_excess[int(sites.rows[i])]
            self._measured[sites.names[i]] = [modelled, max(modelled + excess, 0)]

    def is_measured(self, name: str) -> bool:
        return name in self._measured

    @property
    def factors(self) -> dict[str, float]:
        """On the strengths that the model's file gives."""
        factors = dict(zip(self._names, self._water.state.supply.tolist(), strict=True))
        for name, (modelled, measured) in self._measured.items():
            if name in factors and modelled > self._water.noise_mg_per_l:
                factors[name] *= measured / modelled
        return factors

    @property
    def relative(self) -> dict[str, float]:
        """Numbers that change only if the supplies do. Changes within a sensor's error count for little."""
        floor = OFFSET_MG_PER_L
        measured = {name: max(read, floor) / max(modelled, floor) for name, (modelled, read) in self._measured.items()}
        return self.factors | measured

    @property
    def strengths(self) -> dict[str, float]:
        """mg/L, without the dose of any booster at the same node."""
        transport, levels = self._water.transport, self._water.state.x
        outlets = transport.layout.nodes["outlet"][transport.supplies]
        added = self._water.filter.measurement.added_by_boosters(self._water.filter.theta)
        undosed = levels[outlets] - (outlets[:, None] == transport.outlets) @ added
        measured = {name: read for name, (_, read) in self._measured.items()}
        return dict(zip(self._names, undosed.tolist(), strict=True)) | measured

    def saved(self) -> dict[str, Any]:
        return dict(self._measured)

    def restore(self, saved: dict[str, Any]) -> None:
        sites = self._water.sites
        self._measured = {name: saved[name] for name in (sites.names[i] for i in sites.inlets) if name in saved}
