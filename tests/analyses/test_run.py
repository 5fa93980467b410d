import numpy as np
import pytest
from oracle import epanet, error_percent, in_band_percent

import wqopt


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
    plain = plain.updated({"estimator.method": "bias"})  # the decay stays the model's, and the aim is the margin
    result = wqopt.run(plain.updated({"duration": "12 h"}))
    first, second = np.exp(-2 / 86_400 * np.pi * 0.15**2 * 1000 / np.array([0.02, 0.01]))
    dose = result.doses["J1"].iloc[-1]
    assert dose == pytest.approx(0.225 / second - 0.15 * first, abs=2e-3)
    assert result.mass_mg["J1"].iloc[-1] == pytest.approx(dose * 20 * 900, rel=1e-4)


def test_mass_boosters_are_set_in_mg_per_min(plain):
    plain = plain.updated({"sensors": []})  # the filter trusts a mass booster's dose less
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


@pytest.mark.parametrize("dosing", [{"max_dose": 0.02}, {"kind": "mass", "max_dose": 2}])
def test_a_shortfall_that_a_dose_limit_causes_is_named_as_such(dosing, plain):
    result = wqopt.run(plain.updated({"dosing": dosing, "duration": "12 h"}))
    assert list(result.nodes["cause"].iloc[:2]) == ["limited"] * 2
    assert "max_dose is too low for 2 of the taps" in result.summary["warnings"][-1]
    assert ("If mg/L was meant, give 2,400" in result.summary["warnings"][0]) == ("kind" in dosing)


def test_a_shortfall_that_the_price_causes_is_not_blamed_on_the_limit(plain):
    assert wqopt.run(plain.updated({"objective.shortfall": 0})).nodes.loc["J2", "cause"] == "underdosed"
