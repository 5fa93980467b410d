"""What EPANET accepts in a network, and that cannot be chlorine, or is probably not what was meant."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wqopt.arrays import Floats
from wqopt.errors import InputError
from wqopt.network.aliases import quoted
from wqopt.network.model import MASS, RESERVOIR, SETPOINT, Network
from wqopt.support.durations import DAY_S
from wqopt.support.textfiles import LEGACY

_RUNAWAY_PER_DAY = {False: 5.0, True: 0.01}
"""Growth that is refused, by whether its order is above 1. Such growth reaches infinity in a finite time."""
_FASTEST_PER_DAY = 100.0
"""For bulk decay, and in m a day for a wall's."""
_STRONGEST_MG_PER_L = 20.0


class Coefficient(NamedTuple):
    per_day: float
    kind: str
    place: str
    order: float

    def __str__(self) -> str:
        unit = " m a day" if self.kind == "wall" else " a day"
        return f"the {self.kind} coefficient of {self.place} is {self.per_day:.4g}{unit}"


def _extremes(network: Network, sign: int) -> list[Coefficient]:
    """The highest coefficient of each kind, or the lowest. A zero-order wall's is in g/m²."""
    has_water = np.where(network.volume_m3 > 0, 1.0, 0.0)
    kinds: list[tuple[str, str, tuple[str, ...], Floats]] = [
        ("bulk", "pipe", network.link_ids, network.bulk_per_s * has_water),
        ("bulk", "tank", network.tank_ids, network.tank_bulk_per_s),
        (
            "wall" if network.kinetics.wall_order else "zero-order wall",
            "pipe",
            network.link_ids,
            network.wall_per_s * has_water,
        ),
    ]
    return [
        Coefficient(float(per_s[i] * DAY_S), kind, f"{noun} {ids[i]!r}", order)
        for (kind, noun, ids, per_s), order in zip(kinds, network.kinetics[:3], strict=True)
        if per_s.size and sign * per_s[i := int(np.argmax(sign * per_s))] > 0
    ]


def growth(network: Network) -> Coefficient | None:
    return max(_extremes(network, 1), default=None)


def refuse_the_impossible(network: Network) -> None:
    _require_finite(network)
    if network.file.from_wntr:
        _require_wntrs_units(network)
    for each in sorted(_extremes(network, 1), reverse=True):
        if each.per_day > _RUNAWAY_PER_DAY[each.order > 1] and not network.kinetics.limit_mg_per_l:
            raise InputError(
                f"{network.name}, [REACTIONS]: {each}, so chlorine would grow without bound. Decay is negative: mend "
                "the file, or set chlorine.bulk_per_day and chlorine.wall_m_per_day."
            )


def _require_finite(network: Network) -> None:
    """EPANET reads a number that is too large as infinite."""
    by_node = network.initial_mg_per_l.copy()
    by_node[network.tanks] += network.tank_bulk_per_s + network.tank_max_m3
    for source in network.sources:
        by_node[source.node] += source.strength + sum(source.pattern)
    by_link = network.volume_m3 + network.bulk_per_s + network.wall_per_s
    for noun, ids, values in (("node", network.node_ids, by_node), ("link", network.link_ids, by_link)):
        for index in np.flatnonzero(~np.isfinite(values)):
            raise InputError(f"{network.name}: {noun} {ids[index]!r} has a value that is not a finite number.")


def _strongest(network: Network) -> tuple[float, str]:
    """mg/L, and the node, of the starting values and the sources."""
    levels = network.initial_mg_per_l.copy()
    for source in (source for source in network.sources if source.kind != MASS):
        levels[source.node] = max(levels[source.node], source.strength * max(source.pattern))
    return float(levels.max()), network.node_ids[int(levels.argmax())]


def _require_wntrs_units(network: Network) -> None:
    level, node = _strongest(network)
    if level > _STRONGEST_MG_PER_L:
        raise InputError(
            f"The wntr model has {level:,.0f} mg/L at node {node!r}. wntr's concentrations are in kg/m³, so "
            f"{level / 1000:g} mg/L is written {level / 1e6:g}."
        )
    for each in (*_extremes(network, -1), *_extremes(network, 1)):
        if abs(each.per_day) > _FASTEST_PER_DAY:
            raise InputError(
                f"In the wntr model, {each}. wntr's coefficients are per second (m/s for a wall), so divide one that "
                "is per day by 86,400."
            )


def warnings(network: Network) -> Iterator[str]:
    if fastest := growth(network):
        yield f"In {network.name}, {fastest}. It is positive, so the chlorine grows, as it would in EPANET."
    for each in _extremes(network, -1):
        if each.kind == "bulk" and each.per_day < -_FASTEST_PER_DAY:
            yield f"In {network.name}, {each}, which is far faster than chlorine decays in drinking water."
    level, node = _strongest(network)
    if level > _STRONGEST_MG_PER_L:
        yield f"{network.name} has {level:,.0f} mg/L at node {node!r}, which is not chlorine in drinking water."
    yield from network.file.notes


def notes(network: Network, inflows: list[str]) -> Iterator[str]:
    file, ids = network.file, (*network.node_ids, *network.link_ids)
    if file.guessed_encoding and (foreign := [name for name in ids if not name.isascii()]):
        yield (
            f"{file.name} is not UTF-8 and was read as {LEGACY}, giving IDs such as {foreign[0]!r}. "
            "If that is wrong, set `encoding` in the study."
        )
    if spaced := [name for name in ids if quoted(name) != name]:
        yield f"IDs such as {spaced[0]!r} have a space. wqopt reads them, but EPANET itself may misread such lines."
    if network.has_losses:
        yield "Water that leaves by leaks and emitters is simulated, and is not counted as delivered to taps."
    yield from _about_supplies(network, inflows)


def _about_supplies(network: Network, inflows: list[str]) -> Iterator[str]:
    is_reservoir, initial = network.node_kind == RESERVOIR, network.initial_mg_per_l
    sourced = {network.node_ids[source.node] for source in network.sources}
    if wells := [name for name in inflows if name not in sourced]:
        yield (
            f"Water enters at junction {wells[0]} with no chlorine. If it has some, give it a CONCEN source in the "
            "file, or set chlorine.supply_mg_per_l. That key replaces the strength and the pattern of every supply."
        )
    elif not (network.sources or is_reservoir.any()):
        yield (
            "The network has no reservoir and no source, so the starting value in its tanks and pipes is its only "
            "chlorine, beside the boosters'. Set it with chlorine.initial_tank_mg_per_l."
        )
    elif not (network.sources or initial[is_reservoir].any()):
        yield "The supply has no chlorine. If it should, set chlorine.supply_mg_per_l."
    for source in network.sources:
        name = network.node_ids[source.node]
        if source.kind == SETPOINT and is_reservoir[source.node] and 0 < initial[source.node] < source.strength:
            yield (
                f"Reservoir {name} has both an initial quality and a SETPOINT source. EPANET then delivers half the "
                "setpoint on average, and wqopt follows it. A CONCEN source is probably what was meant."
            )
        if source.kind == MASS and network.file.from_wntr:
            yield (
                f"The wntr model's MASS source at {name} is {source.strength:,.0f} mg/min. wntr can misread these "
                "from a file by a factor of 60,000; if that is implausible, give wqopt the .inp file itself."
            )
