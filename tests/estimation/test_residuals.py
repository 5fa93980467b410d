"""When a reading that is out of band raises an alarm, and when that clears."""

import pytest

import wqopt

NARROW = {"band.upper_mg_per_l": 0.4, "band.safety_limit_mg_per_l": 0.42}


@pytest.mark.parametrize(
    ("changes", "readings", "expected"),
    [
        ({}, [0.18, 0.17, 0.18, 0.16, 0.18, 0.17, 0.18], "..!!!!!"),
        ({}, [0.19, 0.18, 0.21, 0.19, 0.18, 0.21], "......"),
        ({}, [0.15, 0.21, None, 0.19, 0.23, 0.19], "!!!!.."),
        ({"alarms.delay": "1 h", "alarms.at_once_mg_per_l": 0.1}, [0.15, 0.14, 0.15, 0.14, 0.15], "....!"),
        ({"alarms.delay": 0, "alarms.deadband_mg_per_l": 0}, [0.19, 0.2], "!."),
        (NARROW, [0.41, 0.415, 0.41, 0.39, 0.37, 0.43], "..!!.!"),
    ],
)
def test_an_alarm_waits_for_its_delay_and_clears_beyond_its_deadband(changes, readings, expected, plain, tmp_path):
    controller, stood = wqopt.Controller(plain.updated({"controller.formulation": "none"} | changes)), ""
    for step, reading in enumerate(readings):
        controller.step(900 * step, {"J1": reading})
        stood += "!" if any(alarm["kind"] == "residual" for alarm in controller.summary()["alarms"]) else "."
        controller.save(tmp_path / "state.npz")
        controller = wqopt.Controller.load(tmp_path / "state.npz")
    assert stood == expected
