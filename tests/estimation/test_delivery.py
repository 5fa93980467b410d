"""Telling a booster that fails from decay, from a weak supply and from a faulty sensor."""

import pytest
from loop import drive

import wqopt

FAILS_S = 6 * 3600


@pytest.fixture
def study(plain):
    """J1 alone can serve both taps."""
    changes = {"band.lower_mg_per_l": 0.5, "sensors": ["J1", "J2"], "plant.sensor_noise_mg_per_l": 0.02}
    return plain.updated(changes | {"boosters": ["J1", "J2"]})


def failing(study, share, node="J1", **changes):
    fault = {"node": node, "at": f"{FAILS_S} s", "share": share}
    return study.updated({"plant.booster_faults": [fault]} | changes)


def alarms(controller):
    return [line.split()[1] for line in controller.summary()["warnings"] if line.startswith("Booster ")]


@pytest.mark.parametrize("share", [0, 0.4])
@pytest.mark.parametrize("witness", [{}, {"sensors": [], "telemetry.signals": ["given"]}], ids=["sensor", "given"])
def test_a_dead_or_weak_booster_is_named_within_two_hours(share, witness, study):
    controller = drive(failing(study, share, **witness), 8)[0]
    summary = controller.summary()
    assert alarms(controller) == ["J1"]
    assert summary["delivered_shares"]["J1"] == pytest.approx(share, abs=0.15)
    assert summary["decay_factor"] == pytest.approx(1, abs=0.2)
    assert not any(sensor["fault"] for sensor in summary["sensors"].values())


def test_the_plan_turns_from_a_dead_booster_to_the_others(study):
    controller, doses, levels = drive(failing(study, 0), 14)
    assert doses["J2"].loc[: FAILS_S - 900].iloc[-1] < 0.15
    assert doses["J2"].iloc[-8:].mean() > 0.3
    assert doses["J1"].iloc[-8:].median() == 0
    assert levels["J2"].iloc[-60:].min() > 0.5
    assert not controller.horizon().u_max[::2].any()


def test_a_weak_boosters_setting_is_raised_to_make_up_for_it(study):
    _, doses, levels = drive(failing(study, 0.45), 14)
    assert doses["J1"].iloc[-1] == pytest.approx(doses["J1"][FAILS_S - 900] / 0.45, rel=0.25)
    assert levels["J1"].iloc[-60:].min() > 0.5


def test_a_booster_that_is_mended_is_used_again(study):
    def mend(time_s, signals):
        if FAILS_S < time_s <= FAILS_S + 3 * 3600:
            signals["readings"]["J1"] = 0.14 + time_s % 7 / 1000  # the undosed water

    controller, doses, _ = drive(study.updated({"sensors": ["J1"]}), 14, mend)
    assert "and cleared at" in controller.summary()["warnings"][0]
    assert not controller.summary()["alarms"]
    assert doses["J1"].iloc[-1] == pytest.approx(doses["J1"][FAILS_S - 900], abs=0.05)


def test_a_sensor_downstream_finds_a_dead_booster_that_has_none_of_its_own(study):
    controller = drive(failing(study, 0, boosters=["J1"], sensors=["J2"]), 16)[0]
    assert alarms(controller) == ["J1"]
    assert controller.summary()["decay_factor"] == pytest.approx(1, abs=0.3)  # one sensor leaves it unsure by 0.4


def test_a_sensor_that_sticks_at_a_booster_is_blamed_and_not_the_booster(study):
    controller = drive(study.updated({"plant.stuck_sensors": {"J1": 0}}), 8)[0]
    assert controller.summary()["sensors"]["J1"]["fault"] == "stuck"
    assert not alarms(controller)


@pytest.mark.parametrize(("supply", "bulk"), [(0.8, -1), (1, -1.5)])
@pytest.mark.slow
def test_a_weak_supply_and_a_fast_decay_are_told_apart(supply, bulk):
    chlorine = {"supply_mg_per_l": 1, "bulk_per_day": -1, "wall_m_per_day": 0}
    study = wqopt.Study.load("net1").updated({"chlorine": chlorine, "sensors": ["11", "22", "31", "23"]})
    plant = {"chlorine": {"supply_mg_per_l": supply, "bulk_per_day": bulk}, "sensor_noise_mg_per_l": 0.02}
    summary = drive(study.updated({"plant": plant}), 30)[0].summary()
    assert summary["supply_factors"]["9"] == pytest.approx(supply, abs=0.03)
    assert summary["decay_factor"] == pytest.approx(-bulk, abs=0.1)
    assert not summary["warnings"]


@pytest.mark.parametrize("formulation", ["condensed-qp", "analytical-law", "constant"])
def test_a_booster_gives_nothing_for_as_long_as_it_is_listed_out_of_service(formulation, study):
    controller = wqopt.Controller(study.updated({"dosing.max_change": 0.3}), formulation)
    assert controller.step(0)["J1"] > 0.1
    assert controller.step(0, out_of_service=["J1"])["J1"] == 0
    doses = controller.step(900, out_of_service=["J1"])
    assert doses["J1"] == 0 < doses["J2"]
    assert controller.step(1800)["J1"] > 0.1
    assert not controller.summary()["warnings"]


def test_a_dose_given_that_no_pump_could_give_is_reported_and_ignored(study):
    told, untold = wqopt.Controller(study), wqopt.Controller(study)
    for time_s in (0, 900, 1800):
        assert told.step(time_s, given={"J1": -9999}) == untold.step(time_s)
    assert "dose given by booster J1" in told.summary()["warnings"][0]


@pytest.mark.parametrize("level", [0.3, 0.5, 2])
@pytest.mark.slow
def test_an_alarm_that_rested_on_a_stuck_sensor_is_withdrawn(level, pumped):
    def stick(time_s, signals):
        if time_s >= 4 * 3600:
            signals["readings"]["C"] = level

    controller, _, levels = drive(wqopt.Study(network=pumped(), boosters="C", band={"lower_mg_per_l": 1}), 24, stick)
    assert controller.summary()["sensors"]["C"]["fault"] == "stuck"
    assert not alarms(controller)
    assert levels.max().max() < 4


def test_the_only_booster_is_not_said_to_have_others(study):
    (alarm,) = (
        each
        for each in drive(failing(study, 0, boosters=["J1"]), 8)[0].summary()["alarms"]
        if each["kind"] == "booster"
    )
    assert "No working booster is left" in alarm["text"]


@pytest.mark.parametrize("sensors", [["J1"], []])
def test_a_booster_whose_meter_read_zero_and_then_fell_silent_is_used_again(sensors, study):
    def meter(time_s, signals):
        if 2 * 3600 <= time_s < 4 * 3600:
            signals["given"] = {"J1": 0.0}

    _, doses, _ = drive(study.updated({"boosters": ["J1"], "sensors": sensors}), 12, meter)
    assert doses["J1"].loc[3 * 3600 : 4 * 3600].median() == 0
    assert doses["J1"].iloc[-8:].median() == pytest.approx(doses["J1"][5400], rel=0.3)


def test_a_pump_that_gave_double_is_not_trusted_again_when_its_meter_falls_silent(plain):
    controller, given = wqopt.Controller(plain.updated({"sensors": [], "band.lower_mg_per_l": 2})), {}
    for time_s in range(0, 12 * 3600, 900):
        doses = controller.step(time_s, given=given if time_s < 2 * 3600 else None)
        given = {"J1": 2 * doses["J1"]}
    assert controller.summary()["delivered_shares"]["J1"] == pytest.approx(2, abs=0.05)
