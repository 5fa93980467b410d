"""Hydraulics that start from a snapshot are those of a run that had passed through it."""

import shutil

import numpy as np
import pytest
from oracle import hydraulics

from wqopt.network.file import NetworkFile
from wqopt.network.forecast import Forecast
from wqopt.network.hydraulics import HydraulicRun
from wqopt.network.reader import read_network

LEVELS = "LINK P OPEN IF NODE T BELOW 2\nLINK P CLOSED IF NODE T ABOVE 5"
RULES = """[RULES]
RULE night
IF SYSTEM CLOCKTIME >= 10 PM
AND TANK T LEVEL BELOW 5
THEN PUMP P STATUS IS OPEN
RULE full
IF TANK T LEVEL ABOVE 5.5
OR SYSTEM TIME = 20
THEN PUMP P STATUS IS CLOSED
RULE low
IF TANK T LEVEL BELOW 1
THEN PUMP P STATUS IS OPEN"""
VALVE = "[VALVES]\nV E D 150 PRV 20\n[PUMPS]"
CASES = {
    "levels": {},
    "timers": {
        LEVELS: "LINK P CLOSED AT TIME 2\nLINK P 0.9 AT TIME 7\nLINK P CLOSED AT TIME 17\nLINK P OPEN AT TIME 21"
    },
    "clock": {
        LEVELS: "LINK P CLOSED AT CLOCKTIME 9 AM\nLINK P OPEN AT CLOCKTIME 2 PM",
        "[OPTIONS]": "START CLOCKTIME 7 AM\n[OPTIONS]",
    },
    "rules": {LEVELS: RULES, "[OPTIONS]": "START CLOCKTIME 3 PM\n[OPTIONS]"},
    "valve": {"A 0 0": "A 0 0\nE 0 0", "BD B D": "BD B E", "[PUMPS]": VALVE, LEVELS: LEVELS + "\nLINK V 10 AT TIME 3"},
    "valve set to nothing": {
        "[PUMPS]": "[VALVES]\nV C D 150 FCV 3\n[PUMPS]",
        LEVELS: LEVELS + "\nLINK V 0 AT TIME 3",
    },
    "closed general-purpose valve": {
        "[PUMPS]": "[VALVES]\nV C D 150 GPV loss\n[STATUS]\nV CLOSED\n[PUMPS]",
        "lift 45 36": "lift 45 36\nloss 0 0\nloss 50 2",
    },
    "general-purpose valve closed by a control": {
        "[PUMPS]": "[VALVES]\nV C D 150 GPV loss\n[PUMPS]",
        "lift 45 36": "lift 45 36\nloss 0 0\nloss 50 2",
        LEVELS: LEVELS + "\nLINK V CLOSED AT TIME 2\nLINK V OPEN AT TIME 9",
    },
    **{
        f"closed {kind}": {"[PUMPS]": f"[VALVES]\nV C D 150 {kind} 3\n[STATUS]\nV CLOSED\n[PUMPS]"}
        for kind in ("TCV", "PBV", "FCV", "PSV")
    },
    "closed pipe": {"[PUMPS]": "CD C D 500 150 110\n[PUMPS]", LEVELS: LEVELS + "\nLINK BD CLOSED AT TIME 1"},
    "volume curve": {
        "T 30 3 0 6 12 0": "T 30 3 0 6 12 0 cone",
        "lift 45 36": "lift 45 36\ncone 0 0\ncone 3 200\ncone 6 900",
    },
}


def forecast_of(path):
    return Forecast(HydraulicRun(read_network(NetworkFile.load(path))))


@pytest.mark.parametrize("case", CASES)
def test_patterns_clock_timers_and_rules_go_on_at_the_right_time(case, pumped):
    path = pumped(CASES[case])
    truth, forecast = hydraulics(path, 30), forecast_of(path)
    forecast.restart(forecast.snapshot(20 * 3600)._replace(demand_factor=1.3))  # nothing of this may linger
    assert forecast.restart(forecast_of(path).snapshot(4 * 3600))
    times = np.arange(4 * 3600 + 150, 30 * 3600, 600)
    ours, project = forecast.window(4 * 3600, 30 * 3600), forecast.run.project
    expected = truth.reindex(times, method="ffill")[list(forecast.run.network.link_ids)]
    assert expected["P"].min() == 0 < expected["P"].max()
    assert ours.flow[ours.period_at(times)] / project.flow_m3_per_s == pytest.approx(expected.to_numpy(), abs=0.05)


def test_a_demand_factor_scales_the_taps_and_not_the_wells(pumped):
    forecast = forecast_of(pumped({"A 0 0": "A 0 -2"}))
    forecast.restart(forecast.snapshot(0)._replace(demand_factor=1.5))
    assert 1000 * forecast.window(0, 1).demand[0, :4] == pytest.approx([-2, 4.5, 4.5, 9], rel=1e-3)


def test_a_measured_state_holds_for_five_minutes_against_its_control(pumped):
    forecast = forecast_of(pumped())
    snapshot = forecast.snapshot(0)
    full_m3 = np.array([5.2 * np.pi * 6**2])
    forecast.restart(snapshot._replace(tank_m3=full_m3, is_measured=np.ones_like(snapshot.is_measured)))
    flows = forecast.window(0, 3600)
    assert flows.time_s[1] == 300
    assert flows.flow[0, -1] > 0.02
    assert flows.flow[1, -1] == 0


def test_a_tank_that_is_empty_in_a_snapshot_gives_no_water(network):
    path = network("[TANKS]\nT 70.3 1.1 1.1 5 30 0\n[PIPES]\nP3 T J2 10 300 100")
    model = read_network(NetworkFile.load(path))
    snapshot = Forecast(HydraulicRun(model)).snapshot(3600)
    restarted = Forecast(HydraulicRun(model), 0, 3600, snapshot).window(3600, 3601)
    assert model.tank_inflow(restarted.flow) == pytest.approx(0, abs=1e-5)


def stopped_pump(forecast, **more):
    """The state at time 0 with the pump measured to be off, and with a tank so low that its controls would start it."""
    snapshot = forecast.snapshot(0)
    is_pump = np.array(forecast.run.network.link_ids) == "P"
    low_m3 = np.array([1.9 * np.pi * 6**2])
    return snapshot._replace(tank_m3=low_m3, is_shut=is_pump, is_measured=is_pump, **more)


STARTS_THE_PUMP = {
    "level": {},
    "pressure": {LEVELS: "LINK P OPEN IF NODE C BELOW 32.5\nLINK P CLOSED IF NODE T ABOVE 5"},
    "rule": {LEVELS: "[RULES]\nRULE low\nIF TANK T LEVEL BELOW 2\nTHEN PUMP P STATUS IS OPEN"},
    "else": {
        LEVELS: "[RULES]\nRULE r\nIF TANK T LEVEL ABOVE 5\nTHEN PUMP P STATUS IS CLOSED\nELSE PUMP P SETTING IS 1"
    },
    "pattern": {LEVELS: "[PATTERNS]\non 1", "HEAD lift": "HEAD lift PATTERN on"},
}


@pytest.mark.parametrize("held_s", [0, 5400])
@pytest.mark.parametrize("control", STARTS_THE_PUMP)
def test_a_measured_state_outranks_every_kind_of_control_until_its_hold_ends(control, held_s, pumped):
    forecast = forecast_of(pumped(STARTS_THE_PUMP[control]))
    snapshot = stopped_pump(forecast)
    forecast.restart(snapshot._replace(held_s=held_s * snapshot.is_shut) if held_s else snapshot)
    flows = forecast.window(0, 3 * 3600)
    starts_s = flows.time_s[np.flatnonzero(flows.flow[:, -1] > 0.02)[0]]
    assert max(held_s, 300) <= starts_s <= held_s + 360  # rules are looked at every six minutes


def test_the_files_own_forecast_stands_if_the_first_new_one_cannot_be_solved(pumped):
    path = pumped()
    forecast, expected = forecast_of(path), forecast_of(path).window(7200, 24 * 3600)
    unsolvable = forecast.snapshot(7200)._replace(tank_m3=np.array([600.0]), demand_factor=1e200)
    assert not forecast.restart(unsolvable)
    kept = forecast.window(7200, 24 * 3600)
    assert kept.time_s == pytest.approx(expected.time_s)
    assert kept.flow == pytest.approx(expected.flow, abs=1e-6)


@pytest.mark.parametrize(
    "control",
    [
        "LINK P CLOSED AT CLOCKTIME 2:30 AM",
        "LINK P CLOSED AT TIME 1:30",
        "[RULES]\nRULE night\nIF SYSTEM CLOCKTIME = 2:30 AM\nTHEN PUMP P STATUS IS CLOSED",
    ],
)
def test_a_control_in_the_hour_that_the_clocks_skip_acts_when_they_change(control, pumped):
    forecast = forecast_of(pumped({LEVELS: control, "[OPTIONS]": "START CLOCKTIME 1 AM\n[OPTIONS]"}))
    before = forecast.snapshot(3600)
    forecast.move_start(-3600, 3600)  # at 2:00 it is 3:00
    after = forecast.snapshot(3600)
    assert (before.is_shut[-1], after.is_shut[-1]) == (False, True)
    assert after.tank_m3 == pytest.approx(before.tank_m3)


def test_epanets_warnings_are_still_read_after_the_host_has_cleaned_its_temporary_files(pumped, tmp_path, monkeypatch):
    (home := tmp_path / "temporary").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(home))
    forecast = forecast_of(pumped({"D 0 10 day": "D 32 10 day"}))  # its pressure fails once the tank has fallen
    for hour in range(12):
        for folder in home.iterdir():
            shutil.rmtree(folder)
        forecast.window(0, 3600 * (hour + 1))
    assert not forecast.warnings(3600)
    assert "node D" in " ".join(forecast.warnings(12 * 3600))
