"""The samples are made by EPANET alone, from files whose coefficients are known."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import DATA
from oracle import epanet

import wqopt
from wqopt.analyses.calibration.samples import Samples
from wqopt.network.loading import model_network

SITES = ["J1", "J2", "J3", "J4", "J5", "J6"]
TOWN = """[TITLE]
A wide main with narrow branches ; keep me
[JUNCTIONS]
J1 0 2 day
J2 0 1 day
J3 0 2 day
J4 0 0.5 day
J5 0 1 day
J6 0 0.4 day
[RESERVOIRS]
R 90
[PIPES]
P1 R J1 1500 400 120
P2 J1 J2 900 100 120
P3 J1 J3 900 400 120
P4 J3 J4 900 80 120
P5 J3 J5 400 400 120
P6 J5 J6 700 80 120
[PATTERNS]
day 0.6 0.7 1.3 1.2 1 1.1 1.3 0.8
[QUALITY]
R {supply}
[TIMES]
DURATION 72
PATTERN TIMESTEP 3
[OPTIONS]
UNITS LPS
QUALITY Chlorine mg/L
[TAGS]
LINK P2 iron
LINK P4 iron
LINK P6 plastic
[REACTIONS]
{reactions}
[END]
"""
WALL = "GLOBAL BULK -0.6\nGLOBAL WALL -0.1"


@pytest.fixture
def town(tmp_path):
    def write(reactions="GLOBAL BULK -0.2 ; a guess", supply=1, name="town.inp"):
        (tmp_path / name).write_text(TOWN.format(reactions=reactions, supply=supply))
        return tmp_path / name

    return write


@pytest.fixture
def sampled(town):
    def sample(reactions, supply=1, seed=0):
        exact = epanet(town(reactions, supply, "truth.inp"), 72)[0].loc[36 * 3600 :: 120, SITES]
        noisy = (exact + np.random.default_rng(seed).normal(0, 0.01, exact.shape)).round(3).clip(lower=0)
        return noisy.set_axis(noisy.index / 3600).rename_axis("hours").reset_index().melt("hours", var_name="node")

    return sample


@pytest.mark.slow
def test_bulk_and_wall_come_back_and_the_file_gives_the_stated_error_in_epanet(town, sampled, cli):
    samples = sampled(WALL)
    samples.to_csv("samples.csv", index=False)
    assert cli("calibrate", town(), "--samples", "samples.csv", "--out", "fit")[0] == 0
    summary = pd.read_json("fit/summary.json", typ="series")
    assert [summary["bulk_per_day"], summary["wall_m_per_day"]] == pytest.approx([-0.6, -0.1], rel=0.1)
    assert summary["parameters"]["wall"]["low"] < summary["wall_m_per_day"] < summary["parameters"]["wall"]["high"]
    assert summary["held_out_rmse_mg_per_l"] < 0.02 < summary["rmse_before_mg_per_l"]
    levels = epanet("fit/calibrated.inp", 72)[0]
    errors = [levels.loc[round(3600 * hours), node] - value for hours, node, value in samples.to_numpy()]
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(summary["rmse_mg_per_l"], abs=1e-3)
    lines = Path("fit/calibrated.inp").read_text().splitlines()
    assert [line for line in town().read_text().splitlines() if line not in lines] == ["GLOBAL BULK -0.2 ; a guess"]
    assert wqopt.Study.load("fit/study.toml").robust.decay_error == summary["decay_error"] < 0.1
    assert cli("run", "fit/study.toml", "--booster", "J1", "--hours", 1)[0] == 0
    assert Path("fit/report.html").read_text(encoding="utf-8").count("data:image/png") == 3


@pytest.mark.parametrize("seed", range(3))
def test_where_there_is_no_wall_decay_none_is_claimed(seed, town, sampled):
    summary = wqopt.calibrate(town(), sampled("GLOBAL BULK -0.6", seed=seed)).summary
    assert (summary["wall_order"], summary["wall_m_per_day"]) == (None, 0)
    assert summary["bulk_per_day"] == pytest.approx(-0.6, rel=0.03)


def test_a_wall_of_order_zero_is_told_from_one_of_order_one(town, sampled):
    summary = wqopt.calibrate(town(), sampled("GLOBAL BULK -0.4\nORDER WALL 0\nGLOBAL WALL -25")).summary
    assert summary["wall_mg_per_m2_per_day"] == pytest.approx(-25, rel=0.1)


def test_a_wall_that_differs_by_material_is_found_by_its_tags(town, sampled):
    fit = wqopt.calibrate(town(), sampled("GLOBAL BULK -0.6\nGLOBAL WALL -0.02\nWALL P2 -0.3\nWALL P4 -0.3"))
    assert fit.summary["structure"].endswith("by tag")
    assert fit.summary["rmse_mg_per_l"] < 0.015


def test_one_wrong_sample_does_not_bend_the_fit(town, sampled):
    samples = sampled(WALL)
    clean = wqopt.calibrate(town(), samples).summary
    samples.loc[100, "value"] = 8.5
    spoilt = wqopt.calibrate(town(), samples).summary
    assert spoilt["outliers"] == 1
    assert [spoilt[key] for key in ("bulk_per_day", "wall_m_per_day")] == pytest.approx(
        [clean["bulk_per_day"], clean["wall_m_per_day"]], rel=0.02
    )


def test_a_bottle_test_fixes_the_bulk_and_the_supply_is_fitted_on_request(town, sampled):
    settings = {"bottle": [[hours, np.exp(-0.6 * hours / 24)] for hours in (0, 12, 48)], "fit_supply": True}
    fit = wqopt.calibrate(wqopt.Study(network=town(), calibration=settings), sampled(WALL, supply=1.3))
    assert fit.summary["bulk_per_day"] == pytest.approx(-0.6)
    assert fit.parameters["value"].to_dict() == pytest.approx({"supply R": 1.3, "wall": -0.1}, rel=0.05)
    assert fit.network.initial_mg_per_l.max() == pytest.approx(1.3, rel=0.02)


def test_values_below_detection_agree_with_anything_under_the_limit(town, sampled):
    samples = sampled("GLOBAL BULK -2").astype(object)
    samples.loc[samples["value"] < 0.3, "value"] = "<0.3"
    summary = wqopt.calibrate(town(), samples).summary
    assert summary["samples_below_detection"] > 30
    assert summary["bulk_per_day"] == pytest.approx(-2, rel=0.03)


def test_a_site_with_more_chlorine_than_the_supply_points_to_the_hydraulics(town, sampled):
    samples = sampled(WALL)
    samples.loc[samples["node"] == "J4", "value"] = 1.5
    assert "comes from elsewhere" in wqopt.calibrate(town(), samples).summary["hydraulic_sites"]["J4"]


def test_samples_that_are_blind_to_decay_leave_it_uncertain(town):
    summary = wqopt.calibrate(town(), pd.DataFrame({"node": "R", "hours": [1, 2, 3], "value": [1, 0.99, 1.01]})).summary
    assert summary["decay_error"] == 0.9
    assert list(summary["parameters"]) == ["bulk"]


def test_a_stronger_supply_than_the_files_is_pointed_out(town, sampled):
    assert "--fit-supply" in " ".join(wqopt.calibrate(town(), sampled(WALL, supply=1.6)).summary["warnings"])


def test_samples_at_the_reservoir_are_its_strength_over_time(town, tmp_path):
    swinging = "GLOBAL BULK -0.6\n[SOURCES]\nR CONCEN 1 swing\n[PATTERNS]\nswing 0.6 0.6 1.4 1.4 1.4"
    truth = epanet(town(swinging, name="truth.inp"), 72)[0]
    logged = truth.loc[1800::60, ["R", *SITES]].round(3).rename_axis("time_s").reset_index()
    logged.loc[7, "R"] = 14
    fit = wqopt.calibrate(town(), logged, out=tmp_path / "fit")
    assert "14 mg/L at R at 7:30" in " ".join(fit.summary["warnings"])
    (later_on,) = model_network(wqopt.Study.load(tmp_path / "fit" / "study.toml")).sources
    assert later_on.pattern == pytest.approx([logged["R"].drop(7).mean()], abs=1e-3)
    assert fit.summary["bulk_per_day"] == pytest.approx(-0.6, rel=0.05)
    assert (fit.summary["sites"], fit.summary["measured_supplies"]["R"]["samples"]) == (6, 71)
    later = fit.summary["later_days"]
    assert later["rmse_mg_per_l"] < 0.05 < 0.15 < later["own_mean_rmse_mg_per_l"]
    written = epanet(tmp_path / "fit" / "calibrated.inp", 72)[0]
    assert (written - truth)[SITES].abs().mean().max() < 0.04


def test_an_interrupted_fit_keeps_the_best_structure_so_far(town, sampled, tmp_path):
    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as stopped:
        wqopt.calibrate(town(), sampled("GLOBAL BULK -0.6"), out=tmp_path / "fit", progress=interrupt)
    summary = pd.read_json(stopped.value.partial.folder / "summary.json", typ="series")
    assert summary["partial"]
    assert summary["bulk_per_day"] == pytest.approx(-0.6, rel=0.03)


def test_a_fit_in_warm_water_is_not_warmed_again(town, sampled):
    study = wqopt.Study(network=town(), chlorine={"temperature_c": 30}, calibration={"bulk_per_day": -0.3})
    fit = wqopt.calibrate(study, sampled("GLOBAL BULK -0.6"))
    assert fit.summary["rmse_mg_per_l"] < 0.015
    assert fit.study.calibration.bulk_per_day == pytest.approx(-0.6)
    assert 86_400 * model_network(fit.study).bulk_per_s == pytest.approx(-0.6)
    assert 86_400 * model_network(fit.study.updated({"chlorine.temperature_c": 20})).bulk_per_s == pytest.approx(-0.3)


def test_a_file_without_chlorine_comes_out_with_it(town, sampled, tmp_path):
    path = town("")
    path.write_text(path.read_text().replace("Chlorine mg/L", "AGE"))
    fit = wqopt.calibrate(path, sampled(WALL), out=tmp_path / "fit")
    assert "strength was assumed" in " ".join(fit.summary["warnings"])
    levels = epanet(tmp_path / "fit" / "calibrated.inp", 72)[0]
    assert levels.iloc[-1][SITES].to_numpy() == pytest.approx(
        epanet(tmp_path / "truth.inp", 72)[0].iloc[-1][SITES], abs=0.02
    )


def read(path, **settings):
    study = wqopt.Study(network=DATA / "inputs" / "plain.inp", **settings)
    return Samples(path, study, model_network(study)).table.sort_values(["node", "time_s"]).to_numpy().tolist()


EXPECTED = [["J1", 5400, 0.8, False], ["J1", 93_600, 0.05, True], ["J2", 5400, 0.5, False]]


@pytest.mark.parametrize(
    "text",
    [
        ";Node Time Value\nJ1 1.5 0.8 ; first\n   26:00 <0.05\n\nJ2\t1:30\t0.5\n",
        "Survey\nNode;Hour;Cl2 (µg/L)\nJ1;1,5;800\n;26;< 50\nJ2;1,5;500\n",
        "value,site,time_s\n0.8,J1,5400\nND,J1,93600\n0.5,J2,5400\nbroken,J2,9000\n",
        "Date,Time,Junction,Chlorine\n14/03/2026,01:30,J1,0.8\n15/03/2026,02:00,J1,0.01\n14/03/2026,01:30,J2,0.5\n",
        "time,J1,J2\n2026-03-14 01:30,0.8,0.5\n2026-03-15 02:00,<0.05,\n",
        "J1,1.5,0.8\nJ1,26,<0.05\nJ2,1.5,0.5\n",
        "Site,Collection Date,Time,Cl2\nJ1,14/03/2026,01:30,0.8\nJ1,15/03/2026,02:00,ND\nJ2,14/03/2026,01:30,0.5\n",
        "node,time (minutes),value\nJ1,90,0.8\nJ1,1560,ND\nJ2,90,0.5\nJ2,120,>2\nJ2,,0.4\n",
        "Node,h,Parameter,Value\nJ1,1.5,Cl2,0.8\nJ1,2,pH,7\nJ1,26,Cl2,ND\nJ2,1.5,Cl2,0.5\nJ2,2,Chloride,9\n",
    ],
)
def test_samples_are_read_as_users_have_them(text, tmp_path):
    (tmp_path / "samples.txt").write_text(text, encoding="utf-8")
    assert read(tmp_path / "samples.txt", calibration={"detection_limit_mg_per_l": 0.05}) == EXPECTED


def test_a_workbook_and_a_live_export_are_read_too(tmp_path):
    times = pd.to_datetime(["2026-03-14 01:30", "2026-03-15 02:00", "2026-03-14 01:30"])
    table = pd.DataFrame({"Node": ["J1", "J1", "J2"], "Sampled time": times, "mg/L": [0.8, "<0.05", 0.5]})
    table.to_excel(tmp_path / "samples.xlsx", index=False, startrow=2)
    assert read(tmp_path / "samples.xlsx") == EXPECTED
    (tmp_path / "export.csv").write_text("t,AIT,LIT\n2026-03-14T00:30Z,0.8,3\n")
    live = {"timezone": "Europe/Berlin", "tags": {"AIT": {"chlorine": "J1"}}}
    assert read(tmp_path / "export.csv", live=live, sensors="J1") == EXPECTED[:1]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("J1 1 0.8\nJ22 2 0.5\n", "line 2: .* no node 'J22'. The nearest is 'J2'"),
        ("1 0.8\n", "line 1: there is no node"),
        ("node,time,value\nJ1,1,0.8\nJ1,noon,0.5\nJ1,3,0.5\n", "line 3: 'noon' is not hours"),
        ("node,time,value\nJ1,1,0,8\n", "line 2: there are more fields"),
        ("node,time,value\nJ1,1,ND\n", "needs calibration.detection_limit"),
        ("J1 30 0.8\nJ1 31 0.8\nJ1 2 0.8\n", "2 of the 3 samples are outside the run's 24 h"),
        ("Site,Day,Time,Cl2\nJ1,1,3:00,0.8\n", "several columns of times, 'Day' and 'Time'"),
        ("node,time (weeks),value\nJ1,1,0.8\n", "line 2: .* unit is 'weeks'"),
        ("node,h,analyte,value\nJ1,1,pH,8\nJ1,1,Chloride,1\n", "samples of Chloride and pH"),
        ("J1 1 0.8\n 5 0.7\nJ2 3\n", "line 3"),
        ("Nothing here\n", "has no samples"),
    ],
)
def test_samples_that_cannot_be_used_are_refused_with_their_line(text, said, tmp_path):
    (tmp_path / "samples.txt").write_text(text)
    with pytest.raises(wqopt.InputError, match=said):
        wqopt.calibrate(DATA / "inputs" / "plain.inp", tmp_path / "samples.txt")


def test_sensors_go_where_water_has_aged_and_not_beside_one_that_exists(town, cli):
    assert cli("site", town(WALL), "--sensors", 2, "--out", "out")[0] == 0
    summary = pd.read_json("out/summary.json", typ="series")
    first, _ = summary["sensors"]
    left = [row["uncertainty_mg_per_l"] for row in summary["by_count"]]
    assert first != "J1"
    assert left[0] > 2 * left[1] > 2 * left[2]
    more = wqopt.site_sensors(wqopt.Study(network=town(WALL), sensors=first), 1)
    assert more.sensors == summary["sensors"][1:]
    assert more.table["uncertainty_mg_per_l"].tolist() == pytest.approx(left[1:])
