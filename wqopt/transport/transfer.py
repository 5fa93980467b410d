"""Moving a state onto another model of nearly the same network."""

import numpy as np

from wqopt.arrays import Ints
from wqopt.network.model import RESERVOIR
from wqopt.transport.layout import MOVING
from wqopt.transport.model import Transport
from wqopt.transport.state import State


def places(ids: tuple[str, ...], among: tuple[str, ...]) -> Ints:
    """Each ID's position among the others, or -1."""
    position = {name: i for i, name in enumerate(among)}
    return np.array([position.get(name, -1) for name in ids], np.int64)


def transferred(state: State, old: Transport, new: Transport) -> State:
    """What has the same ID keeps its water: cell by cell if it is divided alike, and otherwise as its mean."""
    before, after = old.network, new.network
    nodes = places(after.node_ids, before.node_ids)
    is_kept = (nodes >= 0) & (after.node_kind != RESERVOIR)
    moved = new.initial_state()
    shared = [name for name in new.species if name in old.species]
    stored = [old.by_species(state)[old.species.index(name)] for name in shared]
    pairs = list(zip([new.by_species(moved)[new.species.index(name)] for name in shared], stored, strict=True))
    for ours, theirs in pairs:
        new.fill(ours, np.where(is_kept, theirs[nodes], ours[: len(nodes)]))
    moved.time_s = state.time_s
    if new.supplies.size and np.array_equal(nodes[new.supplies], old.supplies):
        new.set_supply(moved, state.supply)

    for link, was in enumerate(places(after.link_ids, before.link_ids).tolist()):
        slots, old_slots = new.layout.slots(link), old.layout.slots(was)
        if was < 0 or not (slots.size and old_slots.size):
            continue
        is_alike = slots.size == old_slots.size and old.settings.scheme == new.settings.scheme
        is_alike &= nodes[after.start[link]] == before.start[was]
        for ours, theirs in pairs:
            levels = theirs[old_slots] * state.links["scale"][was]
            ours[slots] = levels if is_alike else levels.mean()
        if is_alike:
            for name in set(MOVING["links"]) - {"scale"}:
                moved.links[name][link] = state.links[name][was]

    for tank, was in enumerate(places(after.tank_ids, before.tank_ids).tolist()):
        now, then = moved.tanks[tank], state.tanks[was] if was >= 0 else None
        if then is not None and all(now[name] == then[name] for name in ("mixing", "max_m3", "zone_m3")):
            for ours, theirs in pairs:
                ours[now["first"] :][: now["cells"]] = theirs[then["first"] :][: now["cells"]]
            for name in MOVING["tanks"]:
                now[name] = then[name]
    return moved
