import numpy as np
import pandas as pd
import pytest
from oracle import epanet, error_percent, in_band_percent

import wqopt

SENSORS = ["15", "141", "183", "219", "253"]


def test_net1_is_kept_in_band_by_epanets_own_count(net1_result, tmp_path):
    net1_result.save(tmp_path)
    text = (tmp_path / "schedule.inp").read_text()
    # The same network with the study's chlorine, but with its own patterns and controls.
    chlorine = text[text.index("[QUALITY]") : text.index("[CONTROLS]")]
    stock = (tmp_path / "network.inp").read_text().replace("Global Wall", ";").replace("[END]", chlorine)
    (tmp_path / "stock.inp").write_text(stock)
    quality, demand = epanet(tmp_path / "stock.inp", 96, net1_result.doses)
    summary = net1_result.summary
    assert in_band_percent(quality, demand, 86_400) == pytest.approx(summary["in_band_percent"], abs=0.1)
    assert summary["in_band_percent"] >= 96.5
    assert summary["undosed_in_band_percent"] < 60
    assert quality[demand > 0].max().max() <= 4
    assert error_percent(net1_result.concentrations, epanet(tmp_path / "schedule.inp", 96)[0]) < 1


def test_the_steady_dose_is_what_decay_takes_on_the_way(plain):
    result = wqopt.run(plain.updated({"duration": "12 h"}))
    first, second = np.exp(-2 / 86_400 * np.pi * 0.15**2 * 1000 / np.array([0.02, 0.01]))
    dose = result.doses["J1"].iloc[-1]
    assert dose == pytest.approx(0.225 / second - 0.15 * first, abs=2e-3)
    assert result.mass_mg["J1"].iloc[-1] == pytest.approx(dose * 20 * 900, rel=1e-4)


def test_mass_boosters_are_set_in_mg_per_min(plain):
    paced, mass = (wqopt.run(plain.updated({"dosing.kind": kind})) for kind in ("flow-paced", "mass"))
    assert mass.summary["units"] == ["mg/min"]
    assert mass.doses.to_numpy() == pytest.approx(paced.doses.to_numpy() * 1200, rel=1e-3, abs=0.01)


def test_a_tap_upstream_of_every_booster_is_named(plain):
    result = wqopt.run(plain.updated({"boosters": ["J2"]}))
    assert result.summary["unreached_nodes"] == ["J1"]
    assert result.nodes.loc["J1", "cause"] == "unreached"


def test_doses_keep_to_their_limits_and_rate(plain):
    doses = wqopt.run(plain.updated({"dosing": {"max_dose": 0.05, "max_change": 0.02}})).doses["J1"]
    assert doses.iloc[:4].to_numpy() == pytest.approx([0.02, 0.04, 0.05, 0.05], abs=1e-6)


def test_baselines_do_what_their_names_say(plain):
    settings = {"constant_dose_mg_per_l": 0.4, "setpoint_mg_per_l": 0.9}
    results = wqopt.compare(plain.updated({"baselines": settings}), ["none", "constant", "setpoint"]).results
    assert results["none"].summary["kg_per_day"] == 0
    assert results["constant"].summary["kg_per_day"] == pytest.approx(0.4 * 20 * 86_400 / 1e6, rel=1e-4)
    assert results["setpoint"].concentrations["J1"].iloc[-1] == pytest.approx(0.9, abs=1e-3)


@pytest.mark.parametrize(("reading", "dose"), [(0.9, 13_630), (1.1, 11_360), (1.6, 6250), (1.9, 2270), (2.1, 0)])
def test_the_rule_table_is_the_papers(reading, dose):
    study = wqopt.Study.load("three-node").updated({"controller.formulation": "rules", "band.upper_mg_per_l": 20})
    assert wqopt.Controller(study).step(0, {"2": reading, "pipe 23": reading}) == {"2": pytest.approx(dose)}


@pytest.mark.parametrize("simulator", ["epanet", "model"])
def test_uncertainty_is_seeded_bounded_and_acts_on_the_plant(simulator, plain):
    def seen(**plant):
        return wqopt.Plant(plain.updated({"plant": {"simulator": simulator, **plant}})).advance({}, 43_200)

    exact, first, again, other = seen(), *(seen(demand_error=0.1, decay_error=0.2, seed=seed) for seed in (1, 1, 2))
    ratio = first.delivered_m3[:, :2] / exact.delivered_m3[:, :2]
    assert 0.9 <= ratio.min() < 0.97 < 1.03 < ratio.max() <= 1.1
    assert np.array_equal(first.nodes, again.nodes)
    assert not np.allclose(first.nodes, other.nodes)
    factor = np.log(seen(decay_error=0.2, seed=1).nodes[-1, 1] / 0.15) / np.log(exact.nodes[-1, 1] / 0.15)
    assert 0.001 < abs(factor - 1) <= 0.2


@pytest.mark.parametrize("simulator", ["epanet", "model"])
def test_a_drop_empties_the_pipe_at_its_time_and_not_the_estimate(simulator, plain):
    plant = {"simulator": simulator, "drops": [{"at": "70 min", "to_mg_per_l": 0.05, "pipes": ["P2"]}]}
    study = plain.updated({"record_every": "1 min", "controller.pipes": ["P2"], "sensors": [], "duration": "2 h"})
    dropped, undisturbed = wqopt.run(study.updated({"plant": plant})), wqopt.run(study)
    assert dropped.pipes["P2"][69 * 60] > 0.2
    assert dropped.pipes["P2"][70 * 60] == pytest.approx(0.05, abs=3e-3)
    pd.testing.assert_frame_equal(dropped.doses, undisturbed.doses)


@pytest.fixture(scope="module")
def faster():
    study = wqopt.Study.load("net3").updated({"sensors": SENSORS, "plant.chlorine.bulk_per_day": -1.5})
    return study, wqopt.run(study).summary


def test_five_sensors_reveal_a_faster_decay(faster):
    study, summary = faster
    assert summary["decay_factor"] == pytest.approx(1.5, rel=0.03)
    assert summary["in_band_percent"] > wqopt.run(study.updated({"sensors": []})).summary["in_band_percent"] + 0.5
    assert summary["highest_mg_per_l"] <= 4
    assert not summary["warnings"]


def test_a_stuck_sensor_is_reported_and_costs_under_half_a_point(faster):
    study, healthy = faster
    faults = {"plant.stuck_sensors": {"183": 0}, "plant.sensor_noise_mg_per_l": 0.02, "plant.sensor_gaps": 0.2}
    summary = wqopt.run(study.updated(faults)).summary
    assert {name: sensor["fault"] for name, sensor in summary["sensors"].items() if sensor["fault"]} == {"183": "stuck"}
    assert summary["sensors"]["15"]["missing"] > 40
    assert "Sensor 183 was stuck" in summary["warnings"][0]
    assert summary["in_band_percent"] > healthy["in_band_percent"] - 0.5


@pytest.mark.parametrize(("fault", "low", "high"), [("wild", 0, 4), ("impossible", 50, 999), ("impossible", -99, -1)])
def test_a_wild_sensor_is_reported_and_barely_moves_the_doses(fault, low, high, plain):
    study, random = plain.updated({"sensors": ["J1", "J2"]}), np.random.default_rng(0)
    controller, blind, plant = wqopt.Controller(study), wqopt.Controller(study), wqopt.Plant(study)
    for time_s in range(0, 86_400, 900):
        doses = controller.step(time_s, plant.read() | {"J2": random.uniform(low, high)})
        assert doses["J1"] == pytest.approx(blind.step(time_s)["J1"], abs=0.03)
        plant.advance(doses, time_s + 900)
    assert controller.summary()["sensors"]["J2"]["fault"] == fault


def test_robust_dosing_holds_the_band_on_a_plant_that_decays_faster(plain):
    study = plain.updated(
        {"sensors": [], "chlorine.bulk_per_day": -8, "plant.chlorine.bulk_per_day": -9.6, "duration": "30 h"}
    )
    table = wqopt.compare(study, ["condensed-qp", "robust-qp"]).table
    assert table.loc["condensed-qp", "in_band_percent"] < 60
    assert table.loc["robust-qp", "in_band_percent"] == 100
