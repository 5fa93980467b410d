"""What setpoint stations have dosed. Their own loops decide that, so it has to be reported or inferred."""

import numpy as np

from wqopt.arrays import Floats
from wqopt.estimation.estimator import Estimator
from wqopt.estimation.kalman import FAR
from wqopt.network.model import Hydraulics


def doses_due(
    water: Estimator, passed: Hydraulics, now: float, asked: Floats, setpoints: Floats, given: Floats, readings: Floats
) -> Floats:
    """The doses that the boosters should have given since the last step. NaN is a gap.

    The `readings` are by sensor, and the other arrays by booster. Those without a setpoint were `asked` for their dose.
    A station that reports its dose owed that, and whatever its measured outflow still lacks. For any other station,
    the model says how weak the arriving water was.
    """
    is_station = ~np.isnan(setpoints)
    if not is_station.any():
        return asked
    outflow = _measured_outflows(water, readings, passed.between(water.state.time_s, now))
    lacking = np.nan_to_num(setpoints - outflow - FAR * water.noise_mg_per_l).clip(0)
    known = np.where(is_station, np.minimum(given + lacking, water.transport.boosters.max_dose), asked)
    is_inferred = np.isnan(known)
    if not is_inferred.any():
        return known
    return water.outflows(passed, now).topping_up(np.where(is_inferred, setpoints, np.nan), known)


def _measured_outflows(water: Estimator, readings: Floats, passed: Hydraulics) -> Floats:
    """By booster. It is NaN without a trusted sensor, and if the water has stood still at any time."""
    own = np.r_[np.where(water.sensors.is_trusted, readings, np.nan), np.nan][water.sites.own]
    return np.where(water.transport.outflow(passed).all(axis=0), own, np.nan)
