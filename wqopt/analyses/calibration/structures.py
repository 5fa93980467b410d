"""The ways in which decay may vary over a network, each as a few parameters with a prior.

Every parameter is the logarithm of a factor, and is 0 at the first guess.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wqopt.arrays import Floats, Ints
from wqopt.errors import InputError
from wqopt.network.lines import lines_of
from wqopt.network.model import RESERVOIR, Network
from wqopt.network.zones import by_link, zone_weights
from wqopt.study.analyses import Calibration
from wqopt.support.durations import DAY_S

_USUAL_BULK_PER_DAY = -0.5
USUAL_WALL_PER_DAY = {1: -0.1, 0: -0.05}
"""In m a day, and for order 0 in g/m² a day."""
_BULK, _WALL, _SLOPE, _GROUP, _SUPPLY, _START = 1.0, 2.0, 0.7, 0.7, 0.3, 0.7
"""Standard deviations before any sample."""
_ZONES, _MOST_TAGS, _MOST_SUPPLIES = 8, 12, 6


class Term(NamedTuple):
    name: str
    target: str
    """What it multiplies: "bulk", "wall", "supply" or "start"."""
    spread: float
    shape: Floats | float = 1.0
    """The power of its factor: by link and then tank for the bulk, by link for a wall, and otherwise by node."""


@dataclass(frozen=True, eq=False)
class Structure:
    name: str
    base: Network
    terms: tuple[Term, ...]

    @property
    def spreads(self) -> Floats:
        return np.array([term.spread for term in self.terms])

    def extended(self, words: str, terms: list[Term]) -> "Structure":
        return Structure(f"{self.name}, {words}", self.base, (*self.terms, *terms))

    def factors(self, values: Floats, target: str) -> Floats:
        pairs = zip(self.terms, values, strict=True)
        return np.exp(sum((term.shape * value for term, value in pairs if term.target == target), np.zeros(1)))

    def network(self, values: Floats) -> Network:
        base, links = self.base, len(self.base.link_ids)
        bulk = np.r_[base.bulk_per_s, base.tank_bulk_per_s] * self.factors(values, "bulk")
        supply = np.broadcast_to(self.factors(values, "supply"), len(base.node_ids))
        initial = base.initial_mg_per_l * np.where(base.node_kind == RESERVOIR, supply, self.factors(values, "start"))
        return replace(
            base,
            bulk_per_s=bulk[:links],
            tank_bulk_per_s=bulk[links:],
            wall_per_s=base.wall_per_s * self.factors(values, "wall"),
            initial_mg_per_l=initial,
            sources=tuple(each._replace(strength=each.strength * supply[each.node]) for each in base.sources),
        )


def known_bulk_per_day(settings: Calibration) -> float | None:
    if not settings.bottle:
        return settings.bulk_per_day
    hours, levels = np.transpose(settings.bottle)
    if (per_day := 24 * float(np.polyfit(hours, np.log(levels), 1)[0])) > 0:
        raise InputError("calibration.bottle: the chlorine rises over time. Give [hours, mg/L] pairs.")
    return per_day


def without_wall(
    network: Network, settings: Calibration, known: float | None, measured: list[int], mean_mg_per_l: float
) -> Structure:
    """A bulk decay that is `known`, a day, is not fitted. Nor are the supplies that were `measured`."""
    terms = []
    has_decay = (network.bulk_per_s[network.volume_m3 > 0] < 0).any()
    if known is not None or not has_decay:
        per_s = (_USUAL_BULK_PER_DAY if known is None else known) / DAY_S
        network = replace(
            network,
            bulk_per_s=np.full(len(network.link_ids), per_s),
            tank_bulk_per_s=np.full(len(network.tanks), per_s),
            kinetics=network.kinetics._replace(bulk_order=1.0, tank_order=1.0, limit_mg_per_l=0.0),
        )
    if known is None:
        terms.append(Term("bulk", "bulk", _BULK))
    if settings.fit_supply:
        terms += _supply_terms(network, measured)
    if settings.fit_start:
        is_reservoir, initial = network.node_kind == RESERVOIR, network.initial_mg_per_l
        if not initial[~is_reservoir].any():
            network = replace(network, initial_mg_per_l=np.where(is_reservoir, initial, mean_mg_per_l))
        terms.append(Term("starting values", "start", _START))
    return Structure("no wall decay", replace(network, wall_per_s=0 * network.wall_per_s), tuple(terms))


def supplies(network: Network) -> list[int]:
    reservoirs = np.flatnonzero((network.node_kind == RESERVOIR) & (network.initial_mg_per_l > 0))
    return sorted({*reservoirs.tolist(), *(source.node for source in network.sources)})


def _supply_terms(network: Network, measured: list[int]) -> list[Term]:
    if not supplies(network):
        raise InputError(
            "calibration.fit_supply: no supply has any chlorine. Give chlorine.supply_mg_per_l as a guess."
        )
    nodes, every = [node for node in supplies(network) if node not in measured], np.arange(len(network.node_ids))
    if len(nodes) > _MOST_SUPPLIES:
        return [Term("all supplies", "supply", _SUPPLY, np.isin(every, nodes).astype(float))]
    return [Term(f"supply {network.node_ids[node]}", "supply", _SUPPLY, 1.0 * (every == node)) for node in nodes]


def with_walls(plain: Structure, network: Network) -> Iterator[Structure]:
    """One coefficient for all pipes, of each order; and the file's own coefficients, if they differ by pipe."""
    terms, own = (*plain.terms, Term("wall", "wall", _WALL)), network.wall_per_s[network.volume_m3 > 0]
    if own.size and np.ptp(own) > 0 and own.max() <= 0:
        yield Structure("the file's wall decay, scaled", replace(plain.base, wall_per_s=network.wall_per_s), terms)
    for order, per_day in USUAL_WALL_PER_DAY.items():
        kinetics = plain.base.kinetics._replace(wall_order=float(order))
        base = replace(plain.base, wall_per_s=np.full(len(network.link_ids), per_day / DAY_S), kinetics=kinetics)
        yield Structure(f"wall decay of order {order}", base, terms)


def refinements(structure: Structure) -> Iterator[Structure]:
    """Of its wall decay, or else of its bulk decay by zone."""
    network, targets = structure.base, {term.target for term in structure.terms}
    zones = zone_weights(network, _ZONES)
    if "wall" not in targets:
        if "bulk" in targets:
            shapes = np.r_[by_link(network, zones), zones[network.tanks]].T
            yield structure.extended(
                "bulk decay by zone", _groups("bulk", "zone", dict(enumerate(shapes, 1)), _GROUP / 2)
            )
        return
    slopes = {}
    for name, values in (("roughness", network.roughness), ("diameter", network.diameter_m)):
        if (shape := _standardised(values, network)) is not None:
            slopes[name] = Term(f"wall by {name}", "wall", _SLOPE, shape)
            yield structure.extended(f"by {name}", [slopes[name]])
    if len(slopes) == 2:
        yield structure.extended("by roughness and diameter", list(slopes.values()))
    if len(tags := _tags(network)) > 1:
        yield structure.extended("by tag", _groups("wall", "tag", tags, _GROUP))
    yield structure.extended("by zone", _groups("wall", "zone", dict(enumerate(by_link(network, zones).T, 1)), _GROUP))


def zones_of(structure: Structure) -> Ints | None:
    """By link: the number of the zone that weighs most there, if the structure has zones."""
    shapes = [term.shape for term in structure.terms if " in zone " in term.name]
    return 1 + np.argmax(np.array(shapes), axis=0)[: len(structure.base.link_ids)] if shapes else None


def _groups(target: str, noun: str, shapes: dict, spread: float) -> list[Term]:
    return [Term(f"{target} in {noun} {name}", target, spread, shape) for name, shape in shapes.items()]


def _standardised(values: Floats, network: Network) -> Floats | None:
    """The logarithm, in standard deviations over the pipes' length."""
    length = np.where((network.volume_m3 > 0) & (values > 0), network.length_m, 0.0)
    if not length.any():
        return None
    logs = np.log(np.where(length > 0, values, 1.0))
    centred = np.where(length > 0, logs - np.average(logs, weights=length), 0.0)
    spread = np.sqrt(np.average(centred**2, weights=length))
    return (centred / spread).clip(-3, 3) if spread > 1e-3 else None


def _tags(network: Network) -> dict[str, Floats]:
    """The pipes of each tag, for those with the most. Pipes without one are a group too."""
    lines = (line.tokens for line in lines_of(network.file.text) if line.section.startswith("TAG"))
    given = {tokens[1].strip('"'): tokens[2] for tokens in lines if len(tokens) > 2 and tokens[0].upper() == "LINK"}
    tags = np.where(network.volume_m3 > 0, [given.get(name, "(none)") for name in network.link_ids], "")
    names, counts = np.unique(tags[tags != ""], return_counts=True)
    return {str(name): np.where(tags == name, 1.0, 0.0) for name in sorted(names[np.argsort(-counts)][:_MOST_TAGS])}
