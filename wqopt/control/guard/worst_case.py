"""The strongest water that could leave each booster before the next decision, wherever the forecast is wrong.

Chlorine rises only where it is added. So what arrives at a booster is no stronger than the strongest that has left it,
another booster or a supply, in time to get there, less the slowest decay. That water is taken to come undiluted, until
it mixes at the booster's own node in the least favourable shares.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from wqopt.arrays import Floats, Ints, Mask
from wqopt.control.guard.approaches import Approaches
from wqopt.control.guard.inflows import Inflows, Intakes
from wqopt.network.model import JUNCTION, RESERVOIR, Hydraulics, Network
from wqopt.support.durations import DAY_S
from wqopt.transport.model import Transport

_SLOWER_DECAY = 0.5
_SLOWEST_PER_S = 0.1 / DAY_S
"""Water that does not decay is still flushed out in the end."""
_SLOT_S, _REMEMBERED_S = 300.0, 2.0 * DAY_S
_HALVINGS = 12

Bound = Callable[[Floats, Floats], Floats]
"""The strongest water that could leave each booster at the first doses, while the others give the second at most."""


class WorstCase:
    def __init__(self, transport: Transport, typical: Hydraulics, ceiling_mg_per_l: float) -> None:
        self._ceiling_mg_per_l = ceiling_mg_per_l
        network, boosters = transport.network, transport.boosters
        self._boosters = boosters
        origins = np.r_[boosters.nodes, np.setdiff1d(transport.supplies, boosters.nodes)]
        self.origin_rows = transport.layout.nodes["outlet"][origins].astype(np.int64)
        """The states of the places where chlorine is added, the boosters first."""
        self._approaches = approaches = Approaches.of(network, typical, boosters.nodes, origins)
        self._intakes = Intakes(transport, typical, approaches)
        self.inflows = self._intakes.inflows
        self.typical_inflows = self.inflows([typical])
        """Those of the first day."""
        self._is_junction = network.node_kind[boosters.nodes] == JUNCTION
        each = np.arange(len(boosters))
        self._round_s = approaches.travel_s[each, :, each]
        """By booster and link: the least time in which its own water can come back."""
        self._from_others_s = approaches.travel_s.copy()
        self._from_others_s[each, :, each] = np.inf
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
        self._times_s, self._peaks = np.append(self._times_s[kept], now), np.concatenate([self._peaks[kept], [peak]])

    def expect(self, inflows: Inflows) -> None:
        """These are the flows that the coming interval's doses may go into."""
        self._could_take = inflows.could_take

    def _remembered(self, end_s: float) -> Floats:
        """By booster and link: the strongest water that has left an origin, and could arrive by `end_s`."""
        now, travel_s = self._times_s[-1], self._approaches.travel_s
        row = self._times_s[:-1].searchsorted(end_s - travel_s)
        age_s = np.maximum(now - self._times_s[row], travel_s - (end_s - now))
        earlier = self._peaks[row, np.arange(travel_s.shape[2])] * np.exp(-self._rate * age_s)
        return np.maximum(earlier.max(axis=2, initial=self._initial), self._sent)

    def _returns(self, inflows: Inflows, interval_s: float) -> Mask:
        """By booster and link: whether a dose could come back by it within an interval."""
        return inflows.could_take | (self._round_s < interval_s)

    def bounds(self, doses: Floats, end_s: float, coming: Floats) -> Callable[[Inflows], Bound]:
        """Until `end_s`. `coming` is the highest expected at each origin with these doses; others may only be lower."""
        interval_s, remembered = end_s - self._times_s[-1], self._remembered(end_s)
        is_near = self._from_others_s < interval_s

        def under(inflows: Inflows) -> Bound:
            gain, least_gain = inflows.gain.max(axis=0), inflows.gain.min(axis=0)
            undosed, returns = (
                np.maximum(coming[: len(doses)] - doses * least_gain, 0),
                self._returns(inflows, interval_s),
            )

            def highest(tried: Floats, others: Floats) -> Floats:
                own = returns * (undosed + tried * gain)[:, None]
                leaving = np.concatenate([undosed + others * least_gain, coming[len(doses) :]])
                from_nearby = (is_near * leaving).max(axis=2)
                return self._highest(np.maximum(np.maximum(remembered, own), from_nearby), inflows, tried, undosed)

            return highest

        return under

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
        returning = inflows.strongest_mix(inflows.takes)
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
        mixed = inflows.strongest_mix(arriving)
        level = np.where(self._intakes.has_setpoint_source, np.maximum(mixed, inflows.added), mixed + inflows.added)
        return np.where(self._is_junction, level, in_vessels)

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


def largest_doses(doses: Floats, bound: Bound, limit_mg_per_l: float) -> tuple[Floats, Floats]:
    """The doses, each cut by bisection until its bound is within the limit; and their bounds.

    The others are taken at the most that they may still get, so that two neighbours share the room.
    """
    highest = bound(doses, doses)
    safe = highest <= limit_mg_per_l + 1e-6  # a plan that knows the limit lies on it, to rounding
    if safe.all():
        return doses, highest
    low, high = np.where(safe, doses, 0.0), doses
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        safe = bound(middle, high) <= limit_mg_per_l
        low, high = np.where(safe, middle, low), np.where(safe, high, middle)
    return low, bound(low, low)
