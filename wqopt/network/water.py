"""A study's chemistry, placed on a network."""

from typing import NamedTuple

import numpy as np

from wqopt.arrays import Floats
from wqopt.chemistry.law import Law
from wqopt.chemistry.laws import law_of
from wqopt.errors import InputError
from wqopt.network.model import RESERVOIR, Network
from wqopt.study.chemistry import Chemistry

_REMEDY = "Set chlorine.bulk_per_day, which is negative."


class Water(NamedTuple):
    """The species beside chlorine. Arrays are by species and node."""

    law: Law
    has_thm: bool
    supplied: Floats
    """In what a reservoir or a negative demand gives."""
    initial: Floats
    uses_bulk: bool
    """Whether the law takes the network's own bulk coefficients."""
    notes: tuple[str, ...]


def water_of(settings: Chemistry, network: Network, section: str = "chemistry") -> Water | None:
    """None for chlorine alone."""
    if settings.model == "first-order" and not _is_first_order(network):
        raise InputError(f'{section}.model: the bulk decay of {network.name} is not "first-order". {_REMEDY}')
    if settings.is_chlorine_alone:
        return None
    notes: list[str] = []
    law = law_of(settings, notes).faster(network.file.chlorine.temperature_factor)
    uses_bulk = law.first_order_per_s(settings) is None
    if uses_bulk and not _is_first_order(network):
        raise InputError(f"{section}.thm_yield_ug_per_mg needs first-order decay, unlike {network.name}'s. {_REMEDY}")
    if settings.has_thm and settings.supply_thm_ug_per_l is None:
        notes.append(f"The supply was assumed to have no THM, which flatters it. Set {section}.supply_thm_ug_per_l.")

    count = len(network.node_ids)
    supplied = np.tile(np.array(law.supplied(settings))[:, None], count)
    for name, node in zip(settings.sources, network.nodes(settings.sources, f"{section}.sources"), strict=True):
        if network.node_kind[node] != RESERVOIR and node not in network.inflows:
            raise InputError(f"{section}.sources: node {name!r} is no reservoir, and has no negative demand.")
        supplied[:, node] = law.supplied(settings.of_source(name))
    initial = np.where(network.node_kind == RESERVOIR, supplied, np.array(law.at_start(settings))[:, None])
    return Water(law, settings.has_thm, supplied, initial, uses_bulk, tuple(notes))


def _is_first_order(network: Network) -> bool:
    kinetics = network.kinetics
    places = (network.bulk_per_s, kinetics.bulk_order), (network.tank_bulk_per_s, kinetics.tank_order)
    return all(
        order == 1 and not kinetics.limit_mg_per_l and rates.max() <= 0 for rates, order in places if rates.any()
    )
