import json
import shutil
import subprocess
import sys
import time

import pandas as pd
import psutil
import pytest
from conftest import DATA

import wqopt

MEASURES = ["in_band_percent", "kg_per_day", "mean_violation_mg_per_l", "highest_mg_per_l", "failed_decisions"]
MISBEHAVING = """
import os, time, wqopt
class Crashing(wqopt.Policy):
    def decide(self, observation):
        os.abort()
class Hanging(wqopt.Policy):
    def decide(self, observation):
        time.sleep(600)
class Misnaming(wqopt.Policy):
    def decide(self, observation):
        return {"J9": 1}
"""


@pytest.fixture
def folder(tmp_path):
    """A copy of the sample experiment, with the folder `stored` that it wrote in format 1."""
    shutil.copytree(DATA / "inputs", tmp_path / "inputs")
    return shutil.copytree(DATA / "experiments", tmp_path / "experiments")


@pytest.fixture
def jobs(monkeypatch):
    """The labels of the runs that are started. Each ends at once, as timed out."""
    started = []

    def run_job(job, _):
        started.append(job.label)
        return job.row | {"status": "timed-out", "reason": "", "hardware": "", "versions": ""}

    monkeypatch.setattr("wqopt.analyses.harness.pool.run_job", run_job)
    return started


def edited(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    return path


def written(folder, text):
    (folder / "mine.toml").write_text(f'networks = ["town.toml"]\n{text}', encoding="utf-8")
    return folder / "mine.toml"


def summary_of_run(cli, folder, row, *flags):
    out = folder / f"run-{row.variant}"
    assert cli("run", folder / "town.toml", "--disturb", row.seed, "--out", out, *flags)[0] == 0
    return json.loads((out / "summary.json").read_text())


@pytest.mark.slow
def test_each_row_equals_the_run_command_on_that_seed(cli, folder):
    status, printed = cli("experiment", edited(folder / "experiment.toml", "[1, 2]", "[2]"), "--out", "out")
    assert status == 0
    assert "Chlorine ratio" in printed
    mpc, feedback, setpoints = pd.read_csv("out/runs.csv").itertuples()
    level = json.loads(setpoints.settings)["baselines.setpoints_mg_per_l"]["J1"]
    for row, flags in [
        (mpc, []),
        (feedback, ["--formulation", f"{folder / 'feedback.py'}:Feedback"]),
        (setpoints, ["--formulation", "setpoints", "--set", f"baselines.setpoints_mg_per_l.J1={level}"]),
    ]:
        summary = summary_of_run(cli, folder, row, *flags)
        assert row.status == "done"
        assert [getattr(row, key) for key in MEASURES] == pytest.approx([summary[key] for key in MEASURES], rel=1e-9)
        assert row.kg_per_day > 0.05


@pytest.mark.slow
def test_a_row_from_a_dask_cluster_equals_the_run_command(cli, folder):
    from distributed import LocalCluster

    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        path = written(folder, "seeds = [3]\n[variants.mpc]")
        (row,) = wqopt.experiment(path, scheduler=cluster.scheduler_address).runs.itertuples()
        assert cluster.scheduler.n_tasks == 1
    summary = summary_of_run(cli, folder, row)
    assert [getattr(row, key) for key in MEASURES] == pytest.approx([summary[key] for key in MEASURES], rel=1e-9)


@pytest.mark.slow
def test_a_killed_experiment_resumes_without_repeating_a_run(folder):
    path, out = written(folder, "seeds = [1, 2, 3]\n[variants.mpc]"), folder / "out"
    with subprocess.Popen([sys.executable, "-m", "wqopt", "experiment", path, "--out", out]) as command:
        while not ((out / "runs.csv").exists() and (workers := psutil.Process(command.pid).children())):
            assert command.poll() is None
            time.sleep(0.05)
        command.kill()
    assert psutil.wait_procs(workers, timeout=120)[1] == [] or {w.status() for w in workers} == {psutil.STATUS_ZOMBIE}
    before, steps = pd.read_csv(out / "runs.csv"), []
    after = wqopt.experiment(path, out=out, progress=steps.append).runs
    assert len(steps) == 3 - len(before) > 0
    assert list(after["run_s"][: len(before)]) == pytest.approx(list(before["run_s"]))
    assert list(after["status"]) == ["done"] * 3


@pytest.mark.slow
def test_a_crash_a_hang_and_a_bad_answer_are_rows_with_reasons(folder):
    (folder / "bad.py").write_text(MISBEHAVING)
    names = ["Crashing", "Hanging", "Misnaming"]
    variants = "".join(f'[variants.{name}]\ncontroller.formulation = "bad.py:{name}"\n' for name in names)
    outcome = wqopt.experiment(written(folder, f'workers = 2\ntime_limit = "40 s"\n{variants}'), out=folder / "out")
    assert list(outcome.runs["status"]) == ["crashed", "timed-out", "refused"]
    assert "'J9' is not one of the study's boosters" in outcome.warnings[2]
    assert list(outcome.shown()["Done"]) == ["0 of 1"] * 3


def test_the_stored_folder_of_format_1_resumes_and_is_written_in_every_form(folder, jobs):
    stored = pd.read_csv(folder / "stored" / "runs.csv")
    for view in (folder / "stored").glob("summary.*"):
        view.unlink()
    outcome = wqopt.experiment(folder / "experiment.toml", out=folder / "stored")
    assert jobs == []
    assert list(outcome.runs["kg_per_day"]) == pytest.approx(list(stored["kg_per_day"]))
    assert "| town.toml | feedback |" in (folder / "stored" / "summary.md").read_text(encoding="utf-8")
    assert r"\toprule" in (folder / "stored" / "summary.tex").read_text(encoding="utf-8")
    assert (folder / "stored" / "summary.png").stat().st_size > 10_000
    assert list(pd.read_csv(folder / "stored" / "summary.csv")["chlorine_ratio_pairs"]) == [2, 2, 0]


@pytest.mark.parametrize(
    ("file", "old", "new", "expected"),
    [
        ("experiment.toml", "[1, 2]", "[1, 2, 3]", ["mpc, seed 3", "feedback, seed 3", "setpoints, seed 3"]),
        ("experiment.toml", "variants.mpc", "variants.renamed", []),
        ("town.toml", "0.15", "0.1", [f"{v}, seed {s}" for v in ("mpc", "feedback", "setpoints") for s in (1, 2)]),
        ("feedback.py", "0.5", "0.4", ["feedback, seed 1", "feedback, seed 2"]),
        ("town.toml", 'horizon = "6', 'horizon = "5', [f"{v}, seed {s}" for v in ("mpc", "feedback") for s in (1, 2)]),
    ],
)
def test_after_an_edit_only_the_runs_that_it_can_change_are_made(file, old, new, expected, folder, jobs):
    edited(folder / file, old, new)
    wqopt.experiment(folder / "experiment.toml", out=folder / "stored")
    assert sorted(jobs) == sorted(f"town.toml, {label}" for label in expected)


def test_a_run_that_timed_out_is_made_again_only_with_more_time(folder, jobs):
    for limit in ("1 min", "1 min", "2 min"):
        wqopt.experiment(written(folder, f'time_limit = "{limit}"\n[variants.mpc]'), out=folder / "out")
    assert len(jobs) == 2


def test_only_the_rivals_are_reused_from_another_folder(folder, jobs):
    runs = wqopt.experiment(folder / "experiment.toml", out=folder / "new", reuse=folder / "stored").runs
    assert len(jobs) == 4
    assert set(runs[runs["status"] == "done"]["variant"]) == {"setpoints"}


def test_a_folder_of_other_results_is_left_alone(folder, jobs):
    edited(shutil.copy(folder / "town.toml", folder / "city.toml"), "0.15", "0.1")
    edited(folder / "experiment.toml", "town.toml", "city.toml")
    (folder / "mine").mkdir()
    (folder / "mine" / "summary.md").write_text("My notes")
    for out in ("stored", "mine"):
        with pytest.raises(wqopt.InputError, match="other measurements"):
            wqopt.experiment(folder / "experiment.toml", out=folder / out)
    assert (folder / "mine" / "summary.md").read_text() == "My notes"


def test_labels_stay_text_in_every_file(folder, jobs):
    path = edited(folder / "experiment.toml", "variants.mpc", """variants.'=1+1 | <b> $x_ & 5%'""")
    outcome = wqopt.experiment(path, out=folder / "stored")
    for table in ("runs.csv", "summary.csv"):
        assert ",'=1+1 |" in (folder / "stored" / table).read_text(encoding="utf-8")
    assert r"=1+1 \| \<b>" in outcome.to_markdown()
    assert r"=1+1 \textbar{} \textless{}b\textgreater{} \$x\_ \& 5\%" in outcome.to_latex()
    assert "&lt;b&gt;" in outcome._repr_html_()


def test_a_variant_on_another_plant_is_pointed_out(folder, jobs):
    variants = (
        "[variants.usual]\n[variants.short]\ncontroller.block = '2 h'\n[variants.warm]\nchlorine.bulk_per_day = -4"
    )
    (note,) = wqopt.experiment(written(folder, variants)).notes
    assert note.startswith("“warm” has another plant")


def test_a_label_that_names_a_baseline_without_running_it_is_pointed_out(folder, jobs):
    (note,) = wqopt.experiment(written(folder, "[variants.mpc]\n[variants.setpoints]")).notes
    assert "are the same study" in note


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "variants: this key is required"),
        ("seed = [1]\n[variants.a]", "seed: unknown key.*seeds"),
        ("seeds = [1, 1]\n[variants.a]", "seeds: 1 is listed twice"),
        ("seeds = 2\n[variants.a]", "seeds: must be a list"),
        ("[variants.a]\nseeds = [1]", "seeds: this key belongs at the top"),
        ("[variants.a]\ncontroller.formulation = 'feedback.py'", "Name its class too"),
        ("format = 2\n[variants.a]", "needs a newer wqopt"),
        ("reference = 'mcp'\n[variants.mpc]", "reference: 'mcp' is not one of the variants"),
        ("[groups]\nall = ['twon.toml']\n[variants.a]", "groups.all: 'twon.toml' is not one of the networks"),
        ("[variants.a]\n[variants.b]\ncontroller.horizn = '6 h'", "'b' on town.toml: controller.horizn: unknown key"),
        ("[variants.a]\n[variants.b]\ncontroller.formulation = 'qp'", "'b' on town.toml: There is no formulation"),
        ("[variants.a]\n[variants.b]\ncontroller.formulation = 'gone.py:A'", "'b' on town.toml: .*gone.py"),
        ("[variants.a]\n[variants.b]\nboosters = ['J9']", "'b' on town.toml: boosters: .*J9"),
        ("[variants.a]\n[variants.b]\nsolver.name = 'nothing'", "'b' on town.toml: .*nothing"),
        ("[variants.a]\n[variants.b]\nplant.stuck_sensors = {J2 = 1}", "'b' on town.toml: plant.stuck_sensors"),
        ("seeds = [1]\n[variants.a]\nplant.seed = 4", "plant.seed is set by `seeds`"),
    ],
)
def test_a_bad_file_is_refused_before_any_run_starts(text, message, folder, jobs):
    with pytest.raises(wqopt.InputError, match=f"(?s)mine.toml: .*{message}"):
        wqopt.experiment(written(folder, text), out=folder / "out")
    assert jobs == []
    assert not (folder / "out").exists()
