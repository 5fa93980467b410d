"""The faults that are tested for: what each would do to the readings, and how likely it is beforehand."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from wqopt.arrays import Floats, Ints, Mask
from wqopt.estimation.parameters import DECAY, GAIN, INLET, OFFSET, PUMP, SUPPLY, Parameters
from wqopt.estimation.sites import Sites
from wqopt.support.durations import DAY_S, HOUR_S

NONE = -1


class Fault(IntEnum):
    JUMP = 0
    """A parameter changes by some amount, at once or steadily."""
    DEAD = 1
    """A booster's gain falls to zero."""
    MENDED = 2
    """It returns to one."""
    OTHER_WATER = 3
    """The water that arrives at a sensor is some share stronger or weaker, for a reason that the model lacks."""
    STANDING = 4
    """The water at a booster stands still, so that its dose does not show."""
    BLOCKED = 5
    """A sensor's sample has stopped, and has lost its chlorine."""
    STUCK = 6
    """A sensor repeats one value."""
    WILD = 7
    """A sensor's readings are unrelated to the water."""
    SWAPPED = 8
    """Two sensors read each other's water."""
    NO_CHLORINE = 9
    """The water that arrives at a sensor has none left."""


UNMODELLED = Fault.OTHER_WATER, Fault.STANDING, Fault.NO_CHLORINE
"""No equipment is at fault in these, and θ has no place for them. They keep the others from being blamed."""


_SHARE, _OFFSET_MG_PER_L, _OVERFEED_MG_PER_L = 0.5, 0.3, 2.0
"""The standard deviation of a jump, or of a day's steady change: in anything that is a factor; in a sensor's offset;
and in the supply of a treatment plant that overfeeds, however weak that usually is."""
_JUMPS = {DECAY: 0.7, SUPPLY: _SHARE, INLET: _OFFSET_MG_PER_L, GAIN: _SHARE, PUMP: _SHARE, OFFSET: _OFFSET_MG_PER_L}
USUAL, _LIKELY, RARE = 2.0, 4.0, -8.0
"""Log odds against a failure of equipment: of water that the model lacks at a sensor, of a change in the source water,
and of a sensor that is wild, swapped or suddenly offset."""
_ARRIVES_FROM = 2 / 3
"""The quickest water takes this share of the mean travel time, and the slowest twice that."""
RAMP_EVERY_S = 8.0 * HOUR_S
"""A slow change needs hours to show, so its onsets lie further apart. Each stands for that many quarters of an hour."""


class Cause(NamedTuple):
    fault: Fault
    parameter: int = NONE
    """The position in θ of what changes."""
    sensor: int = NONE
    """Where it shows first, if that is one place."""
    deviation: float = 0.0
    """Of its size. With 0, the size is known."""
    log_odds: float = 0.0
    """Before any evidence, against the other causes."""
    is_ramp: bool = False


class Causes(NamedTuple):
    """The fields of Cause, each as an array."""

    fault: Ints
    parameter: Ints
    sensor: Ints
    deviation: Floats
    log_odds: Floats
    is_ramp: Mask

    def are(self, *faults: Fault) -> Mask:
        return (1 << self.fault) & sum(1 << fault for fault in faults) > 0


def catalogue(parameters: Parameters, sites: Sites) -> Causes:
    sensors = {INLET: sites.inlets, GAIN: sites.own, OFFSET: np.arange(len(sites))}
    log_odds = {SUPPLY: _LIKELY, PUMP: USUAL}
    changes = [
        Cause(Fault.JUMP, position, sensors[kind][i] if kind in sensors else NONE, deviation, log_odds.get(kind, 0.0))
        for kind, deviation in _JUMPS.items()
        for i, position in enumerate(parameters[kind])
    ]
    changes += [Cause(Fault.OTHER_WATER, NONE, sensor, _SHARE, USUAL) for sensor in range(len(sites))]
    offsets, more_onsets = np.r_[parameters[OFFSET], parameters[INLET]], np.log(4 * RAMP_EVERY_S / HOUR_S)
    causes = [each._replace(log_odds=RARE) if each.parameter in offsets else each for each in changes]
    # While the dose is steady, a gain that fades looks like weaker water. It is found as a jump, by test doses.
    may_drift = [each for each in changes if each.parameter not in parameters[GAIN]]
    causes += [each._replace(log_odds=more_onsets, is_ramp=True) for each in may_drift]
    for position, mg_per_l in zip(parameters[SUPPLY], parameters.supply_mg_per_l, strict=True):
        causes.append(Cause(Fault.JUMP, position, NONE, _OVERFEED_MG_PER_L / (mg_per_l or 1.0), _LIKELY))
    for position, sensor in zip(parameters[GAIN], sites.own, strict=True):
        causes += [Cause(fault, position, sensor) for fault in (Fault.DEAD, Fault.MENDED)]
    for sensor in range(len(sites)):
        causes += [Cause(fault, NONE, sensor, log_odds=USUAL) for fault in (Fault.STANDING, Fault.NO_CHLORINE)]
        causes += [Cause(fault, NONE, sensor) for fault in (Fault.BLOCKED, Fault.STUCK)]
        causes += [Cause(fault, NONE, sensor, log_odds=RARE) for fault in (Fault.WILD, Fault.SWAPPED)]
    return Causes(*map(np.array, zip(*causes, strict=True)))


def reached(age_s: Floats, lag_s: Floats | float, is_ramp: Mask) -> Floats:
    """How much of a jump's effect has arrived where it takes `lag_s` to; for a ramp, how many days' change has.

    Some water takes a quicker way than the mean and some a slower, so a jump arrives over a while.
    """
    arrived = np.clip((age_s - _ARRIVES_FROM * lag_s) / (_ARRIVES_FROM * lag_s + 1), 0, 1)
    return np.where(is_ramp, np.maximum(age_s - lag_s, 0) / DAY_S, arrived)
