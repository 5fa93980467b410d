"""The network's own first-order decay, with THM as a yield on what the water consumes.

dC/dt = -k C - wall        dTHM/dt = Y k C
"""

from typing import NamedTuple

from wqopt.chemistry.law import THM, Levels, exposure
from wqopt.study.chemistry import Chemistry


class FirstOrder(NamedTuple):
    thm_ug_per_mg: float

    @classmethod
    def of(cls, settings: Chemistry, notes: list[str]) -> "FirstOrder":
        return cls(float(settings.thm_yield_ug_per_mg or 0))

    def faster(self, factor: float) -> "FirstOrder":
        """Its rate is the network's own bulk coefficient, which already has the factor."""
        return self

    @property
    def species(self) -> tuple[str, ...]:
        return (THM,)

    @property
    def is_linear(self) -> bool:
        return True

    def supplied(self, settings: Chemistry) -> Levels:
        return (settings.supply_thm_ug_per_l or 0.0,)

    def at_start(self, settings: Chemistry) -> Levels:
        return self.supplied(settings)

    def first_order_per_s(self, settings: Chemistry) -> float | None:
        return None

    def changes(self, levels: Levels, dt: float, bulk: float, wall: float, demand: float) -> Levels:
        contact = exposure(levels[0], -bulk * demand - wall, dt)
        consumed = -bulk * demand * contact
        return wall * contact - consumed, self.thm_ug_per_mg * consumed

    def msx_rates(self) -> tuple[str, ...]:
        return "BULK*CL", f"-{self.thm_ug_per_mg!r}*BULK*CL"
