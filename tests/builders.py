"""Networks and flows made by hand, for checking transport without EPANET."""

import numpy as np

from wqopt.network.file import NetworkFile
from wqopt.network.model import JUNCTION, PIPE, TANK, Hydraulics, Kinetics, Network
from wqopt.study.control import Model
from wqopt.study.equipment import Booster
from wqopt.transport.boosters import Boosters
from wqopt.transport.model import Transport


def make_network(kinds, links, initial, bulk=0.0, tanks=(), link_kinds=None, **more):
    """`links` are (start, end, volume), and `tanks` (mixing, initial volume, largest volume)."""
    start, end, volume = (np.array(column) for column in zip(*links, strict=True))
    mixing, held, largest = np.reshape(tanks, (-1, 3)).T
    values = {
        "file": NetworkFile("made", ""),
        "node_ids": tuple(str(i) for i in range(len(kinds))),
        "node_kind": np.array(kinds),
        "initial_mg_per_l": np.array(initial, float),
        "coordinates": np.zeros((len(kinds), 2)),
        "link_ids": tuple(f"{a}-{b}#{k}" for k, (a, b, _) in enumerate(links)),
        "link_kind": np.array(link_kinds or [PIPE] * len(links)),
        "start": start,
        "end": end,
        "length_m": np.full(len(links), 100.0),
        "diameter_m": np.full(len(links), 0.2),
        "volume_m3": volume.astype(float),
        "is_one_way": np.zeros(len(links), bool),
        "is_controlled": np.zeros(len(links), bool),
        "bulk_per_s": np.full(len(links), bulk),
        "wall_per_s": np.zeros(len(links)),
        "tank_mixing": mixing.astype(int),
        "tank_initial_m3": held,
        "tank_max_m3": largest,
        "tank_mixed_zone_m3": 0.3 * largest,
        "tank_bulk_per_s": np.full(kinds.count(TANK), bulk),
        "tank_shapes": (),
        "kinetics": Kinetics(),
        "sources": (),
        "duration_s": 0.0,
    }
    return Network(**values | more)


def make_hydraulics(network, time_s, flow):
    """Each junction's demand is whatever balances its flows."""
    flow = np.array(flow, float)
    net = np.zeros((len(flow), len(network.node_ids)))
    np.add.at(net.T, network.end, flow.T)
    np.subtract.at(net.T, network.start, flow.T)
    demand = np.where((network.node_kind == JUNCTION) & (abs(net) > 1e-12), net, 0)
    tank_m3 = np.tile(network.tank_initial_m3, (len(flow), 1))
    sources, is_open = np.zeros((len(flow), 0)), np.ones(flow.shape, bool)
    states = is_open, ~is_open, sources
    return Hydraulics(np.array(time_s, float), flow, demand, demand.clip(0), tank_m3, sources, *states)


def make_transport(network, hydraulics, boosters=(), dosing=None, water=None, **model):
    stations = [Booster(node=name, **dosing or {}) for name in boosters]
    return Transport(
        network, hydraulics, Model(**model), Boosters.place(stations, network, hydraulics, 4.0), water=water
    )
