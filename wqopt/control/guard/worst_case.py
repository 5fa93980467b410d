"""The strongest water that could leave each booster before the next decision, wherever the forecast is wrong.

Chlorine rises only where it is added. So what arrives at a booster is no stronger than the strongest that has left it,
another booster or a supply, in time to get there, less the slowest decay. That water is taken to come undiluted, until
it mixes at the booster's own node in the least favourable shares.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from wqopt.arrays import Floats, Ints, Mask
from wqopt.control.guard.approaches import Approaches
from wqopt.network.merging import SharedSource
from wqopt.network.model import JUNCTION, RESERVOIR, Hydraulics, Network
from wqopt.support.durations import DAY_S
from wqopt.transport.model import Transport

_OF_FLOW, _OF_PEAK = 0.25, 0.1
"""A link's flow may be off by these shares of itself and of the peak flow at the booster, together."""
_LEAST_OUTFLOW = 0.7
"""The share of the expected flow that a mass booster is sure to have."""
_SLOWER_DECAY = 0.5
_SLOWEST_PER_S = 0.1 / DAY_S
"""Water that does not decay is still flushed out in the end."""
_SLOT_S, _REMEMBERED_S = 300.0, 2.0 * DAY_S
_HALVINGS = 12

Bound = Callable[[Floats, Floats], Floats]
"""The strongest water that could leave each booster at the first doses, while the others give the second at most."""


class Inflows(NamedTuple):
    """By hydraulic period, booster, and for the first two by link, with a negative demand as one more."""

    least: Floats
    most: Floats
    added: Floats
    """mg/L from the node's own source."""
    gain: Floats
    """The most mg/L that a unit dose adds."""
    takes: Mask
    """By period, booster and link: whether dosed water could leave by it."""

    @property
    def could_take(self) -> Mask:
        """In any of the periods."""
        return np.asarray(self.takes.any(axis=0))


class WorstCase:
    def __init__(self, transport: Transport, typical: Hydraulics, ceiling_mg_per_l: float) -> None:
        self._ceiling_mg_per_l = ceiling_mg_per_l
        self._network, self._boosters = network, boosters = transport.network, transport.boosters
        origins = np.r_[boosters.nodes, np.setdiff1d(transport.supplies, boosters.nodes)]
        self.origin_rows = transport.layout.nodes["outlet"][origins].astype(np.int64)
        """The states of the places where chlorine is added, the boosters first."""
        self._approaches = approaches = Approaches.of(network, typical, boosters.nodes, origins)
        self._peak = (typical.peak_flow[approaches.link] * abs(approaches.sign)).max(axis=1, keepdims=True)
        self._sources = [SharedSource.at(network, node) for node in boosters.nodes.tolist()]
        self._slowest_per_s = 0.0 if transport.water else _slowest_decay(network)  # reactants can run out
        self._times_s = np.zeros(1)
        self._peaks = network.initial_mg_per_l[origins][None]
        """By time and origin: the strongest water that had left it by then, decayed to then."""
        self._sent = np.zeros(approaches.link.shape)
        """By booster and link: the same for the water that may have left by that link, decayed to now."""
        self._initial = float(network.initial_mg_per_l[network.node_kind != RESERVOIR].max(initial=0))
        self._could_take = approaches.can_take
        self._rate = self._rate_at(1.0)

    def _rate_at(self, decay: float) -> float:
        return max(_SLOWER_DECAY * min(decay, 1.0) * self._slowest_per_s, _SLOWEST_PER_S)

    def remember(self, now: float, levels: Floats, passed: Hydraulics, decay: float) -> None:
        """`levels` are the highest that left each origin since the last call."""
        self._rate = self._rate_at(decay)
        left = float(np.exp(-self._rate * (now - self._times_s[-1])))
        took = self._could_take | self.inflows([passed]).could_take
        self._sent = np.maximum(left * self._sent, np.where(took, levels[: len(took), None], 0.0))
        self._initial *= left
        peak = np.maximum(left * self._peaks[-1], levels)
        oldest = max(int(np.searchsorted(self._times_s, now - _REMEMBERED_S)) - 1, 0)
        in_same_slot = len(self._times_s) > 1 and now - self._times_s[-2] <= _SLOT_S
        kept = slice(oldest, -1 if in_same_slot else None)
        self._times_s, self._peaks = np.r_[self._times_s[kept], now], np.vstack([self._peaks[kept], peak])

    def expect(self, inflows: Inflows) -> None:
        """These are the flows that the coming interval's doses may go into."""
        self._could_take = inflows.could_take

    def inflows(self, possible: Sequence[Hydraulics]) -> Inflows:
        approaches, nodes = self._approaches, self._boosters.nodes
        towards = np.concatenate([each.flow[:, approaches.link] for each in possible]) * approaches.sign
        demand = np.concatenate([each.demand[:, nodes] for each in possible])
        error = _OF_FLOW * abs(towards) + _OF_PEAK * self._peak
        least, most = (np.where(approaches.can_bring, towards + side * error, 0.0).clip(0) for side in (-1, 1))
        entering = np.maximum(-demand, 0)[:, :, None]
        outflow = np.concatenate([self._network.outflow(nodes, each.flow, each.demand) for each in possible])
        added = [np.concatenate([source.own_mg_per_l(each) for each in possible]) for source in self._sources]
        return Inflows(
            least=np.concatenate([least, entering], axis=2),
            most=np.concatenate([most, entering], axis=2),
            added=np.transpose(added),
            gain=np.where(self._boosters.is_mass, self._boosters.gain(_LEAST_OUTFLOW * outflow), 1.0),
            takes=approaches.can_take & (towards < error),
        )

    def _remembered(self, end_s: float) -> Floats:
        """By booster and link: the strongest water that has left an origin, and could arrive by `end_s`."""
        now, travel_s = self._times_s[-1], self._approaches.travel_s
        row = np.searchsorted(self._times_s, end_s - travel_s).clip(max=len(self._times_s) - 1)
        age_s = np.maximum(now - self._times_s[row], travel_s - (end_s - now))
        earlier = self._peaks[row, np.arange(travel_s.shape[2])] * np.exp(-self._rate * age_s)
        return np.maximum(earlier.max(axis=2), self._sent).clip(self._initial)

    def _returns(self, inflows: Inflows, interval_s: float) -> Mask:
        """By booster and link: whether a dose could come back by it within an interval."""
        count = len(self._boosters)
        round_s = self._approaches.travel_s[np.arange(count), :, np.arange(count)]
        return inflows.could_take | (round_s < interval_s)

    def bound(self, doses: Floats, inflows: Inflows, end_s: float, coming: Floats) -> Bound:
        """Until `end_s`. `coming` is the highest expected at each origin with these doses; others may only be lower."""
        gain, least_gain, interval_s = inflows.gain.max(axis=0), inflows.gain.min(axis=0), end_s - self._times_s[-1]
        undosed = np.maximum(coming[: len(doses)] - doses * least_gain, 0)
        remembered, returns = self._remembered(end_s), self._returns(inflows, interval_s)
        is_other = ~np.eye(len(doses), len(coming), dtype=bool)[:, None]
        is_near = is_other & (self._approaches.travel_s < interval_s)

        def highest(tried: Floats, others: Floats) -> Floats:
            own = np.where(returns, (undosed + tried * gain)[:, None], 0.0)
            leaving = np.r_[undosed + others * least_gain, coming[len(doses) :]]
            from_nearby = np.where(is_near, leaving, 0.0).max(axis=2)
            return self._highest(np.maximum.reduce([remembered, own, from_nearby]), inflows, tried, undosed)

        return highest

    def steady_bound(self, inflows: Inflows, supply_mg_per_l: float, times: Ints) -> Bound:
        """For doses that are kept up, on water of the supply's strength that may come back so many `times`."""
        gain, returns = inflows.gain.max(axis=0), self._returns(inflows, 0.0)

        def highest(tried: Floats, _: Floats) -> Floats:
            arriving = supply_mg_per_l + np.where(returns, (times * tried * gain)[:, None], 0.0)
            return self._highest(arriving, inflows, tried, np.zeros(len(gain)))

        return highest

    def room(self, hydraulics: Hydraulics, supply_mg_per_l: float) -> Floats:
        """By period and booster: the largest dose that would pass, if nothing stronger is remembered by then."""
        inflows, now = self.inflows([hydraulics]), self._times_s[-1]
        left = np.exp(-self._rate * np.maximum(hydraulics.time_s[:-1] - now, 0))
        arriving, nothing = left[:, None, None] * self._remembered(now), np.zeros(len(self._boosters))
        beside_old_water = self._ceiling_mg_per_l - self._undosed(arriving, inflows, nothing)
        returning = _strongest_mix(inflows.takes.astype(float), inflows.least, inflows.most)
        beside_its_own = (self._ceiling_mg_per_l - supply_mg_per_l) / (1 + returning)
        room = np.where(returning > 0, np.minimum(beside_old_water, beside_its_own), beside_old_water).clip(0)
        is_limited = (inflows.gain > 0) & ~self._boosters.is_setpoint
        return np.divide(room, inflows.gain, out=np.full(room.shape, np.inf), where=is_limited)

    def _highest(self, arriving: Floats, inflows: Inflows, doses: Floats, undosed: Floats) -> Floats:
        """By booster, over all the periods. A setpoint station adds nothing to water that is strong already."""
        highest = (self._undosed(arriving, inflows, undosed) + doses * inflows.gain).max(axis=0)
        return np.where(self._boosters.is_setpoint, np.minimum(highest, self._ceiling_mg_per_l), highest)

    def _undosed(self, arriving: Floats, inflows: Inflows, in_vessels: Floats) -> Floats:
        """By period and booster: the strongest water before the dose. A vessel's own water is as expected."""
        mixed = _strongest_mix(arriving, inflows.least, inflows.most)
        is_setpoint = np.array([source.is_setpoint for source in self._sources])
        level = np.where(is_setpoint, np.maximum(mixed, inflows.added), mixed + inflows.added)
        return np.where(self._network.node_kind[self._boosters.nodes] == JUNCTION, level, in_vessels)

    def saved(self) -> dict[str, Any]:
        return {
            "times_s": self._times_s,
            "peaks": self._peaks,
            "sent": self._sent,
            "initial": self._initial,
            "could_take": self._could_take,
            "rate": self._rate,
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self._times_s, self._peaks, self._sent = saved["times_s"], saved["peaks"], saved["sent"]
        self._initial, self._could_take, self._rate = saved["initial"], saved["could_take"], saved["rate"]

    def start_at(self, now: float, strongest_mg_per_l: float) -> None:
        """With no memory of the past, the strongest water that there is may be anywhere."""
        self._times_s, self._initial = np.array([now]), strongest_mg_per_l


def _slowest_decay(network: Network) -> float:
    """1/s. The walls are left out, and a law other than first order promises nothing."""
    kinetics = network.kinetics
    if (kinetics.bulk_order, kinetics.tank_order, kinetics.limit_mg_per_l) != (1, 1, 0):
        return 0.0
    rates = np.r_[network.bulk_per_s[network.volume_m3 > 0], network.tank_bulk_per_s]
    return float(-rates.max()) if rates.size else 0.0


def _strongest_mix(levels: Floats, least: Floats, most: Floats) -> Floats:
    """Of flows within their ranges, on the last axis. It has the most of all water above some level, and the least
    of the rest, so each level is tried. The last flow is a negative demand, whose chlorine is added apart."""
    levels = np.concatenate([levels, np.zeros((*levels.shape[:-1], 1))], axis=-1)
    is_above = levels[..., :, None] <= levels[..., None, :]
    flows = np.where(is_above, most[:, :, None], least[:, :, None])
    mixes = np.sum(flows * levels[..., None, :], axis=3) / np.maximum(flows.sum(axis=3), 1e-30)
    return mixes.max(axis=2)


def largest_doses(doses: Floats, bound: Bound, limit_mg_per_l: float) -> Floats:
    """The doses, each cut by bisection until its bound is within the limit.

    The others are taken at the most that they may still get, so that two neighbours share the room.
    """
    safe = bound(doses, doses) <= limit_mg_per_l + 1e-6  # a plan that knows the limit lies on it, to rounding
    if safe.all():
        return doses
    low, high = np.where(safe, doses, 0.0), doses
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        safe = bound(middle, high) <= limit_mg_per_l
        low, high = np.where(safe, middle, low), np.where(safe, high, middle)
    return low
