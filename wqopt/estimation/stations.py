"""What setpoint stations have dosed. Their own loops decide that, so it has to be reported or inferred."""

import numpy as np

from wqopt.arrays import Floats
from wqopt.estimation.estimator import Estimator
from wqopt.estimation.kalman import FAR
from wqopt.network.model import Hydraulics


def doses_due(
    water: Estimator, passed: Hydraulics, now: float, asked: Floats, setpoints: Floats, given: Floats, outflow: Floats
) -> Floats:
    """The doses that the boosters should have given since the last step. Arrays are by booster, and NaN is a gap.

    Those without a setpoint were `asked` for theirs. A station that reports its dose owed that, and whatever its
    measured `outflow` still lacks. For any other station, the model says how weak the arriving water was.
    """
    is_station = ~np.isnan(setpoints)
    if not is_station.any():
        return asked
    lacking = np.nan_to_num(setpoints - outflow - FAR * water.noise_mg_per_l).clip(0)
    known = np.where(is_station, np.minimum(given + lacking, water.transport.boosters.max_dose), asked)
    is_inferred = np.isnan(known)
    if not is_inferred.any():
        return known
    return water.outflows(passed, now).topping_up(np.where(is_inferred, setpoints, np.nan), known)
