import pytest
from conftest import ROOT

import wqopt
from wqopt.analyses.experiments.keys import key_of
from wqopt.analyses.experiments.plan import read_plan
from wqopt.analyses.experiments.rival import is_rival
from wqopt.analyses.harness.store import rows_in

RIVALS = ROOT / "benchmarks" / "rivals"


def test_the_test_set_is_apart_from_all_that_defaults_are_chosen_on():
    suite, subset = read_plan("suite").design, read_plan("suite-tuning").design
    tuning, test = set(suite.groups["tuning set"]), set(suite.groups["test set"])
    assert tuning == set(subset.networks) == {f"suite/{name}" for name in ("net1", "net2", "net3", "l-town", "ky3")}
    assert test == set(suite.networks) - tuning
    assert len(test) >= 6
    assert subset.variants == suite.variants


def test_every_rival_of_the_suite_is_stored_and_every_plant_falls_short_without_dosing():
    stored = rows_in(RIVALS)
    assert {key_of(run.study) for run in read_plan("suite").runs if is_rival(run.study)} == set(stored)
    assert all(row["undosed_in_band_percent"] < row["target_percent"] - 2 for row in stored.values())


@pytest.mark.slow
def test_the_stored_rivals_are_what_is_measured_today(tmp_path):
    (tmp_path / "net2.toml").write_text(
        'networks = "suite/net2"\nseeds = [1]\nworkers = 2\n'
        '[variants.a]\ncontroller.formulation = "setpoints"\n'
        '[variants.b]\ncontroller.formulation = "schedule"\nbaselines.hindsight = true\n'
    )
    stored = rows_in(RIVALS)
    for row in wqopt.experiment(tmp_path / "net2.toml").runs.itertuples():
        assert row.in_band_percent == pytest.approx(stored[row.cell]["in_band_percent"], abs=0.1)
        assert row.kg_per_day == pytest.approx(stored[row.cell]["kg_per_day"], rel=0.02)
