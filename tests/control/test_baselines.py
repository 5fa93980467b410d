import pytest

import wqopt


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
