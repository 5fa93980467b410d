"""Boosters in the model's terms: a dose u, in mg/L, adds q_B · u of mass."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from wqopt.arrays import Floats, Ints, Mask
from wqopt.errors import InputError
from wqopt.network.merging import SharedSource
from wqopt.network.model import L_PER_MIN, Hydraulics, Network
from wqopt.study.equipment import Booster

SETPOINT_UNIT = "setpoint"
"""Of a setting that is a level to top up to, in mg/L."""
_A_CONCENTRATION, _NOTHING = 20.0, 0.05
_NO_DOSE_MG_PER_L, _NO_DOSE_SHARE = 1e-7, 1e-3
"""What solvers leave of a zero: in any dose, and as a share of the least one where integers switch it."""


@dataclass(frozen=True, eq=False)
class Boosters:
    """Limits are on u. A setting, which is what the equipment is told, is u times `per_dose`."""

    ids: tuple[str, ...]
    nodes: Ints
    is_mass: Mask
    is_setpoint: Mask
    """Such a station is planned as if flow-paced, and is told the residual that its outflow is to have."""
    carrier_m3_per_s: Floats
    """q_B of the mass boosters. A flow-paced booster's is its node's outflow."""
    mean_outflow_m3_per_s: Floats
    max_dose: Floats
    max_change: Floats
    safe_dose: Floats
    min_dose: Floats

    @classmethod
    def place(cls, boosters: Sequence[Booster], network: Network, typical: Hydraulics, limit_mg_per_l: float) -> Self:
        ids = tuple(booster.node for booster in boosters)
        nodes = network.nodes(ids, "boosters")
        is_mass, is_setpoint = (
            np.array([each.kind == kind for each in boosters], bool) for kind in ("mass", "setpoint")
        )
        for i in np.flatnonzero(is_setpoint):
            if SharedSource.at(network, int(nodes[i])).is_setpoint:
                raise InputError(
                    f"Booster {ids[i]!r} cannot hold a setpoint: its node has a SETPOINT source of its own."
                )
        outflow = network.outflow(nodes, typical.flow, typical.demand)
        mean = np.average(outflow, axis=0, weights=np.diff(typical.time_s))

        def given(key: str, default: Floats | float) -> Floats:
            values = np.array([getattr(booster, key) for booster in boosters], dtype=float)
            return np.where(np.isnan(values), default, values)

        carrier = given("carrier_l_per_min", np.maximum(mean * L_PER_MIN, 1.0))
        per_dose = np.where(is_mass, carrier, 1.0)
        max_dose = given("max_dose", limit_mg_per_l * np.where(is_mass, outflow.max(axis=0) * L_PER_MIN, 1.0))
        safe_dose, min_dose = given("safe_dose", 0.0), given("min_dose", 0.0)
        for key, doses in (("safe_dose", safe_dose), ("min_dose", min_dose)):
            for i in np.flatnonzero((doses > max_dose) & ~is_setpoint):
                raise InputError(f"Booster {ids[i]!r}: {key} ({doses[i]:g}) is above max_dose ({max_dose[i]:g}).")
        limits = (limit / per_dose for limit in (max_dose, given("max_change", np.inf), safe_dose, min_dose))
        return cls(ids, nodes, is_mass, is_setpoint, carrier / L_PER_MIN, mean, *limits)

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def per_dose(self) -> Floats:
        return np.where(self.is_mass, self.carrier_m3_per_s * L_PER_MIN, 1.0)

    @property
    def units(self) -> tuple[str, ...]:
        """Of the settings."""
        return tuple(np.select([self.is_mass, self.is_setpoint], ["mg/min", SETPOINT_UNIT], "mg/L").tolist())

    def doubts(self) -> list[str]:
        """A mass booster's limit of a few mg/min, on a flow where that is nothing, was meant as mg/L."""
        limits, adds = self.max_dose * self.per_dose, self.max_dose * self.gain(self.mean_outflow_m3_per_s)
        return [
            f"The max_dose of mass booster {self.ids[i]} is {limits[i]:g} mg/min, which adds only {adds[i]:.1g} mg/L "
            f"at its mean flow. If mg/L was meant, give {limits[i] ** 2 / adds[i]:,.0f}, or make it flow-paced."
            for i in np.flatnonzero(self.is_mass & (limits <= _A_CONCENTRATION) & (adds > 0) & (adds < _NOTHING))
        ]

    def carried(self, outflow: Floats) -> Floats:
        """q_B in m³/s, given the nodes' outflows. As in EPANET, a dose into standing water is dropped."""
        return np.where(self.is_mass, self.carrier_m3_per_s * (outflow > 0), outflow)

    def raised(self, doses: Floats) -> Floats:
        """A dose that a pump cannot give becomes its least one, unless it is only a solver's zero."""
        is_off = doses < np.maximum(_NO_DOSE_MG_PER_L, _NO_DOSE_SHARE * self.min_dose)
        return np.where(is_off, 0.0, np.maximum(doses, self.min_dose))

    def settings(self, doses: Floats) -> dict[str, float]:
        """By booster, each in its own unit."""
        return dict(zip(self.ids, (doses * self.per_dose).tolist(), strict=True))

    def gain(self, outflow: Floats) -> Floats:
        """mg/L added to the outflow by a unit dose."""
        return self.carried(outflow) / np.where(outflow > 0, outflow, 1.0)
