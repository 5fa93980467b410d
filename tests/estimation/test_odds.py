"""What the fault test makes of evidence that the model's own errors could have given."""

import numpy as np
import pytest
from loop import drive

import wqopt
from wqopt.control.assembly import Assembly
from wqopt.estimation.faults import FaultTest
from wqopt.estimation.hypotheses import catalogue
from wqopt.estimation.parameters import GAIN

HOUR_S = 3600
SENSORS = ["11", "12", "13", "21", "22", "23", "31", "32"]


def net1(seed, changes):
    plant = {"plant.disturbed": True, "plant.seed": seed, "plant.sensor_noise_mg_per_l": 0.02}
    return wqopt.Study.load("net1").updated({"sensors": SENSORS} | plant | changes)


def faults(controller):
    alarms = controller.summary()["alarms"]
    return {(alarm["kind"], alarm["id"]) for alarm in alarms if alarm["kind"] not in ("residual", "model")}


def test_a_gap_in_the_readings_does_not_turn_a_wrong_models_errors_into_a_fault():
    def gap(time_s, signals):
        if time_s == 25 * HOUR_S:
            signals["readings"] = {}

    wrong = {"plant.demand_error": 0.6, "plant.chlorine.wall_m_per_day": -2, "telemetry.signals": []}
    controller = drive(net1(2, wrong | {"chlorine.supply_mg_per_l": 1.0}), 26, gap)[0]
    assert controller.summary()["model_error"] > 0.11
    assert faults(controller) == set()


def test_a_dead_booster_whose_own_sensor_is_silent_is_found_by_those_downstream():
    study = net1(1, {"plant.booster_faults": [{"node": "22", "at": "24 h", "share": 0}]})
    assert faults(drive(study, 40, lambda _, signals: signals["readings"].pop("22"))[0]) == {("booster", "22")}


def test_a_dead_booster_in_water_with_no_chlorine_is_not_taken_for_a_blocked_sensor(plain):
    dead = {"plant.booster_faults": [{"node": "J1", "at": "14 h", "share": 0}], "plant.sensor_noise_mg_per_l": 0.02}
    study = plain.updated(dead | {"chlorine.supply_mg_per_l": 0, "duration": "20 h", "sensors": ["J1"]})
    assert faults(drive(study, 20)[0]) == {("booster", "J1")}


def test_a_restored_controller_repeats_a_step_with_the_same_test_doses(tmp_path):
    controller = drive(net1(4, {"telemetry.signals": []}), 8.25)[0]
    controller.save(tmp_path / "state.npz")
    ours, restored = (
        each.step(8 * HOUR_S, out_of_service=["31"])
        for each in (controller, wqopt.Controller.load(tmp_path / "state.npz"))
    )
    assert restored == pytest.approx(ours, abs=1e-3)


@pytest.mark.parametrize(("change", "is_suspected"), [(-0.1, False), (-0.6, True)])
def test_only_a_change_large_enough_to_be_a_fault_puts_a_booster_under_suspicion(change, is_suspected, plain):
    water = Assembly(plain.updated({"boosters": ["J1"], "sensors": ["J1"]})).belief().water
    test = FaultTest(water.parameters, water.sites)
    jump = np.argmax(catalogue(water.parameters, water.sites).parameter == water.parameters[GAIN][0])
    saved = test.saved()
    for name, value in {"is_live": True, "size": change, "by_signal": 10}.items():
        saved["test"][name][0, jump] = value
    test.restore(saved)
    assert (test.suspicions(least_change=0.3)[0] > 0) == is_suspected
