"""What a reaction law has to say. Each is a NamedTuple of numbers in a file of its own, and is listed in `laws.py`."""

import math
from typing import Protocol

from numba.extending import register_jitable

from wqopt.study.chemistry import Chemistry

Levels = tuple[float, ...]
THM = "THM"
_SMALL = 0.02


class Law(Protocol):
    @classmethod
    def of(cls, settings: Chemistry, notes: list[str]) -> "Law":
        """What has to be assumed is added to the `notes`."""

    def faster(self, factor: float) -> "Law":
        """With its own rate constants multiplied, as by warmer water."""

    @property
    def species(self) -> tuple[str, ...]:
        """The names of those beside chlorine, as labels show them. THM comes last, and nothing depends on it."""

    @property
    def is_linear(self) -> bool: ...

    def supplied(self, settings: Chemistry) -> Levels:
        """Of those species, in a source's water."""

    def at_start(self, settings: Chemistry) -> Levels:
        """The same for the water that is in the network at time 0."""

    def first_order_per_s(self, settings: Chemistry) -> float | None:
        """The nearest bulk coefficient, for what follows chlorine alone. None if the law uses the network's own."""

    def changes(self, levels: Levels, dt: float, bulk: float, wall: float, demand: float) -> Levels:
        """What `dt` seconds add to chlorine and to each other species. numba compiles this.

        `bulk` and `wall` are the place's own first-order rates in 1/s, and `demand` is a factor on the water's.
        """

    def msx_rates(self) -> tuple[str, ...]:
        """The same law for EPANET-MSX, per second and without the wall.

        Chlorine is called CL there, and the others by their first word. BULK is as in `changes`.
        """


@register_jitable
def fallen(exponent: float) -> float:
    """1 - exp(-exponent). Most are small, and a Padé form is then as exact and much faster."""
    if abs(exponent) < _SMALL:
        square = exponent * exponent
        return exponent * (1 + square / 60) / (1 + square / 10 + exponent * (0.5 + square / 120))
    return -math.expm1(-exponent)


@register_jitable
def exposure(chlorine: float, loss_per_s: float, dt: float) -> float:
    """∫ C dt over a step, while chlorine is lost at a first-order rate."""
    return chlorine * (fallen(loss_per_s * dt) / loss_per_s if loss_per_s else dt)
