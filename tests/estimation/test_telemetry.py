import numpy as np
import pandas as pd
import pytest
from conftest import HALTING
from loop import drive

import wqopt

THIRSTY = {"[OPTIONS]": "[OPTIONS]\nDEMAND MULTIPLIER 1.2"}


@pytest.fixture
def study(pumped):
    """The plant draws a fifth more water than the model."""
    plant = {"network": str(pumped(THIRSTY, "plant.inp"))}
    return wqopt.Study(network=pumped(), boosters=["B"], sensors=["B", "C", "D"], plant=plant)


@pytest.mark.parametrize(
    "signals", [["levels", "link-states", "flows"], ["levels", "link-states"], ["levels", "flows"]]
)
@pytest.mark.slow
def test_demand_is_learnt_from_the_mass_balance(signals, study):
    summary = drive(study.updated({"telemetry.signals": signals, "telemetry.gaps": 0.1}), 30)[0].summary()
    assert summary["demand_factor"] == pytest.approx(1.2, abs=0.05)
    assert summary["decay_factor"] == pytest.approx(1, abs=0.1)
    assert not summary["warnings"]


def test_without_a_tank_the_supplys_meter_gives_the_demand(plain, network):
    study = plain.updated({"plant.network": str(network(**{"J2 0 10": "J2 0 4"}))})
    assert drive(study, 24)[0].summary()["demand_factor"] == pytest.approx(0.7, abs=0.05)


@pytest.mark.slow
def test_telemetry_keeps_the_model_near_a_plant_that_it_would_lose(study):
    told, blind = (wqopt.run(study.updated(changes)).summary for changes in ({}, {"telemetry.signals": []}))
    assert told["model_error"] < 0.75 * blind["model_error"]
    assert told["new_forecasts"] > 0 == blind["new_forecasts"]


def test_telemetry_that_agrees_leaves_the_forecast_alone(pumped):
    controller = drive(wqopt.Study(network=pumped(), boosters=["B"]), 24)[0]
    assert controller.summary()["new_forecasts"] == 0


def test_a_pump_that_is_reported_off_is_off_in_the_prediction(pumped):
    running, stopped = (wqopt.Controller(wqopt.Study(network=pumped(), boosters=["A"])) for _ in range(2))
    running.step(0, is_open={"P": True})
    stopped.step(0, is_open={"P": False})
    assert running.horizon().b[0] > 0  # the price of a move is that of the water which carries it
    assert stopped.horizon().b[0] == pytest.approx(0, abs=1e-6)


WRONG = {
    "feet for metres": ("levels_m", "T", lambda level, hour: level / 0.3048 + 7, "level of tank T was outside"),
    "infinite": ("levels_m", "T", lambda level, hour: np.inf, "level of tank T was outside"),
    "a spike": ("levels_m", "T", lambda level, hour: level - 2.9 * (hour == 3), "level of tank T jumped"),
    "frozen": ("levels_m", "T", lambda level, hour: 3.0, "level of tank T stayed exactly the same"),
    "gallons": ("flows_l_per_s", "P", lambda flow, hour: 15.85 * flow, "flow of link P was more than"),
    "negative": ("flows_l_per_s", "P", lambda flow, hour: -flow, "flow of link P ran backwards"),
    "a code": ("is_open", "P", lambda is_open, hour: 255, "state of link P was neither"),
    "stuck off": ("is_open", "P", lambda is_open, hour: False, "state of link P and its flow contradicted"),
}


@pytest.mark.parametrize("fault", WRONG)
def test_an_implausible_signal_is_reported_and_ignored(fault, pumped):
    signal, name, wrong, said = WRONG[fault]

    def tamper(time_s, signals):
        signals[signal][name] = wrong(signals[signal][name], time_s / 3600)

    summary = drive(wqopt.Study(network=pumped(), boosters=["B"]), 5, tamper)[0].summary()
    assert [said in line for line in summary["warnings"]] == [True]
    assert sum(summary["ignored_telemetry"].values()) > 0
    assert summary["new_forecasts"] == 0


def test_telemetry_that_comes_a_step_late_is_safe_and_blames_no_sensor(study):
    earlier = {}

    def delay(time_s, signals):
        for name in ("levels_m", "is_open", "flows_l_per_s"):
            signals[name], earlier[name] = earlier.get(name), signals[name]

    controller, _, levels = drive(study.updated({"band.lower_mg_per_l": 1.5}), 30, delay)
    assert 3 < levels.max().max() < 4
    assert [line for line in controller.summary()["warnings"] if "out of band" not in line] == []


@pytest.mark.parametrize(
    ("signals", "said"),
    [
        ({"levels_m": {"t": 1}}, "levels_m: 't' is not one of the study's tanks. The nearest is 'T'"),
        ({"is_open": {"P": "open"}}, "is_open: link 'P' gave 'open', which is not a number"),
        ({"flows_l_per_s": [3]}, "flows_l_per_s: expected values by link"),
        ({"given": {"D": 1}}, "given: 'D' is not one of the study's boosters"),
        ({"out_of_service": ["b"]}, "out_of_service: 'b' .* The nearest is 'B'"),
        ({"out_of_service": {"B": False}}, "expected a list of boosters"),
    ],
)
def test_a_wrong_name_or_type_is_refused_and_changes_nothing(signals, said, pumped):
    controller = wqopt.Controller(wqopt.Study(network=pumped(), boosters=["B"]))
    with pytest.raises(wqopt.InputError, match=said):
        controller.step(900, **signals)
    assert controller.time_s == 0


def test_a_forecast_from_a_measured_state_that_epanet_cannot_go_on_with_is_held(network):
    controller = wqopt.Controller(wqopt.Study(network=network(HALTING), boosters="J1", band={"lower_mg_per_l": 1}))
    doses = [controller.step(time_s, flows_l_per_s={"P1": 30})["J1"] for time_s in range(0, 5 * 3600, 900)]
    assert min(doses) > 0
    assert any("EPANET cannot solve" in line or "are held" in line for line in controller.summary()["warnings"])


def test_a_pump_that_is_off_beside_an_empty_tank_is_believed(pumped):
    path = pumped({"P R A HEAD": "P R T HEAD", "T 30 3 ": "T 30 0.05 "})
    controller = wqopt.Controller(wqopt.Study(network=path, boosters=["B"]))
    controller.step(0, levels_m={"T": 0.05}, is_open=pd.Series({"P": False, "BD": pd.NA}, dtype="boolean"))
    assert controller.summary()["new_forecasts"] == 1


def test_a_tripped_pump_is_not_forecast_anew_at_every_step(pumped):
    """It is off for eight hours while its control would run it, and the town lives on the tank."""
    wide = {"T 30 3 0 6 12 0": "T 30 1.9 0 6 40 0"}
    tripped = pumped(wide | {"LINK P OPEN IF NODE T BELOW 2": "LINK P CLOSED AT TIME 0"}, "plant.inp")
    study = wqopt.Study(network=pumped(wide), boosters="B", plant={"network": str(tripped)})
    summary = drive(study.updated({"controller.horizon": "3 h", "telemetry.level_noise_m": 0}), 8)[0].summary()
    assert ("link", "P") in {(alarm["kind"], alarm["id"]) for alarm in summary["alarms"]}
    assert summary["new_forecasts"] <= 8


def test_the_hold_on_a_tripped_pump_runs_out_once_its_state_is_no_longer_reported(pumped):
    def lose_the_pump(time_s, signals):
        if time_s > 3600:
            del signals["is_open"], signals["flows_l_per_s"]

    low = {"T 30 3 0": "T 30 1.9 0"}
    back = "LINK P CLOSED AT TIME 0\nLINK P OPEN AT TIME 1:12"
    plant = {"network": str(pumped(low | {"LINK P OPEN IF NODE T BELOW 2": back}, "plant.inp"))}
    study = wqopt.Study(network=pumped(low), boosters="B", plant=plant, controller={"horizon": "3 h"})
    assert drive(study, 6, lose_the_pump)[0].summary()["new_forecasts"] <= 10
