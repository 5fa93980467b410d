"""Where the sensors are in the model, and what each one reads."""

from collections.abc import Sequence

import numpy as np

from wqopt.arrays import Floats, Ints, Mask
from wqopt.network.model import JUNCTION, MIXED, RESERVOIR, Hydraulics
from wqopt.transport.model import Transport

_MOSTLY = 0.5
"""A sensor reads a supply while more than this share of its water enters the network there."""


class Sites:
    def __init__(self, transport: Transport, typical: Hydraulics, names: Sequence[str], rows: Ints) -> None:
        """`rows` are the states that the sensors read."""
        self._transport, self.names, self.rows = transport, tuple(names), rows
        network, sensor = transport.network, {row: i for i, row in enumerate(rows.tolist())}
        self.own = np.array([sensor.get(row, -1) for row in transport.outlets.tolist()], np.int64)
        """By booster: the sensor that reads its outflow, or -1."""
        self.has_own: Mask = self.own != -1
        self._is_reservoir = np.isin(rows, np.flatnonzero(network.node_kind == RESERVOIR))
        is_inflow = np.isin(rows, network.inflows[(network.inflow_shares(typical) > _MOSTLY).any(axis=0)])
        self.is_inlet: Mask = self._is_reservoir | is_inflow
        self.inlets = np.flatnonzero(self.is_inlet)
        """The sensors that read a supply."""
        self.is_junction = np.isin(rows, np.flatnonzero(network.node_kind == JUNCTION)) & ~self.is_inlet
        self._inflows = np.flatnonzero(self.is_inlet & ~self._is_reservoir)
        self.is_node = rows < len(network.node_ids)
        self._must_flow = self.is_junction | (self._is_reservoir & np.isin(rows, transport.outlets))
        mixed_tanks = network.tanks[network.tank_mixing == MIXED]
        self.holds_water = np.isin(rows, [*mixed_tanks, *transport.layout.means["row"]])

    def __len__(self) -> int:
        return len(self.rows)

    def at_boosters(self, by_sensor: Floats | Mask) -> Floats:
        """0 for a booster without a sensor."""
        return np.append(by_sensor, 0.0)[self.own]

    def at_sensors(self, by_booster: Floats | Mask) -> Floats:
        """0 for a sensor that is not at a booster."""
        values = np.zeros(len(self) + 1)
        values[self.own] = by_booster
        return values[:-1]

    def supply_shares(self, hydraulics: Hydraulics) -> Floats:
        """By sensor, in the last of some periods: the share of its water that comes from the supply that it reads."""
        network, shares = self._transport.network, self._is_reservoir.astype(float)
        for i in self._inflows:
            shares[i] = network.inflow_shares(hydraulics)[-1, network.inflows == self.rows[i]][0]
        return shares

    def throughflow(self, hydraulics: Hydraulics) -> Floats:
        """By sensor, in the last of some periods: the m³/s that leave its node. 0 for a pipe's."""
        network, flows, is_node = self._transport.network, np.zeros(len(self)), self.is_node
        flows[is_node] = network.outflow(self.rows[is_node], hydraulics.flow[-1:], hydraulics.demand[-1:])[0]
        return flows

    def is_readable(self, hydraulics: Hydraulics) -> Mask:
        """Standing water at a junction says nothing new, and an inflow that has stopped has no strength to read."""
        is_supplying = ~self.is_inlet | (self.supply_shares(hydraulics) > _MOSTLY)
        return is_supplying & (~self._must_flow | (self.throughflow(hydraulics) > 0))
