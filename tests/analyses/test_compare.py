import pandas as pd
import pytest
from oracle import EN, epanet, in_band_percent

import wqopt
from wqopt.network import loading


def test_a_comparison_reads_its_network_once_and_gives_what_separate_runs_do(plain, monkeypatch, tmp_path):
    study = plain.updated({"chlorine.initial_mg_per_l": 0.6, "baselines.same_share": False})
    names = ["condensed-qp", "constant"]
    apart, reads, read = [wqopt.run(study, name) for name in names], [], loading.read_network
    monkeypatch.setattr(loading, "read_network", lambda file: reads.append(file.name) or read(file))
    together = wqopt.compare(study, names, out=tmp_path).results.values()
    assert reads == ["plain.inp"]
    for ours, theirs in zip(together, apart, strict=True):
        pd.testing.assert_frame_equal(ours.ranges, theirs.ranges)


def test_an_interrupted_comparison_counts_the_undosed_plant_over_the_same_hours(plain):
    def interrupt(share):
        if share >= 0.75:
            raise KeyboardInterrupt

    study = plain.updated({"chlorine.initial_mg_per_l": 0.6})
    with pytest.raises(KeyboardInterrupt) as stop:
        wqopt.compare(study, ["constant", "none"], progress=interrupt)
    whole, cut = (result.summary for result in stop.value.partial.results.values())
    assert cut["hours"] == 3
    assert cut["undosed_in_band_percent"] == cut["in_band_percent"] > whole["undosed_in_band_percent"]


@pytest.fixture(scope="module")
def fair(tmp_path_factory):
    changes = {"duration": "48 h", "controller.interval": "1 h", "objective.target_in_band_percent": 90}
    study = wqopt.Study.load("net1").updated(changes | {"chemical.price_usd_per_kg": 2})
    names = ["constant", "condensed-qp", "analytical-law", "setpoints", "schedule"]
    return wqopt.compare(study, names, out=tmp_path_factory.mktemp("fair"))


@pytest.mark.slow
def test_every_rival_keeps_the_controllers_share_and_the_plan_needs_least(fair):
    table = fair.table
    assert table["in_band_percent"].to_numpy() == pytest.approx(table.loc["condensed-qp", "in_band_percent"], abs=0.25)
    assert table["kg_per_day"].idxmax() == "constant"
    plan = fair.curves.query("name == 'whole-run plan' and in_band_percent >= 90")
    assert plan["kg_per_day"].min() < table["kg_per_day"].min()
    assert "$ a day at $2/kg" in fair.shown()


@pytest.mark.slow
def test_the_setpoints_give_their_share_as_plain_epanet_sources(fair, tmp_path):
    result = fair.results["setpoints"]
    text = (fair.folder / "4-setpoints" / "schedule.inp").read_text()
    chlorine = text[text.index("[QUALITY]") : text.index("[TIMES]", text.index("[QUALITY]"))].partition("[CONTROLS]")[0]
    stock = (fair.folder / "4-setpoints" / "network.inp").read_text().replace("Global Wall", ";")
    (tmp_path / "stock.inp").write_text(stock.replace("[END]", chlorine))
    setpoints = pd.DataFrame([result.study.baselines.setpoints_mg_per_l])
    quality, demand = epanet(tmp_path / "stock.inp", 48, setpoints, EN.EN_SETPOINT)
    assert in_band_percent(quality, demand, 86_400) == pytest.approx(result.summary["in_band_percent"], abs=0.1)


@pytest.mark.slow
def test_a_saved_schedule_runs_again_and_repeats_each_day(fair):
    doses = wqopt.run(fair.folder / "5-schedule" / "study.toml").doses.to_numpy()
    assert doses == pytest.approx(fair.results["schedule"].doses.to_numpy())
    assert doses[:96] == pytest.approx(doses[96:])
    assert doses.std(axis=0).max() > 0.05


def test_on_steady_flows_setpoints_are_said_to_be_as_good_and_no_dollars_are_shown(plain):
    comparison = wqopt.compare(plain.updated({"duration": "30 h"}), ["condensed-qp", "setpoints"])
    assert "setpoint for each booster is as good" in comparison.findings[1]
    assert "$" not in repr(comparison)


def test_a_level_that_the_study_gives_is_kept_and_marked(plain):
    comparison = wqopt.compare(plain.updated({"baselines.setpoint_mg_per_l": 0.9}), ["condensed-qp", "setpoint"])
    assert comparison.results["setpoint"].concentrations["J1"].iloc[-1] == pytest.approx(0.9, abs=1e-3)
    assert list(comparison.shown()["Remark"]) == ["", "as given"]
