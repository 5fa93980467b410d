"""The upper limit holds when the forecast is wrong. Each case passes it if only the forecast is checked."""

import pytest
from loop import drive

import wqopt

BLIND = {"telemetry.signals": []}


def greedy(pumped, boosters, plant_changes):
    """Boosters that would add 3 mg/L all the time."""
    return wqopt.Study(
        network=pumped(),
        boosters=boosters,
        controller={"formulation": "constant"},
        baselines={"constant_dose_mg_per_l": 3},
        plant={"network": str(pumped(plant_changes, "plant.inp")), "sensor_noise_mg_per_l": 0.02},
    )


@pytest.mark.parametrize("watch", [{}, BLIND, BLIND | {"sensors": []}], ids=["telemetry", "blind", "no sensors"])
@pytest.mark.parametrize("boosters", [["C"], ["B", "C"]], ids=["returning water", "in series"])
@pytest.mark.parametrize("demand", [0.8, 1.2], ids=["early", "late"])
@pytest.mark.slow
def test_a_pump_that_switches_unforeseen_stacks_no_doses(demand, boosters, watch, pumped):
    study = greedy(pumped, boosters, {"[OPTIONS]": f"[OPTIONS]\nDEMAND MULTIPLIER {demand}"}).updated(watch)
    controller, doses, levels = drive(study, 24)
    assert levels.max().max() < 4
    assert doses.sum(axis=1).mean() > 0.6  # it does not hold the limit by giving up
    assert not controller.summary()["warnings"]
    if watch:
        assert drive(study.updated({"controller.guard": "forecast"}), 24)[2].max().max() > 4


def test_telemetry_allows_a_dose_that_could_not_safely_come_back(pumped):
    study = greedy(pumped, ["C"], {})
    assert drive(study, 1)[1].max().max() == 3
    assert drive(study.updated(BLIND), 1)[1].max().max() == pytest.approx((3.6 - 0.3) / 2, abs=0.02)


def test_water_cannot_come_back_through_a_pump_or_from_a_dead_end(pumped):
    assert drive(greedy(pumped, ["D"], {}).updated(BLIND), 12)[1].min().min() == 3


def test_the_plan_knows_what_can_be_kept_up_without_telemetry(pumped):
    controller = wqopt.Controller(wqopt.Study(network=pumped(), boosters=["C", "D", "B"], sensors=["C"]))
    controller.step(0)
    assert controller.horizon().u_max[:3] == pytest.approx([(3.6 - 0.3) / 2, 3.3, (3.6 - 0.3) / 3], abs=0.02)


def test_a_true_spike_is_believed_and_its_sensor_is_not_blamed(pumped):
    study = greedy(pumped, ["C"], {"T 30 3": "T 30 4.9"}).updated(BLIND | {"controller.guard": "forecast"})
    controller, doses, levels = drive(study, 24)
    first_s = levels.index[(levels["C"] > 4.5) & (levels.index % 900 == 0)][0]
    assert doses["C"][first_s] < 0.5
    assert controller.summary()["sensors"]["C"]["fault"] is None


@pytest.mark.parametrize("watch", [{}, BLIND], ids=["telemetry", "blind"])
@pytest.mark.slow
def test_a_disturbed_net1_stays_under_the_limit_with_nothing_blamed(watch):
    plant = {"disturbed": True, "seed": 11, "sensor_noise_mg_per_l": 0.02}
    summary = wqopt.run(wqopt.Study.load("net1").updated({"plant": plant, "duration": "60 h"} | watch)).summary
    assert summary["highest_mg_per_l"] < 4
    assert summary["in_band_percent"] > summary["undosed_in_band_percent"] + 20
    assert not summary["warnings"]


def test_a_booster_that_is_wrongly_reported_weak_stacks_no_doses(pumped):
    def understate(time_s, signals):
        signals["given"] = {"C": 0.2 * signals["given"]["C"]}

    signals = ["levels", "link-states", "flows", "given"]
    study = wqopt.Study(network=pumped(), boosters="C", sensors=[], band={"lower_mg_per_l": 1})
    assert 3 < drive(study.updated({"telemetry.signals": signals}), 24, understate)[2].max().max() < 4


def test_one_wild_reading_cuts_a_dose_once_and_not_for_days(pumped):
    def glitch(time_s, signals):
        if time_s == 3 * 3600:
            signals["readings"]["C"] = 9.5

    study = greedy(pumped, ["C"], {}).updated({"baselines.constant_dose_mg_per_l": 0.5} | BLIND)
    doses = drive(study, 5, glitch)[1]["C"]
    assert list(doses.index[doses < 0.5]) == [3 * 3600]


def test_a_reservoirs_booster_gives_its_whole_dose_and_its_sensor_is_not_blamed(pumped):
    controller, doses, _ = drive(greedy(pumped, ["R"], {}).updated({"plant.sensor_noise_mg_per_l": 0}), 10)
    assert doses["R"].iloc[:8].tolist() == [3] * 8
    assert not controller.summary()["warnings"]
