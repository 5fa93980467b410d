"""The faults that are tested for: what each would do to the readings, and how likely it is beforehand."""

from enum import IntEnum, auto
from typing import NamedTuple, Self

import numpy as np

from wqopt.arrays import Floats, Ints, Mask
from wqopt.estimation.parameters import DECAY, GAIN, INLET, OFFSET, PUMP, SUPPLY, Parameters
from wqopt.estimation.sites import Sites
from wqopt.support.durations import DAY_S, HOUR_S

NONE = -1


class Fault(IntEnum):
    JUMP = auto()
    """A parameter changes by some amount, at once or steadily."""
    DEAD = auto()
    """A booster's gain falls to zero."""
    MENDED = auto()
    """It returns to one."""
    OTHER_WATER = auto()
    """The water that arrives at a sensor is some share stronger or weaker, for a reason that the model lacks."""
    STANDING = auto()
    """The water at a booster stands still, so that its dose does not show."""
    BLOCKED = auto()
    """A sensor's sample has stopped, and has lost its chlorine."""
    STUCK = auto()
    """A sensor repeats one value."""
    WILD = auto()
    """A sensor's readings are unrelated to the water."""
    SWAPPED = auto()
    """Two sensors read each other's water."""
    NO_CHLORINE = auto()
    """The water that arrives at a sensor has none left."""


UNMODELLED = Fault.OTHER_WATER, Fault.STANDING, Fault.NO_CHLORINE
"""No equipment is at fault in these, and θ has no place for them. They keep the others from being blamed."""


_SHARE, _OFFSET_MG_PER_L, _OVERFEED_MG_PER_L = 0.5, 0.3, 2.0
"""The standard deviation of a jump, or of a day's steady change: in anything that is a factor; in a sensor's offset;
and in the supply of a treatment plant that overfeeds, however weak that usually is."""
_JUMPS = {
    DECAY: np.log(2),
    SUPPLY: _SHARE,
    INLET: _OFFSET_MG_PER_L,
    GAIN: _SHARE,
    PUMP: _SHARE,
    OFFSET: _OFFSET_MG_PER_L,
}
USUAL, LIKELY, RARE = 2.0, 4.0, -8.0
"""Log odds against a failure of equipment: of water that the model lacks at a sensor, of a change in the source water,
and of a sensor that is wild, swapped or suddenly offset."""
WRONG_NATS_PER_S = 2 / HOUR_S
"""The evidence that one sensor can give for a fault, where it is the model that is wrong about its water."""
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
    drift_nats_per_s: float = 0.0
    """What it loses while its sensor is read, however good the model is."""


class Causes(NamedTuple):
    """The fields of Cause, each as an array."""

    fault: Ints
    parameter: Ints
    sensor: Ints
    deviation: Floats
    log_odds: Floats
    is_ramp: Mask
    drift_nats_per_s: Floats

    def are(self, *faults: Fault) -> Mask:
        return np.isin(self.fault, faults)


class Kinds(NamedTuple):
    """The causes that are treated alike. Each is a mask by cause, unless it says otherwise."""

    step: Mask
    """A parameter jumps at once."""
    offset: Mask
    loss: Mask
    """A booster's chlorine does not reach the water as it should."""
    by_the_model: Mask
    """Only the model can say that its parameter has changed. A pump has a meter."""
    unmodelled: Mask
    dead: Ints
    """The cause, by booster."""
    stuck: Ints
    """The cause, by sensor, as are the next two."""
    standing: Ints
    swapped: Ints
    loss_at: Mask
    """By booster and cause: whether it is a loss of that booster's."""
    shown_by_dosing: Mask
    """By booster and cause: whether that booster's test dose would bear on it."""

    @classmethod
    def of(cls, causes: Causes, parameters: Parameters, sites: Sites) -> Self:
        is_gain, is_pump = (causes.parameter == parameters[kind][:, None] for kind in (GAIN, PUMP))
        is_loss, is_jump = is_gain & ~causes.are(Fault.MENDED), causes.are(Fault.JUMP)
        is_its_sensor = (causes.sensor == sites.own[:, None]) & causes.are(Fault.BLOCKED, Fault.STUCK, Fault.SWAPPED)
        return cls(
            step=is_jump & ~causes.is_ramp,
            offset=np.isin(causes.parameter, np.r_[parameters[OFFSET], parameters[INLET]]),
            loss=is_loss.any(axis=0),
            by_the_model=is_jump & ~is_pump.any(axis=0),
            unmodelled=causes.are(*UNMODELLED),
            dead=np.flatnonzero(causes.are(Fault.DEAD)),
            stuck=np.flatnonzero(causes.are(Fault.STUCK)),
            standing=np.flatnonzero(causes.are(Fault.STANDING)),
            swapped=np.flatnonzero(causes.are(Fault.SWAPPED)),
            loss_at=is_loss,
            shown_by_dosing=((is_gain | is_pump) & ~causes.is_ramp) | is_its_sensor,
        )


def catalogue(parameters: Parameters, sites: Sites) -> Causes:
    sensors = {INLET: sites.inlets, GAIN: sites.own, OFFSET: np.arange(len(sites))}
    log_odds = {SUPPLY: LIKELY, PUMP: USUAL}
    changes = [
        Cause(Fault.JUMP, position, sensors[kind][i] if kind in sensors else NONE, deviation, log_odds.get(kind, 0.0))
        for kind, deviation in _JUMPS.items()
        for i, position in enumerate(parameters[kind])
    ]
    # Water that the model lacks mostly passes within a day, whereas a fault stays.
    changes += [Cause(Fault.OTHER_WATER, NONE, i, _SHARE, USUAL, drift_nats_per_s=1 / DAY_S) for i in range(len(sites))]
    offsets, more_onsets = np.r_[parameters[OFFSET], parameters[INLET]], np.log(4 * RAMP_EVERY_S / HOUR_S)
    causes = [each._replace(log_odds=RARE) if each.parameter in offsets else each for each in changes]
    # While the dose is steady, a gain that fades looks like weaker water. It is found as a jump, by test doses.
    may_drift = [each for each in changes if each.parameter not in parameters[GAIN]]
    causes += [each._replace(log_odds=more_onsets, is_ramp=True) for each in may_drift]
    for position, mg_per_l in zip(parameters[SUPPLY], parameters.supply_mg_per_l, strict=True):
        causes.append(Cause(Fault.JUMP, position, NONE, _OVERFEED_MG_PER_L / (mg_per_l or 1.0), LIKELY))
    # Feedback holds a booster's own reading steady while the dose varies, which slowly comes to look like no dose.
    # A blocked sensor there shows no dose either, so it is charged alike, and time does not decide between the two.
    for position, sensor in zip(parameters[GAIN], sites.own, strict=True):
        causes.append(Cause(Fault.DEAD, position, sensor, drift_nats_per_s=WRONG_NATS_PER_S))
        causes.append(Cause(Fault.MENDED, position, sensor))
    for sensor in range(len(sites)):
        causes += [Cause(fault, NONE, sensor, log_odds=USUAL) for fault in (Fault.STANDING, Fault.NO_CHLORINE)]
        causes.append(Cause(Fault.BLOCKED, NONE, sensor, drift_nats_per_s=WRONG_NATS_PER_S * (sensor in sites.own)))
        causes.append(Cause(Fault.STUCK, NONE, sensor))
        causes += [Cause(fault, NONE, sensor, log_odds=RARE) for fault in (Fault.WILD, Fault.SWAPPED)]
    return Causes(*map(np.array, zip(*causes, strict=True)))


def reached(age_s: Floats, lag_s: Floats | float, is_ramp: Mask) -> Floats:
    """How much of a jump's effect has arrived where it takes `lag_s` to; for a ramp, how many days' change has.

    Some water takes a quicker way than the mean and some a slower, so a jump arrives over a while.
    """
    first_s = _ARRIVES_FROM * lag_s
    arrived = np.minimum(np.maximum(age_s - first_s, 0) / (first_s + 1), 1)
    return np.where(is_ramp, np.maximum(age_s - lag_s, 0) / DAY_S, arrived)
