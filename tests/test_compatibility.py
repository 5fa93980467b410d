import shutil
from importlib import import_module

import pandas as pd
import pytest
from conftest import DATA

import wqopt
from wqopt.analyses.harness.grid import as_frame
from wqopt.analyses.harness.store import read_row


def test_the_stored_samples_of_format_1_still_open(tmp_path):
    stored = DATA / "format-1"
    result = wqopt.Result.load(stored / "result")
    assert result.doses.shape == (8, 1)
    assert result.mass_mg.to_numpy().sum() == pytest.approx(result.summary["total_mg"])
    assert (result.save(tmp_path) / "report.html").exists()
    assert wqopt.Study.load(stored / "result" / "study.toml").controller.horizon == 6 * 3600
    controller = wqopt.Controller.load(stored / "checkpoint.npz")
    assert controller.step("1 h")["J1"] == pytest.approx(result.doses["J1"][3600], abs=1e-3)
    assert as_frame([read_row(stored / "sweep-row.json")]).loc[0, "variables"] == 25 * 3


def test_every_public_name_resolves():
    assert all(callable(getattr(wqopt, name)) for name in wqopt.__all__)


@pytest.mark.parametrize("backend", ["direct", "cvxpy", "pyomo"])
def test_a_copy_of_the_first_releases_formulation_runs_as_a_plug_in(backend, plain, tmp_path):
    copy = shutil.copy(DATA / "format-1" / "condensed_qp.py", tmp_path / "mine.py")
    study = plain.updated({"solver.backend": backend, "duration": "2 h"})
    mine = wqopt.run(study, f"{copy}:CondensedQP")
    assert mine.summary["failed_decisions"] == 0
    assert mine.summary["kg_per_day"] > 0.1
    assert mine.doses.to_numpy() == pytest.approx(wqopt.run(study).doses.to_numpy(), abs=1e-6)


def test_what_the_first_releases_formulations_import_is_still_there():
    imported = {
        "wqopt.arrays": ["Floats", "Sparse"],
        "wqopt.modeling": ["Formulation", "Horizon", "pyomo_quadratic", "pyomo_rows"],
        "wqopt.modeling.direct": ["minimise_bounded", "minimise_free"],
        "wqopt.modeling.solvers": ["Choice"],
        "formulations.condensed_qp": ["CondensedQP"],
        "formulations.unconstrained_qp": ["cvxpy_objective"],
    }
    for module, names in imported.items():
        assert set(names) <= set(vars(import_module(module)))


def test_a_plug_in_that_only_says_it_tracks_a_reference_still_counts_as_unbounded(plain):
    class Tracker(wqopt.Formulation):
        uses_reference = True

        def direct(self, horizon, solver):
            return horizon.u_guess, 0.0

    class BoundedTracker(Tracker):
        uses_reference = uses_bounds = True

    horizon = wqopt.horizon(plain)
    assert Tracker().solve(horizon).constraints == 0
    assert BoundedTracker().solve(horizon).constraints == len(horizon.low) + len(horizon.high)


def test_the_stored_checkpoint_of_format_2_still_knows_what_it_had_learnt():
    controller = wqopt.Controller.load(DATA / "format-2" / "checkpoint.npz")
    summary = controller.summary()
    assert summary["demand_factor"] == pytest.approx(1.131, abs=1e-3)
    assert summary["decay_factor"] == pytest.approx(1.103, abs=1e-3)
    assert summary["supply_factors"] == pytest.approx({"R": 0.970}, abs=1e-3)
    assert summary["delivered_shares"] == pytest.approx({"B": 0.003, "C": 1}, abs=1e-3)
    assert summary["sensors"]["B"]["used"] == 20
    assert summary["warnings"][0].startswith("Booster B")
    doses = controller.step("5 h")
    assert doses["B"] == 0 and doses["C"] > 0.3
    assert [(alarm["id"], alarm["since_s"]) for alarm in controller.summary()["alarms"]] == [("B", 9000)]


def test_the_stored_checkpoint_of_format_3_goes_on_with_its_alarms():
    controller = wqopt.Controller.load(DATA / "format-3" / "checkpoint.npz")
    assert controller.summary()["sensors"]["D"]["fault"] == "stuck"
    controller.step(controller.time_s + 900)
    assert controller.summary()["delivered_shares"]["B"] < 0.15
    assert {(alarm["kind"], alarm["id"]) for alarm in controller.summary()["alarms"]} == {
        ("booster", "B"),
        ("sensor", "D"),
    }


@pytest.fixture
def sweeps(tmp_path, monkeypatch):
    """A copy of the folders that each release stored. Measuring any cell again fails."""
    monkeypatch.setattr("wqopt.analyses.harness.pool.run_job", lambda *_: pytest.fail("a cell was measured again"))
    shutil.copytree(DATA / "inputs", tmp_path / "inputs")
    return shutil.copytree(DATA / "sweeps", tmp_path / "sweeps")


@pytest.mark.parametrize("release", ["d68e196", "ee2c488", "stated-keys"])
def test_stored_sweep_and_scalability_folders_resume(release, sweeps):
    stored = pd.read_csv(sweeps / release / "sweep" / "sweep.csv")
    table = wqopt.sweep(sweeps / "sweep.toml", out=sweeps / release / "sweep").table
    assert list(table["solve_s"]) == pytest.approx(list(stored["solve_s"]))
    counted = wqopt.scalability(["three-node"], counts_only=True, out=sweeps / release / "scalability").table
    assert list(counted["variables"]) == [32_100, 900, 0, 900]


@pytest.mark.parametrize("release", ["d68e196", "ee2c488", "stated-keys"])
def test_a_sweep_folder_resumes_after_the_study_gains_a_key(release, sweeps, monkeypatch):
    class Later(wqopt.Study):
        new_key: float = 1.5

    monkeypatch.setattr(import_module("wqopt.analyses.harness.sweep"), "Study", Later)
    assert len(wqopt.sweep(sweeps / "sweep.toml", out=sweeps / release / "sweep").table) == 3


@pytest.mark.parametrize("release", ["d68e196", "ee2c488", "stated-keys"])
@pytest.mark.parametrize(("file", "old", "new"), [("sweep.toml", "1.5", "2.5"), ("town.toml", "0.15", "0.25")])
def test_a_sweep_folder_is_refused_for_a_study_that_its_user_changed(release, file, old, new, sweeps):
    (sweeps / file).write_text((sweeps / file).read_text().replace(old, new))
    with pytest.raises(wqopt.InputError, match="other measurements"):
        wqopt.sweep(sweeps / "sweep.toml", out=sweeps / release / "sweep")


def test_the_constant_dose_that_a_release_saved_unasked_is_still_tuned(plain, tmp_path):
    assert not wqopt.Study.load(DATA / "format-1" / "result" / "study.toml").baselines.has_constant_dose
    for study, is_given in ((plain, False), (plain.updated({"baselines.constant_dose_mg_per_l": 0.5}), True)):
        (tmp_path / "study.toml").write_text(study.to_toml())
        assert wqopt.Study.load(tmp_path / "study.toml").baselines.has_constant_dose == is_given


def test_a_table_that_was_edited_in_place_survives_an_update(plain):
    plain.solver.options["max_iter"] = 5
    assert plain.updated({"title": "Mine"}).solver.options == {"max_iter": 5}


def test_a_stored_checkpoint_with_a_target_keeps_its_count_and_goes_on_steering():
    controller = wqopt.Controller.load(DATA / "format-2" / "target.npz")
    assert controller.summary()["target"]["estimated_percent"] == pytest.approx(97.88, abs=0.01)
    assert max(controller.step(3600 * hour)["B"] for hour in range(12, 24)) > 0.1
    assert controller.summary()["failed_decisions"] == 0
