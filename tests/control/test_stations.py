"""Setpoint stations: they are given a residual, and hold it with their own loop."""

import numpy as np
import pandas as pd
import pytest
from loop import drive

import wqopt
from wqopt.control.checkpoints import checkpoint
from wqopt.control.unattended import UnattendedLoop

STATIONS = {"dosing.kind": "setpoint", "band.lower_margin_mg_per_l": 0.1}
METERED = {"telemetry.signals": ["levels", "link-states", "flows", "given"]}
KEPT_TO_J2 = np.exp(-2 * np.pi / 4 * 0.3**2 * 1000 / 0.01 / 86_400)


@pytest.mark.parametrize("simulator", ["epanet", "model"])
def test_the_setpoint_is_what_brings_the_far_tap_to_its_aim_whatever_the_supply(simulator, plain):
    plant = {"simulator": simulator, "chlorine": {"supply_mg_per_l": 0.05, "initial_mg_per_l": 0.3, "bulk_per_day": -2}}
    result = wqopt.run(plain.updated(STATIONS | {"plant": plant, "duration": "12 h"}))
    assert result.summary["units"] == ["setpoint"]
    assert result.doses["J1"].iloc[-1] == pytest.approx(0.3 / KEPT_TO_J2, abs=0.015)
    assert result.concentrations["J1"].iloc[-1] == pytest.approx(result.doses["J1"].iloc[-1], abs=1e-3)
    assert result.summary["in_band_percent"] > 99.9


def test_stations_and_paced_boosters_work_side_by_side_and_schedule_inp_repeats_them(pumped, tmp_path):
    study = wqopt.Study(network=pumped(), boosters=[{"node": "B", "kind": "setpoint"}, "C"], duration="12 h")
    summary = wqopt.run(study, out=tmp_path / "out").summary
    assert pd.read_csv(tmp_path / "out" / "doses.csv")["unit"].unique().tolist() == ["setpoint", "mg/L"]
    assert "SETPOINT" in (tmp_path / "out" / "schedule.inp").read_text()
    assert summary["schedule_error_percent"] < 1
    assert summary["in_band_percent"] > summary["undosed_in_band_percent"] + 5
    assert not summary["warnings"]


@pytest.mark.parametrize("watch", [{}, METERED], ids=["unmetered", "metered"])
@pytest.mark.slow
def test_a_station_that_fails_is_found_and_a_healthy_one_is_not_blamed(watch, pumped):
    study = wqopt.Study(network=pumped(), boosters="B", band={"lower_mg_per_l": 0.6}).updated(STATIONS | watch)
    noisy = study.updated({"plant.sensor_noise_mg_per_l": 0.02, "plant.disturbed": True, "plant.seed": 1})
    assert not [each for each in drive(noisy, 24)[0].summary()["alarms"] if each["kind"] != "residual"]
    failed = drive(noisy.updated({"plant.booster_faults": [{"node": "B", "at": "6 h"}]}), 9)[0].summary()
    assert [each["id"] for each in failed["alarms"] if each["kind"] == "booster"] == ["B"]


def test_a_stations_meter_reports_the_dose_that_its_water_lacked(plain):
    plant = wqopt.Plant(plain.updated(STATIONS | METERED | {"telemetry.flow_noise": 0}))
    plant.advance({"J1": 1.0}, 3 * 3600)
    plant.advance({"J1": 1.0}, 4 * 3600)
    assert plant.telemetry()["given"]["J1"] == pytest.approx(1 - 0.15 * KEPT_TO_J2**0.5, abs=0.003)


def test_a_policys_setpoint_is_passed_on_up_to_the_safety_limit_less_its_margin(plain):
    class Asking(wqopt.Policy):
        def decide(self, observation):
            return {"J1": 0.7 if observation.time_s else 9.0}

    controller = wqopt.Controller(plain.updated(STATIONS), Asking())
    assert [controller.step(time_s)["J1"] for time_s in (0, 900)] == pytest.approx([3.6, 0.7])
    assert controller.step(1800, out_of_service=["J1"]) == {"J1": 0}


def test_when_decisions_fail_a_station_holds_its_safe_dose_as_a_setpoint(plain):
    class Broken(wqopt.Formulation):
        def direct(self, horizon, solver):
            raise RuntimeError

    study = plain.updated(STATIONS | {"dosing.safe_dose": 0.8})
    assert wqopt.Controller(study, Broken()).step(0) == {"J1": 0.8}


def test_a_restored_controller_gives_the_same_setpoints(plain, tmp_path):
    controller = drive(plain.updated(STATIONS), 3)[0]
    controller.save(tmp_path / "state.npz")
    restored = wqopt.Controller.load(tmp_path / "state.npz")
    assert restored.step("3 h", {"J1": 0.27}) == pytest.approx(controller.step("3 h", {"J1": 0.27}))
    h = restored.horizon()
    assert h.doses(h.u_guess)["J1"].iloc[1] == pytest.approx(0.3 / KEPT_TO_J2, abs=0.015)


def test_compare_runs_its_rivals_on_stations(plain):
    study = plain.updated(STATIONS | {"controller.interval": "1 h"})
    results = wqopt.compare(study, ["condensed-qp", "setpoints", "schedule", "constant"]).results
    assert [run.summary["units"] for run in results.values()] == [["setpoint"], ["setpoint"], ["mg/L"], ["setpoint"]]
    assert all(run.summary["in_band_percent"] > 99 for run in results.values())
    assert "run as flow-paced" in " ".join(results["schedule"].summary["assumptions"])


def test_what_a_station_cannot_do_is_refused(plain, network):
    with pytest.raises(wqopt.InputError, match="leave out max_change"):
        plain.updated(STATIONS | {"dosing.max_change": 0.1})
    held = {"network": network("[SOURCES]\nJ1 SETPOINT 0.5"), "chlorine": {}}
    with pytest.raises(wqopt.InputError, match="SETPOINT source"):
        wqopt.Controller(plain.updated(STATIONS | held))


class Greedy(wqopt.Policy):
    def decide(self, observation):
        return dict.fromkeys(observation.boosters, 3.0)


@pytest.mark.parametrize("forecast_demand", ["10", "10 late"], ids=["as forecast", "no flow forecast"])
def test_a_booster_just_after_a_station_leaves_room_for_its_setpoint(forecast_demand, plain, network):
    short = {"J1 J2 1000": "J1 J2 20"}
    demands = {f"{tap} 0 10": f"{tap} 0 {forecast_demand}" for tap in ("J1", "J2")}
    model, plant = network("[PATTERNS]\nlate 0 0 0 1 1 1", **short, **demands), network(name="plant.inp", **short)
    changes = {"network": model, "boosters": [{"node": "J1", "kind": "setpoint"}, "J2"], "plant.network": str(plant)}
    result = wqopt.run(plain.updated(changes), Greedy())
    assert (result.doses["J1"] == 3).all()
    assert 3.3 < result.summary["highest_mg_per_l"] < 4


def test_an_idle_station_keeps_its_setpoint_when_overruled_and_within_an_edited_limit(plain, network, tmp_path):
    idle = network("[PATTERNS]\n1 1 0 0 0 1 1")
    study = plain.updated({"network": idle, "dosing.kind": "setpoint", "band.lower_mg_per_l": 1.5})
    loop = UnattendedLoop(study)
    kept = [loop.step(time_s)["J1"] for time_s in range(0, 5400, 900)][-1]
    loop.overrule({"J1": 0.0})
    assert loop.step(5400)["J1"] == kept > 1.5
    checkpoint.write(path := tmp_path / "state.npz", loop.saved())
    edited = study.updated({"band": {"upper_mg_per_l": 1.0}})
    assert UnattendedLoop.resumed(checkpoint.read(path), edited, path)[0].step(6300)["J1"] == pytest.approx(0.8)
