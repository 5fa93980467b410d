import numpy as np
import pytest

import wqopt

SENSORS = ["15", "141", "183", "219", "253"]


@pytest.fixture(scope="module")
def faster():
    study = wqopt.Study.load("net3").updated({"sensors": SENSORS, "plant.chlorine.bulk_per_day": -1.5})
    return study, wqopt.run(study).summary


@pytest.mark.slow
def test_five_sensors_reveal_a_faster_decay(faster):
    study, summary = faster
    assert summary["decay_factor"] == pytest.approx(1.5, rel=0.05)  # the zones take up a little of it
    assert summary["in_band_percent"] > wqopt.run(study.updated({"sensors": []})).summary["in_band_percent"] + 0.5
    assert summary["highest_mg_per_l"] <= 4
    assert not summary["warnings"]


@pytest.mark.slow
def test_a_stuck_sensor_is_reported_and_costs_under_half_a_point(faster):
    study, healthy = faster
    faults = {"plant.stuck_sensors": {"183": 0}, "plant.sensor_noise_mg_per_l": 0.02, "plant.sensor_gaps": 0.2}
    summary = wqopt.run(study.updated(faults)).summary
    assert {name: sensor["fault"] for name, sensor in summary["sensors"].items() if sensor["fault"]} == {"183": "stuck"}
    assert summary["sensors"]["15"]["missing"] > 40
    assert "Sensor 183 was stuck" in " ".join(summary["warnings"])
    assert summary["in_band_percent"] > healthy["in_band_percent"] - 0.5


@pytest.mark.parametrize(("fault", "low", "high"), [("wild", 0, 4), ("impossible", 50, 999), ("impossible", -99, -1)])
@pytest.mark.slow
def test_a_wild_sensor_is_reported_and_barely_moves_the_doses(fault, low, high, plain):
    study, random = plain.updated({"sensors": ["J1", "J2"]}), np.random.default_rng(0)
    controller, without, plant = wqopt.Controller(study), wqopt.Controller(study), wqopt.Plant(study)
    other_plant, differences = wqopt.Plant(study), []
    for time_s in range(0, 86_400, 900):
        doses = controller.step(time_s, plant.read() | {"J2": random.uniform(low, high)})
        others = without.step(time_s, other_plant.read() | {"J2": None})
        differences.append(abs(doses["J1"] - others["J1"]))
        other_plant.advance(others, time_s + 900)
        plant.advance(doses, time_s + 900)
    assert np.mean(differences) < 0.05
    assert np.mean(differences[48:]) < 0.03
    assert controller.summary()["sensors"]["J2"]["fault"] == fault
