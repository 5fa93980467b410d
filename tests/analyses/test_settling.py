from pathlib import Path

import pytest
from oracle import epanet, in_band_percent

import wqopt

DAYS_FROM_J1_TO_J2 = 0.15**2 * 3.1416 * 49_000 / 0.01 / 86_400


@pytest.fixture
def slow(network):
    """No chlorine set-up. The assumed start keeps J2 in band for most of two days, and the supply never does."""
    return network("[OPTIONS]\nQUALITY AGE", **{"J1 J2 1000": "J1 J2 49000", "R 50": "R 90"})


@pytest.mark.slow
def test_an_assumed_start_is_run_until_it_no_longer_matters(slow):
    result = wqopt.run(wqopt.Study(network=slow, boosters="J1", controller={"interval": "1 h", "horizon": "6 h"}))
    summary = result.summary
    assert summary["counted_from_hour"] > 24 * DAYS_FROM_J1_TO_J2 > 96
    assert summary["undosed_in_band_percent"] == pytest.approx(50)
    assert summary["settled"]
    assert summary["hours"] - summary["counted_from_hour"] == 24 * summary["settled_days"] == 48


def test_a_duration_that_is_too_short_is_said_to_be_and_is_not_green(slow, cli):
    status, printed = cli("run", slow, "--booster", "J1", "--hours", 24, "--formulation", "none", "--out", "out")
    assert (status, wqopt.Result.load("out").summary["in_band_percent"]) == (0, 100)
    assert "24 h is too short" in printed
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "Not settled" in page.partition('class="verdict mixed"')[2].partition("</p>")[0]


def test_siting_and_a_new_study_settle_too(slow, cli):
    assert cli("init", slow, "--out", "new.toml")[0] == 0
    sites = wqopt.site("new.toml", 1)
    assert sites.table["in_band_percent"].tolist() == pytest.approx([50, 100])
    assert sites.warnings == []
    assert "Not settled" in wqopt.site(wqopt.Study(network=slow, duration="24 h"), 1).warnings[0]


@pytest.mark.slow
def test_after_a_quick_warm_up_the_counted_days_are_those_of_a_full_run(pumped, tmp_path):
    changes = {"duration": "4 days", "warm_up": "2 days", "controller.interval": "1 h"}
    result = wqopt.run(wqopt.Study(network=pumped(), boosters="B").updated(changes), out=tmp_path / "out")
    quality, demand = epanet(pumped(), 96, result.doses)
    assert result.summary["in_band_percent"] == pytest.approx(in_band_percent(quality, demand, 3 * 86_400), abs=0.3)
    assert abs(result.concentrations - quality).loc[3 * 86_400 :].mean().max() < 0.003
    assert result.summary["new_forecasts"] == 0
    assert result.summary["settled_kg_per_day"] == pytest.approx(result.mass_mg.loc[3 * 86_400 :].sum().sum() / 1e6)


@pytest.mark.slow
def test_a_start_that_never_fades_ends_at_the_cap(slow):
    study = wqopt.Study(network=slow, boosters="J1", chlorine={"bulk_per_day": 0}, record_every="1 h")
    slow.write_text(slow.read_text().replace("J2 0 10", "J2 0 0.5").replace("J1 0 10", "J1 0 0.5"))
    result = wqopt.run(study.updated({"baselines.schedule": {"J1": [0] * 24}, "plant.step": "1 h"}), "schedule")
    assert result.summary["counted_from_hour"] == 30 * 24
    assert "still matter after 30 days" in repr(result)


def test_timers_that_run_out_are_pointed_out(plain, network):
    study = plain.updated({"network": network("[CONTROLS]\nLINK P2 OPEN AT TIME 5"), "duration": "26 h"})
    assert "Such controls do not repeat" in " ".join(wqopt.simulate(study).summary["assumptions"])


def test_days_after_the_network_has_run_dry_are_not_taken_for_settled(network):
    tank_fed = {"[RESERVOIRS]\nR 50": "[TANKS]\nR 50 5 0 6 30 0", "Chlorine mg/L": "AGE"}
    study = wqopt.Study(network=network(**tank_fed), boosters="J1", controller={"interval": "1 h"})
    summary = wqopt.run(study, "none").summary
    assert (summary["hours"], summary["settled"]) == (48, False)
    longer = wqopt.simulate(study.updated({"duration": "96 h"}))
    assert longer.nodes["delivered_m3"].sum() == pytest.approx(3.1416 * 15**2 * 5 - 0.02 * 86_400, rel=0.01)
