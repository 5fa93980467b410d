"""Each cause gets its own alarm, and no healthy part is blamed."""

import numpy as np
import pytest
from loop import drive

import wqopt

HOUR_S = 3600
EVENT_S = 12 * HOUR_S


@pytest.fixture
def town(pumped):
    plant = {"sensor_noise_mg_per_l": 0.02}
    return wqopt.Study(
        network=pumped(), boosters="B", sensors=["B", "C", "D"], band={"lower_mg_per_l": 0.6}, plant=plant
    )


def faults(controller):
    return {(alarm["kind"], alarm["id"]) for alarm in controller.summary()["alarms"] if alarm["kind"] != "residual"}


def misreading(change, until_s=np.inf):
    def tamper(time_s, signals):
        if EVENT_S <= time_s < until_s:
            signals["readings"] |= change(signals["readings"], time_s - EVENT_S)

    return tamper


def noise(seed, level=0.0):
    return max(level + np.random.default_rng(seed).normal(0, 0.02), 0.0)


def blocked(readings, since_s):
    return {"B": noise(since_s, 0.03)}


def swapped(readings, since_s):
    return {"B": readings["D"], "D": readings["B"]}


def drifting(readings, since_s):
    return {"D": readings["D"] - 0.3 * since_s / 86_400}


def stuck(readings, since_s):
    return {"D": 1.5}


@pytest.mark.parametrize(
    ("change", "hours", "blamed"), [(blocked, 2, "B"), (swapped, 12, "BD"), (drifting, 30, "D"), (stuck, 3, "D")]
)
def test_a_faulty_sensor_is_named_and_nothing_else(change, hours, blamed, town):
    controller = drive(town, 12 + hours, misreading(change))[0]
    assert faults(controller) == {("sensor", name) for name in blamed}
    assert controller.summary()["sensors"][blamed[0]]["fault"] == change.__name__
    assert controller.summary()["decay_factor"] == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("change", [blocked, stuck, lambda readings, since_s: {"D": -50}])
@pytest.mark.slow
def test_a_sensors_fault_clears_when_it_reads_the_water_again(change, town):
    controller = drive(town, 20, misreading(change, until_s=16 * HOUR_S))[0]
    summary = controller.summary()
    assert not faults(controller)
    assert not any(sensor["fault"] for sensor in summary["sensors"].values())
    assert [line for line in summary["warnings"] if line.startswith("Sensor") and "and cleared at 1" in line]


@pytest.mark.slow
def test_a_sensor_in_water_with_no_chlorine_is_not_blamed_and_both_causes_are_said(town):
    controller = drive(town, 40, misreading(lambda readings, since_s: {"D": noise(since_s)}))[0]
    texts = {alarm["kind"]: alarm["text"] for alarm in controller.summary()["alarms"]}
    assert set(texts) == {"residual", "model"}
    assert "has no chlorine" in texts["model"] and "sensor D is blocked" in texts["model"]
    assert controller.summary()["decay_factor"] == pytest.approx(1, abs=0.2)


def test_steady_readings_during_a_cold_start_blame_no_sensor(network):
    slow = network(**{"J1 0 10": "J1 0 1", "J2 0 10": "J2 0 1"})
    controller = wqopt.Controller(wqopt.Study(network=slow, sensors=["J1", "J2"]))
    ages_h = np.cumsum([70.69 / 0.002, 70.69 / 0.001]) / HOUR_S
    steady = dict(zip(["J1", "J2"], np.exp(-0.5 * ages_h / 24), strict=True))
    for time_s in range(0, 36 * HOUR_S, 900):
        controller.step(time_s, steady)
    assert not [line for line in controller.summary()["warnings"] if line.startswith("Sensor")]


def by_hand(study, hours, plants, setting=1.0):
    """From the event on, readings come from the last of the plants, and boosters give a multiple of their dose."""
    controller, plants, peaks, given = wqopt.Controller(study), list(map(wqopt.Plant, plants)), [], {}
    for time_s in range(0, hours * HOUR_S, 900):
        plant = plants[time_s >= EVENT_S and len(plants) - 1]
        doses = controller.step(time_s, plant.read(), given=given, **plant.telemetry())
        given = {name: dose * (setting if time_s >= EVENT_S else 1) for name, dose in doses.items()}
        peaks.append([each.advance(given, time_s + 900).nodes.max() for each in plants][-1])
    return controller, np.array(peaks)


def test_a_booster_that_gives_double_is_cut_at_the_next_step_and_then_set_to_half(town):
    greedy = town.updated({"band.lower_mg_per_l": 2.5, "boosters": ["D"], "controller.nodes": ["D"]})
    controller, peaks = by_hand(greedy, 16, [greedy], setting=2)
    assert np.flatnonzero(peaks > 4).tolist() == [EVENT_S // 900]
    assert faults(controller) == {("booster", "D")}
    assert controller.summary()["delivered_shares"]["D"] == pytest.approx(2, abs=0.05)


def test_a_tripled_decay_is_named_and_followed_within_hours(town):
    controller = by_hand(town, 22, [town, town.updated({"plant.chlorine.bulk_per_day": -6})])[0]
    assert faults(controller) == {("decay", "")}
    assert controller.summary()["decay_factor"] == pytest.approx(3, rel=0.2)


def test_a_decay_that_was_always_faster_than_the_models_is_learnt_without_an_alarm(town):
    summary = drive(town.updated({"plant.chlorine.bulk_per_day": -5}), 14)[0].summary()
    assert summary["decay_factor"] == pytest.approx(2.5, rel=0.15)
    assert not [line for line in summary["warnings"] if "decay was found" in line]


@pytest.mark.parametrize("factor", [0.2, 4])
def test_a_supply_that_changes_is_named_and_followed(factor, network):
    path = network(f"[SOURCES]\nR CONCEN 1 step\n[PATTERNS]\nstep {'1 ' * 12}{f'{factor} ' * 12}", "plant.inp")
    plant = {"network": str(path), "sensor_noise_mg_per_l": 0.02}
    controller = drive(wqopt.Study(network=network(), boosters="J2", sensors=["J1", "J2"], plant=plant), 18)[0]
    assert faults(controller) == {("supply", "R")}
    assert controller.summary()["supply_factors"]["R"] == pytest.approx(factor, rel=0.1)


def test_a_pump_that_stops_against_its_controls_has_an_alarm_until_it_runs_again(town, pumped):
    tripped = pumped({"[CONTROLS]": "[CONTROLS]\nLINK P CLOSED AT TIME 1\nLINK P OPEN AT TIME 2"}, "plant.inp")
    study = town.updated({"plant.network": str(tripped)})
    (alarm,) = (each for each in drive(study, 2)[0].summary()["alarms"] if each["kind"] != "residual")
    assert (alarm["kind"], alarm["id"], alarm["since_s"]) == ("link", "P", 1.5 * HOUR_S)
    assert not faults(drive(study, 3)[0])


def test_a_tank_that_is_out_of_service_contradicts_the_flows(town, pumped):
    study = town.updated({"plant.network": str(pumped({"CT C T 600 250 110": "CT C T 600 250 110 0 CLOSED"}, "p.inp"))})
    assert ("flows", "T") in faults(drive(study, 8)[0])


@pytest.mark.slow
def test_a_summary_warns_of_many_low_readings_and_of_a_model_that_misses_them(town):
    def erratic(time_s, signals):
        signals["readings"] = {name: 0.25 + 0.2 * np.sin(time_s / 9000 + i) for i, name in enumerate("BCD")}

    warnings = " ".join(drive(town.updated({"controller.formulation": "none"}), 30, erratic)[0].summary()["warnings"])
    assert "Many readings were out of band" in warnings
    assert "The model has missed the sensors" in warnings


@pytest.mark.slow
def test_a_healthy_network_has_no_alarm(town):
    controller = drive(town.updated({"plant.disturbed": True}), 36)[0]
    assert not faults(controller)
    assert not controller.summary()["warnings"]


@pytest.mark.slow
def test_the_guard_still_reads_swapped_sensors_in_their_right_places(town):
    def swap_then_overfeed(time_s, signals):
        readings = signals["readings"]
        readings["B"] += 3.2 * (time_s == 24 * HOUR_S)
        readings |= swapped(readings, 0) if time_s >= EVENT_S else {}

    greedy = town.updated({"controller.formulation": "constant", "baselines.constant_dose_mg_per_l": 1})
    controller, doses, _ = drive(greedy, 24.25, swap_then_overfeed)
    assert controller.summary()["sensors"]["B"]["fault"] == "swapped"
    assert doses["B"].iloc[-1] < 0.3 < doses["B"].iloc[-2]


@pytest.mark.parametrize("method", ["adaptive", "bias"])
def test_a_reading_beyond_any_analysers_range_still_raises_the_high_alarm(method, plain):
    controller = wqopt.Controller(plain.updated({"estimator.method": method}))
    controller.step(0, {"J1": 12})
    assert "12.00 mg/L, above the upper limit" in controller.summary()["alarms"][0]["text"]


@pytest.mark.parametrize("inflow_l_per_s", [14, 20])
@pytest.mark.slow
def test_a_measured_supply_that_has_fallen_keeps_its_alarm_and_blames_no_model(inflow_l_per_s, network):
    well = {"J2 0 10": f"J2 0 10\nW 0 -{inflow_l_per_s}", "P1 R J1": "P1 R W"}
    path = network("[PIPES]\nPW W J1 10 300 100\n[SOURCES]\nW CONCEN 1", **well)
    controller = wqopt.Controller(wqopt.Study(network=path, sensors=["W"]))
    for time_s in range(0, 48 * HOUR_S, 1800):
        controller.step(time_s, {"W": noise(time_s, 1.0 if time_s < 6 * HOUR_S else 0.35)})
    assert faults(controller) == {("supply", "W")}


def test_a_links_alarm_ends_when_it_is_no_longer_reported(town):
    controller = wqopt.Controller(town, "none")
    for hour in range(10):
        controller.step(hour * HOUR_S, is_open={"BD": False} if hour < 3 else None)
        assert (("link", "BD") in faults(controller)) == (1 <= hour <= 8)


@pytest.mark.parametrize(("network", "seed", "hours"), [("epyt:MICROPOLIS_v1", 4, 2), ("epyt:ky13", 5, 16)])
@pytest.mark.slow
def test_a_pump_that_stalls_or_whose_tank_touches_its_level_between_readings_has_no_alarm(network, seed, hours):
    chlorine = {"supply_mg_per_l": 0.5, "initial_mg_per_l": 0.5, "bulk_per_day": -1}
    sensor = wqopt.Plant(wqopt.Study(network=network, chlorine=chlorine)).network.tank_ids[0]
    plant = {"disturbed": True, "seed": seed, "step": "5 min"}
    study = wqopt.Study(network=network, sensors=[sensor], duration="72 h", chlorine=chlorine, plant=plant)
    assert not [line for line in drive(study, hours)[0].summary()["warnings"] if "controls do not explain" in line]


def test_a_model_that_no_parameter_can_mend_is_reported_and_its_estimate_stays_with_the_sensors(town, pumped):
    """The plant loses its chlorine at a fixed rate, so weak water soon has none, and strong water barely changes."""
    zero_order = pumped({"GLOBAL BULK -2": "ORDER BULK 0\nORDER TANK 0\nGLOBAL BULK -9"}, "plant.inp")
    controller, _, levels = drive(town.updated({"plant.network": str(zero_order), "sensors": ["A", "B", "C", "D"]}), 36)
    assert not {kind for kind, _ in faults(controller)} & {"sensor", "booster"}
    sensed = ["B", "C", "D"]
    assert controller.estimate()["mg_per_l"][sensed].tolist() == pytest.approx(
        levels.iloc[-16][sensed].tolist(), abs=0.1
    )


@pytest.mark.slow
def test_a_front_that_comes_early_is_not_blamed_on_a_supply_whose_pump_is_off():
    plant = {"disturbed": True, "seed": 2, "sensor_noise_mg_per_l": 0.02}
    summary = wqopt.run(wqopt.Study.load("net1").updated({"plant": plant, "duration": "48 h"})).summary
    assert summary["supply_factors"]["9"] == pytest.approx(1, abs=0.25)
