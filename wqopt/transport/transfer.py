"""Moving a state onto another model of nearly the same network."""

import numpy as np

from wqopt.arrays import Ints
from wqopt.network.model import RESERVOIR
from wqopt.transport.layout import MOVING
from wqopt.transport.model import State, Transport


def places(ids: tuple[str, ...], among: tuple[str, ...]) -> Ints:
    """Each ID's position among the others, or -1."""
    position = {name: i for i, name in enumerate(among)}
    return np.array([position.get(name, -1) for name in ids], np.int64)


def transferred(state: State, old: Transport, new: Transport) -> State:
    """What has the same ID keeps its water: cell by cell if it is divided alike, and otherwise as its mean."""
    before, after, levels = old.network, new.network, old.concentrations(state)
    nodes = places(after.node_ids, before.node_ids)
    is_kept = (nodes >= 0) & (after.node_kind != RESERVOIR)
    moved = new.initial_state(np.where(is_kept, levels[nodes], after.initial_mg_per_l))
    moved.time_s = state.time_s
    if new.supplies.size and np.array_equal(nodes[new.supplies], old.supplies):
        new.set_supply(moved, state.supply)

    for link, was in enumerate(places(after.link_ids, before.link_ids).tolist()):
        slots, old_slots = new.layout.slots(link), old.layout.slots(was)
        if was < 0 or not (slots.size and old_slots.size):
            continue
        is_alike = slots.size == old_slots.size and old.settings.scheme == new.settings.scheme
        if is_alike and nodes[after.start[link]] == before.start[was]:
            moved.x[slots] = state.x[old_slots]
            for name in MOVING["links"]:
                moved.links[name][link] = state.links[name][was]
        else:
            new.set_pipe(moved, link, float(levels[old_slots].mean()))

    for tank, was in enumerate(places(after.tank_ids, before.tank_ids).tolist()):
        ours, theirs = moved.tanks[tank], state.tanks[was] if was >= 0 else None
        if theirs is not None and all(ours[name] == theirs[name] for name in ("mixing", "max_m3", "zone_m3")):
            moved.x[ours["first"] :][: ours["cells"]] = state.x[theirs["first"] :][: ours["cells"]]
            for name in MOVING["tanks"]:
                ours[name] = theirs[name]
    return moved
