import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import wqopt


def test_a_run_leaves_nothing_but_its_results(cli):
    status, printed = cli(
        "run", "net1", "--hours", 2, "--booster", "22", "--set", "dosing.kind=mass", "--set", "title=[b]x"
    )
    assert status == 0
    assert "[b]x" in printed
    assert "Taps no booster reaches" in printed
    assert os.listdir() == ["results"]
    (folder,) = Path("results").iterdir()
    doses = pd.read_csv(folder / "doses.csv")
    assert list(doses.columns) == ["time_s", "booster", "setting", "unit", "mass_mg"]
    assert doses.loc[7, ["time_s", "booster", "unit"]].tolist() == [6300, 22, "mg/min"]
    assert json.loads((folder / "summary.json").read_text())["format"] == 1


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("run missing.inp --booster 1", "There is no file"),
        ("run nett1", "nearest is 'net1'"),
        ("run net1 --booster 211", "no node '211'. The nearest is '21'"),
        ("run net1 --booster 11 --booster 11", "twice"),
        ("run net1 --sensor x", "sensors: Net1.inp has no node 'x'"),
        ("run wntr:Net1", "no boosters"),
        ("run net1 --hours -1", "--hours"),
        ("run net1 --hours nan", "--hours"),
        ("run net1 --set band.lowr_mg_per_l=1", "nearest is 'lower_mg_per_l'"),
        ("run net1 --set nothing", "KEY=VALUE"),
        ("run net1 --formulation condensed", "nearest is 'condensed-qp'"),
        ("run net1 --solver nonesuch", "These can: direct with"),
        ("run net1 --backend gams", "'direct', 'cvxpy' or 'pyomo'"),
        ("run net1 --plant wntr:Net3", "no node '11'"),
        ("run net1 --set controller.prediction=frozen", "lax-wendroff"),
        ("simulate net1 --step 0", "--step"),
        ("compare net1 --formulation none --formulation rules", "baselines.rules"),
        ("site net1 --count 12", "between 1 and the number of candidates, 11"),
        ("sweep missing.toml", "There is no file"),
    ],
)
def test_bad_input_gives_one_message_and_status_2(cli, arguments, said):
    status, printed = cli(*arguments.split())
    assert (status, printed.count("Error")) == (2, 1)
    assert said in printed
    assert os.listdir() == []


def test_a_new_study_runs_as_written_and_with_every_key_uncommented(cli, network):
    assert cli("init", network(), "--out", "s.toml")[0] == 0
    assert cli("run", "s.toml", "--hours", 1)[0] == 0
    assert cli("init", network(), "--out", "s.toml")[0] == 2
    Path("all.toml").write_text(
        re.sub(r"^# (\w+ = )", r"\1", Path("s.toml").read_text(encoding="utf-8"), flags=re.M), "utf-8"
    )
    assert wqopt.Study.load("all.toml").objective.shortfall == wqopt.Study.load("s.toml").objective.shortfall
    assert wqopt.Study.load("all.toml").solver.name == "daqp"


def test_list_shows_studies_formulations_and_solvers(cli):
    status, printed = cli("list")
    assert status == 0
    assert all(word in printed for word in ("three-node", "robust-qp", "pyomo: highs", "setpoint"))


@pytest.mark.slow
def test_compare_writes_a_table_a_report_and_each_run(cli):
    assert cli("compare", "net1", "--hours", 3, "--out", "c")[0] == 0
    table = pd.read_csv("c/comparison.csv", index_col="formulation")
    assert table.loc["analytical-law", "kg_per_day"] == pytest.approx(
        table.loc["unconstrained-qp", "kg_per_day"], rel=1e-4
    )
    assert wqopt.Result.load("c/6-none").summary["kg_per_day"] == 0
    assert 'href="6-none/report.html"' in Path("c/report.html").read_text(encoding="utf-8")


def test_from_a_read_only_folder_results_go_elsewhere_with_a_note(cli, monkeypatch, tmp_path_factory):
    monkeypatch.setattr("os.access", lambda path, mode: path != ".")  # permissions do not bind the superuser
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path_factory.mktemp("elsewhere")))
    status, printed = cli("simulate", "net1", "--hours", 1)
    assert (status, os.listdir()) == (0, [])
    assert "read-only" in printed


def test_help_imports_nothing_heavy():
    ended = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "wqopt", "--help"], capture_output=True, text=True
    )
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in ended.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"cvxpy", "pyomo", "wntr", "numba", "matplotlib", "numpy", "pandas"}


def test_one_flag_disturbs_the_plant_and_the_saved_study_repeats_the_run(cli, pumped):
    status, _ = cli("run", pumped(), "--booster", "B", "--disturb", 3, "--hours", 12, "--out", "out")
    assert status == 0
    first = wqopt.Result.load("out")
    assert first.summary["new_forecasts"] > 0
    assert first.summary["schedule_error_percent"] < 2
    assert "lasting errors" in Path("out/report.html").read_text(encoding="utf-8")
    assert wqopt.run("out/study.toml").doses.to_numpy() == pytest.approx(first.doses.to_numpy(), abs=1e-9)
