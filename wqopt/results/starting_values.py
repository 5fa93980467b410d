"""How long the chlorine that was there at the start matters: the undosed model is run with it, and with none."""

from collections.abc import Iterator
from itertools import chain, count, islice, repeat, takewhile
from typing import NamedTuple

import numpy as np

from wqopt.network.chlorine import ASSUMED
from wqopt.network.forecast import Forecast
from wqopt.network.hydraulics import HydraulicRun
from wqopt.network.model import RESERVOIR, Network
from wqopt.study.control import Model
from wqopt.study.water import Band
from wqopt.support.durations import DAY_S
from wqopt.transport.boosters import Boosters
from wqopt.transport.model import Transport, on_grid
from wqopt.transport.state import Samples

_MATTERS = 0.1
"""Of the lower limit."""
_FEW = 0.01
"""A day is settled if the start matters in no more of its water than this."""
_OLD_WATER = 0.1
"""THM does not fade. Under a limit on it, the start matters wherever more than this share of the water is from then."""
_DRY = 0.4
_CHECKED_S = 1800


class Day(NamedTuple):
    is_settled: bool
    in_band_percent: float
    start_points: float
    """What the start adds to that share."""
    stored: float
    """What the tanks have gained, as a share of the day's delivered water."""


def undosed_days(network: Network, band: Band) -> Iterator[Day]:
    """Whole days, for as long as EPANET solves the flows and the network has not run dry."""
    forecast = Forecast(HydraulicRun(network))
    typical = forecast.window(0, DAY_S)
    transport = Transport(network, typical, Model(), Boosters.place([], network, typical, band.upper_mg_per_l))
    given, is_supply = network.initial_mg_per_l, network.node_kind == RESERVOIR
    ample = np.maximum(given, ASSUMED.initial_mg_per_l or 0)  # a start with none has to fill up, which takes as long
    empty, full = (transport.initial_state(np.where(is_supply, given, levels)) for levels in (0.0, ample))
    inert = [transport.initial_state(np.where(is_supply, given, level)) for level in (0.0, 1.0) if band.thm_ug_per_l]
    nodes = np.arange(len(network.node_ids))
    tolerance = _MATTERS * (band.lower_mg_per_l or band.upper_mg_per_l / 20)
    first_m3 = 0.0
    for start_s in count(0, DAY_S):
        end_s = start_s + DAY_S
        forecast.forget_before(start_s)
        hydraulics = forecast.window(start_s, end_s)
        if hydraulics.end_s < end_s:
            return
        edges = transport.edges(hydraulics, start_s, end_s)
        is_checked = on_grid(edges[1:], _CHECKED_S)
        samples = Samples.each(nodes, is_checked)
        low, high = (transport.advance(state, hydraulics, edges, 0.0, samples)[:, 0] for state in (empty, full))
        matters = abs(high - low) > tolerance
        if inert:
            fresh, marked = (transport.advance(state, hydraulics, edges, 0.0, samples, decay=0.0) for state in inert)
            matters |= (marked - fresh)[:, 0] > _OLD_WATER
        drawn_m3 = (hydraulics.overlap(np.r_[start_s, edges[1:][is_checked]]) @ hydraulics.drawn).ravel()
        first_m3 = first_m3 or drawn_m3.sum()
        if drawn_m3.sum() < _DRY * first_m3:
            return
        total_m3 = drawn_m3.sum() or 1.0
        gained_m3 = network.tanks_at(hydraulics, end_s) - network.tanks_at(hydraulics, start_s)
        without, with_start = (100 * drawn_m3[each >= band.lower_mg_per_l].sum() / total_m3 for each in (low, high))
        yield Day(
            is_settled=bool(drawn_m3[matters].sum() <= _FEW * total_m3),
            in_band_percent=with_start,
            start_points=with_start - without,
            stored=gained_m3.sum() / total_m3,
        )


def unsettled_days(network: Network, band: Band, most: int) -> Iterator[Day]:
    """The days before the first that is settled, up to the `most`."""
    days = chain(undosed_days(network, band), repeat(Day(False, 0.0, 0.0, 0.0)))
    return takewhile(lambda day: not day.is_settled, islice(days, most))
