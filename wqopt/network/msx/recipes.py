"""The chemistry that MSX is given: a user's own file, or a study's law written out."""

import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wqopt.chemistry.law import THM
from wqopt.errors import InputError
from wqopt.network.model import Kinetics, Network
from wqopt.network.msx import pitfalls
from wqopt.network.water import Water
from wqopt.support.textfiles import read_text

CHLORINE = "CL"
PARAMETERS = ("BULK", "WALL", "BORE", "SPAN")
"""A pipe's coefficients in SI units, and its diameter and length in metres. A tank has the first."""
_SECTIONS = (
    *("TITLE", "SPECIE", "COEFF", "TERM", "PIPE", "TANK", "SOURCE", "QUALITY", "PARAM", "PATTERN", "OPTION", "REPORT"),
    *("DIFFU", "END"),
)
_USUAL_STEP_S = 300
_STRONGEST_MG_PER_L = 4.0
_STIFF = 0.05
"""Euler's method is used while no species changes by more than this share in a step."""


class Recipe(NamedTuple):
    name: str
    text: str
    """With its step."""
    step_s: float
    chlorine: str
    thm: str | None
    water: Water | None
    """None for a user's file, which has its own sources and starting values."""
    notes: tuple[str, ...] = ()


def users_recipe(path: Path, chlorine: str, thm: str | None, whole_s: int, is_dosed: bool) -> Recipe:
    """MSX's steps are all alike, so they have to divide `whole_s`."""
    text = pitfalls.without_compiler(read_text(path).text)
    pitfalls.refuse_a_late_global(text, path)
    if is_dosed:
        pitfalls.refuse_a_derived_chlorine(text, chlorine, path)
    for number, line in enumerate(text.split("\n"), start=1):
        if line.lstrip().startswith("[") and not line.lstrip()[1:].upper().startswith(_SECTIONS):
            raise InputError(f"{path}, line {number}: MSX has no section {line.split()[0]}, and would pass over it.")
    given = re.findall(r"^\s*TIMESTEP\s+(\d+\.?\d*)\s*(?:;.*)?$", text, re.MULTILINE | re.IGNORECASE)
    own_s = float(given[-1]) if given and float(given[-1]) else _USUAL_STEP_S
    step_ms = next(ms for ms in range(math.ceil(1000 * min(own_s, whole_s)), 0, -1) if 1000 * whole_s % ms == 0)
    notes = [f"The plant's chemistry, sources and starting values are those of {path.name} alone."]
    if given and step_ms != 1000 * own_s:
        notes.append(f"The TIMESTEP of {path.name} was shortened to {step_ms / 1000:g} s, to fit the study's steps.")
    text = f"{text}\n[OPTIONS]\nTIMESTEP {step_ms / 1000}\n"  # at the end, so that the lines keep their numbers
    return Recipe(path.name, text, step_ms / 1000, chlorine, thm, None, tuple(notes))


def recipe_of(water: Water, network: Network, step_s: int) -> Recipe:
    """What differs from place to place is set afterwards, by index, so the text has no IDs."""
    names = [CHLORINE, *(name.split()[0] for name in water.law.species)]
    in_tanks = [f"RATE {name} {rate}" for name, rate in zip(names, water.law.msx_rates(), strict=True)]
    has_walls = network.wall_per_s.any()
    lines = [
        "[OPTIONS]",
        "RATE_UNITS SEC",
        f"SOLVER {'RK5' if _is_stiff(water, network, step_s) else 'EUL'}",
        f"TIMESTEP {step_s}",
        "[SPECIES]",
        *(f"BULK {name} UG 0.02 0.0001" if name == THM else f"BULK {name} MG 0.0005 0.0001" for name in names),
        "[COEFFICIENTS]",
        *(f"PARAMETER {name} {int(name in PARAMETERS[2:])}" for name in PARAMETERS),
        *(["[TERMS]", *_wall_terms(network.kinetics)] if has_walls else []),
        "[PIPES]",
        f"{in_tanks[0]} + ATWALL" if has_walls else in_tanks[0],
        *in_tanks[1:],
        "[TANKS]",
        *in_tanks,
    ]
    return Recipe(
        "the study's chemistry", "\n".join(lines) + "\n", step_s, CHLORINE, THM if water.has_thm else None, water
    )


def _is_stiff(water: Water, network: Network, step_s: int) -> bool:
    levels = np.r_[_STRONGEST_MG_PER_L, water.supplied.max(axis=1)]
    bulk = min(network.bulk_per_s.min(), network.tank_bulk_per_s.min(initial=0))
    changes = np.array(water.law.changes(tuple(levels), step_s, bulk, 0.0, 1.0))
    return bool((-changes > _STIFF * levels).any())


def _wall_terms(kinetics: Kinetics) -> list[str]:
    """EPANET's wall reaction. MSX's Reynolds number is for the usual viscosity."""
    diffusivity = kinetics.diffusivity_m2_per_s
    terms = ["TRANSFER 1e10"]
    if diffusivity:
        schmidt = kinetics.viscosity_m2_per_s / diffusivity
        terms = [
            f"REYNOLDS Re*{Kinetics().viscosity_m2_per_s / kinetics.viscosity_m2_per_s!r} + 1e-9",
            f"GRAETZ BORE/SPAN*REYNOLDS*{schmidt!r}",
            "LAMINAR 2 + step(REYNOLDS - 1)*(1.65 + 0.0668*GRAETZ/(1 + 0.04*GRAETZ^0.667))",
            f"TURBULENT {0.0149 * schmidt**0.333!r}*REYNOLDS^0.88",
            f"TRANSFER (LAMINAR + step(REYNOLDS - 2300)*(TURBULENT - LAMINAR))*{diffusivity!r}/BORE",
        ]
    if kinetics.wall_order == 1:
        return [*terms, "ATWALL 4/BORE*WALL*TRANSFER/(abs(WALL) + TRANSFER)*CL"]
    slower = "step(TRANSFER*CL - abs(WALL))*abs(WALL) + (1 - step(TRANSFER*CL - abs(WALL)))*TRANSFER*CL"
    return [*terms, f"ATWALL 4/BORE*sgn(WALL)*({slower})"]
