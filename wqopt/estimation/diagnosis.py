"""What is wrong now, in an operator's words."""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from wqopt.estimation import sensors
from wqopt.estimation.alarms import AlarmLog, Condition, is_beyond
from wqopt.estimation.complaints import Complaints
from wqopt.estimation.delivery import Delivery, is_working
from wqopt.estimation.estimator import Estimator
from wqopt.estimation.faults import Finding, Hypothesis
from wqopt.estimation.flows import FlowTracker
from wqopt.estimation.hypotheses import NONE, UNMODELLED, Fault
from wqopt.estimation.likelihood import CONVINCING
from wqopt.estimation.parameters import DECAY, GAIN, INLET, OFFSET, PUMP, SUPPLY
from wqopt.estimation.supplies import Supplies
from wqopt.estimation.trends import Trends
from wqopt.study.water import HARD_UPPER_LIMIT, Band

_BAD_MODEL_ERROR = 0.15
"""The tuning networks reach 0.12 when disturbed, and a wrong law of decay gives 0.11 to 0.17."""
_SENSOR_FAULTS = {
    sensors.IMPOSSIBLE: "gave a reading that no analyser could",
    sensors.STUCK: "was stuck at one value, far from the model",
    sensors.WILD: "jumped about in a way that the water could not",
    sensors.BLOCKED: "read next to nothing whatever the water held, as if its sample line were blocked",
    sensors.DRIFTING: "has drifted by about {offset:+.2f} mg/L",
    sensors.SWAPPED: "read the water of sensor {partner}, as if their tags were swapped",
}
_CAUSES = {
    Fault.OTHER_WATER: "the water at sensor {sensor} has changed in a way that the model lacks",
    Fault.STANDING: "the water at sensor {sensor} is standing still",
    Fault.NO_CHLORINE: "the water that reaches sensor {sensor} has no chlorine",
    Fault.BLOCKED: "the sample line of sensor {sensor} is blocked",
    Fault.STUCK: "sensor {sensor} is stuck",
    Fault.WILD: "sensor {sensor} is faulty",
    Fault.SWAPPED: "the tags of sensors {sensor} and {partner} are swapped",
    DECAY: "the decay has changed",
    SUPPLY: "the strength of supply {name} has changed",
    INLET: "sensor {name} has drifted",
    OFFSET: "sensor {name} has drifted",
    GAIN: "booster {name} does not deliver its dose",
    PUMP: "booster {name} does not deliver its dose",
}


def sensor_finding(name: str, record: sensors.SensorRecord) -> str:
    return f"Sensor {name} {_SENSOR_FAULTS[record.fault].format(offset=record.offset, partner=record.partner)}."


def booster_finding(name: str, share: float) -> str:
    found = f"about {share:.0%} of its setting" if is_working(share) else "nothing, or next to it"
    return f"Booster {name} was found to deliver {found}."


def of_sensors(water: Estimator) -> Iterator[Condition]:
    for name, record in zip(water.sites.names, water.sensors.records, strict=True):
        if record.fault:
            advice = "Its readings are ignored until they fit the water again."
            if record.fault == sensors.STUCK and not record.last:
                advice += " Water with no chlorine would read the same, so take a sample there."
            yield Condition("sensor", name, sensor_finding(name, record), advice)
    for position in water.parameters[INLET]:
        name, offset = water.parameters.ids[position], float(water.filter.theta[position])
        if sensors.has_drifted(offset):
            finding = sensor_finding(name, sensors.SensorRecord(fault=sensors.DRIFTING, offset=offset))
            yield Condition("sensor", name, finding, "Its readings are corrected by that much.")


def of_boosters(water: Estimator, delivery: Delivery) -> Iterator[Condition]:
    works = is_working(shares := delivery.shares)
    for i in delivery.is_faulty.nonzero()[0]:
        name, advice = water.transport.boosters.ids[i], "Plans allow for that."
        if shares[i] > 1:
            advice = "Its settings are cut to allow for that. Check that it is not under manual control."
        elif not works[i]:
            advice = "Plans use the other boosters." if works.any() else "No working booster is left."
        yield Condition("booster", name, booster_finding(name, shares[i]), advice)


def of_supplies(supplies: Supplies, trends: Trends, band: Band) -> Iterator[Condition]:
    for name, mg_per_l in supplies.strengths.items():
        if (ratio := trends.ratio_if_changed(f"{SUPPLY.name} {name}")) is not None:
            if supplies.is_measured(name):
                finding = f"Supply {name} was measured at {mg_per_l:.2f} mg/L, far from its usual chlorine."
                yield Condition(
                    "supply", name, finding, "Take a sample there, since a faulty sensor could read so too."
                )
            else:
                yield Condition(
                    "supply", name, f"Supply {name} was found to have {ratio:.2g} times its usual chlorine."
                )
        if mg_per_l > band.limit_mg_per_l:
            advice = "" if band.has_soft_upper_edge else HARD_UPPER_LIMIT
            yield Condition(
                "supply", name, f"Supply {name} has {mg_per_l:.2f} mg/L, above the {band.limit_name}.", advice
            )


def of_decay(water: Estimator, trends: Trends) -> Iterator[Condition]:
    if (ratio := trends.ratio_if_changed(DECAY.name)) is not None:
        finding = (
            f"The decay was found to be {ratio:.2g} times its usual rate, and {water.decay:.2g} times the model's."
        )
        yield Condition("decay", "", finding, "Check the source water, and calibrate the model if the change lasts.")


def is_far_off(water: Estimator) -> bool:
    """Whether the model misses the sensors by so much that its parameters no longer mean what they say."""
    return is_beyond(water.misfit.share, _BAD_MODEL_ERROR, True)


def of_flows(flows: FlowTracker, complaints: Complaints, now: float) -> Iterator[Condition]:
    network, departures = flows.forecast.run.network, flows.departures
    for link in np.flatnonzero(departures.links(now)):
        name, state = network.link_ids[link], "open" if departures.is_open[link] else "closed"
        noun = ("Pipe", "Pump", "Valve")[network.link_kind[link]]
        yield Condition("link", name, f"{noun} {name} was reported {state}, which its controls do not explain.")
    for name in compress(network.tank_ids, departures.tanks):
        finding = f"The level of tank {name} has kept leaving the hydraulic model's."
        yield Condition("flows", name, finding, "Look for a burst, a closed valve or a faulty gauge.")
    for signal, reason in complaints.standing(now).items():
        noun, name = Complaints.subject(signal)
        kind = "booster" if noun == "booster" else "flows"
        yield Condition(kind, name, f"The {signal} {reason}, and is ignored.", "", False)  # type: ignore[arg-type]


def of_model(water: Estimator, alarms: AlarmLog) -> Iterator[Condition]:
    # Lesser findings come and go with the model's ordinary errors.
    for finding in (each for each in water.filter.unsettled if each.best.evidence > 2 * CONVINCING):
        causes = list(dict.fromkeys(_cause(water, each) for each in (finding.best, *finding.rivals)))
        if not finding.rivals and finding.best.fault not in UNMODELLED:
            causes.append("the water has come by another way than the model's")
        said = f"The readings have left the model: {'either ' * (len(causes) > 1)}{', or '.join(causes)}."
        yield Condition("model", "", said, "Take a sample there.")
    if is_beyond(water.misfit.share, _BAD_MODEL_ERROR, alarms.stands("model", "")):
        said = f"The model has missed the sensors by {water.misfit.share:.0%} or more over the last day."
        yield Condition("model", "", said, "Check its demands and controls, or calibrate it.")


def caveat(water: Estimator, found: Finding) -> str:
    """For a fault that was named only because it is the commoner of some that fit."""
    others = " or ".join(dict.fromkeys(_cause(water, each) for each in found.less_likely))
    return others and f"It is also possible, though less usual, that {others}."


def _cause(water: Estimator, cause: Hypothesis) -> str:
    names, parameters = water.sites.names, water.parameters
    if cause.parameter == NONE:
        return _CAUSES[cause.fault].format(sensor=names[cause.sensor], partner=names[cause.partner])
    return _CAUSES[parameters.kinds[cause.parameter]].format(name=parameters.ids[cause.parameter])
