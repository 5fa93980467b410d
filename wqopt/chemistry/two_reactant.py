"""Chlorine with a fast and a slow reactant, F and S, each in mg/L of the chlorine that it can consume.

    dF/dt = -kF F C        dS/dt = -kS S C        r = (kF F + kS S) C
    dC/dt = -r - wall      dTHM/dt = Y r

Given the exposure ∫ C dt, the reactants follow exactly. Chlorine then loses just what they lost, so a step of any
length keeps the balance, and nothing goes below zero.
"""

from typing import NamedTuple

from wqopt.chemistry.law import THM, Levels, exposure, fallen
from wqopt.study.chemistry import Chemistry
from wqopt.support.durations import HOUR_S

USUAL_L_PER_MG_H = {"fast_l_per_mg_h": 0.28, "slow_l_per_mg_h": 0.0071}
"""Those of the IJCAI-25 chlorination challenge."""


class TwoReactant(NamedTuple):
    fast_l_per_mg_s: float
    slow_l_per_mg_s: float
    thm_ug_per_mg: float

    @classmethod
    def of(cls, settings: Chemistry, notes: list[str]) -> "TwoReactant":
        assumed = [f"{key} = {usual:g}" for key, usual in USUAL_L_PER_MG_H.items() if getattr(settings, key) is None]
        if assumed:
            notes.append(f"Assumed under [chemistry]: {', '.join(assumed)}. A bottle test gives this water's own.")
        fast, slow = (getattr(settings, key) or usual for key, usual in USUAL_L_PER_MG_H.items())
        return cls(fast / HOUR_S, slow / HOUR_S, float(settings.thm_yield_ug_per_mg or 0))

    def faster(self, factor: float) -> "TwoReactant":
        return TwoReactant(factor * self.fast_l_per_mg_s, factor * self.slow_l_per_mg_s, self.thm_ug_per_mg)

    @property
    def species(self) -> tuple[str, ...]:
        return "fast reactant", "slow reactant", THM

    @property
    def is_linear(self) -> bool:
        return False

    def supplied(self, settings: Chemistry) -> Levels:
        return settings.fast_mg_per_l or 0.0, settings.slow_mg_per_l or 0.0, settings.supply_thm_ug_per_l or 0.0

    def at_start(self, settings: Chemistry) -> Levels:
        """Water that is already in the pipes has used up its fast reactant."""
        return 0.0, *self.supplied(settings)[1:]

    def first_order_per_s(self, settings: Chemistry) -> float | None:
        return -self.slow_l_per_mg_s * (settings.slow_mg_per_l or 0.0)

    def changes(self, levels: Levels, dt: float, bulk: float, wall: float, demand: float) -> Levels:
        chlorine, fast, slow, _ = levels
        loss_per_s = demand * (self.fast_l_per_mg_s * fast + self.slow_l_per_mg_s * slow) - wall
        contact = exposure(chlorine, loss_per_s, dt)
        fast_used = fast * fallen(self.fast_l_per_mg_s * contact)
        slow_used = slow * fallen(self.slow_l_per_mg_s * contact)
        consumed = demand * (fast_used + slow_used)
        return wall * contact - consumed, -fast_used, -slow_used, self.thm_ug_per_mg * consumed

    def msx_rates(self) -> tuple[str, ...]:
        fast, slow = f"{self.fast_l_per_mg_s!r}*fast*CL", f"{self.slow_l_per_mg_s!r}*slow*CL"
        consumed = f"({fast} + {slow})"
        return f"-{consumed}", f"-{fast}", f"-{slow}", f"{self.thm_ug_per_mg!r}*{consumed}"
