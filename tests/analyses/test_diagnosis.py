"""Expected values come from closed forms for a line of pipes, and from EPANET's own ages and traces."""

import json

import numpy as np
import pandas as pd
import pytest
from conftest import DATA
from oracle import epanet
from two_taps import FAR_H, NEAR_H, two_taps

import wqopt

LINE = two_taps("[REACTIONS]\nGLOBAL BULK -4\n[TIMES]\nDURATION 48\n")
QUICK = {"tries_a_booster": False}


@pytest.fixture
def line(tmp_path):
    (tmp_path / "line.inp").write_text(LINE)
    return wqopt.Study(network=tmp_path / "line.inp", diagnosis=QUICK)


def test_the_far_tap_is_low_because_its_water_is_old_and_a_stronger_supply_mends_it(line):
    diagnosis = wqopt.diagnose(line)
    summary = diagnosis.summary
    assert diagnosis.nodes["age_h"][["near", "far"]].tolist() == pytest.approx([NEAR_H, FAR_H], rel=0.01)
    assert summary["in_band_percent"] == pytest.approx(100 * 10 / 11, abs=0.01)
    assert summary["losses"] == pytest.approx({"bulk": 1 - np.exp(-4 * FAR_H / 24), "walls": 0, "tanks": 0}, abs=0.01)
    assert summary["sources"] == pytest.approx({"R": 1})
    (stronger,) = summary["remedies"]
    assert (stronger["in_band_percent"], stronger["more_kg_per_day"]) == pytest.approx((100, 11 * 0.0864), rel=0.01)
    summer, winter = (each["in_band_percent"] for each in summary["seasons"])
    assert summer < 91 < winter


def test_bulk_decay_doubles_with_each_ten_degrees_and_the_summary_says_that_this_was_assumed(line):
    warm = wqopt.simulate(line.updated({"chlorine.temperature_c": 30}))
    assert warm.concentrations["near"].iloc[-1] == pytest.approx(np.exp(-8 * NEAR_H / 24), rel=0.01)
    assert "Assumed: chlorine.reference_temperature_c = 20" in " ".join(warm.summary["assumptions"])
    known = {"chlorine": {"temperature_c": 10, "reference_temperature_c": 15, "doubles_every_c": 5}}
    cold = wqopt.simulate(line.updated(known))
    assert cold.concentrations["near"].iloc[-1] == pytest.approx(np.exp(-2 * NEAR_H / 24), rel=0.01)
    assert "Assumed: chlorine" not in " ".join(cold.summary["assumptions"])


def test_ages_behind_a_tank_are_epanets(pumped, cli):
    study = wqopt.Study(network=pumped(), duration="96 h", diagnosis=QUICK, band={"lower_mg_per_l": 2})
    diagnosis = wqopt.diagnose(study, out="out")
    text = (DATA / "pumped.inp").read_text().replace("[END]", "")
    zeros = "".join(f"{name} 0\n" for name in diagnosis.nodes.index)
    pumped().write_text(f"{text}\n[OPTIONS]\nQUALITY AGE\n[QUALITY]\n{zeros}")
    ages = epanet(study.network, 96)[0].loc[24 * 3600 + 1 :].mean()
    nodes = pd.read_csv("out/nodes.csv", index_col="node")
    taps = nodes.index[nodes["is_tap"]]
    assert nodes["age_h"][taps].to_numpy() == pytest.approx(ages[taps].to_numpy(), rel=0.03)
    (share,) = json.loads((diagnosis.folder / "summary.json").read_text())["tanks"].values()
    assert 0.05 < share < 1
    assert "Why the residual is low" in (diagnosis.folder / "report.html").read_text()


def test_simulate_goes_on_until_it_has_settled_if_asked_to(line):
    result = wqopt.simulate(line.updated({"settle": True, "chlorine.initial_mg_per_l": 4}))
    assert result.summary["settled"]
    assert result.summary["in_band_percent"] == pytest.approx(100 * 10 / 11, abs=0.01)


@pytest.mark.slow
def test_the_best_booster_is_simulated_and_a_runs_report_has_the_same_causes(line, cli):
    assert cli("diagnose", line.network, "--out", "out")[0] == 0
    booster = pd.read_json("out/summary.json", typ="series")["remedies"][-1]
    assert booster["change"].startswith("A booster at")
    assert booster["in_band_percent"] > 99
    assert cli("run", line.network, "--booster", "near", "--formulation", "none", "--out", "run")[0] == 0
    assert pd.read_json("run/summary.json", typ="series")["causes"]["low_age_h"] == pytest.approx(FAR_H, rel=0.01)
