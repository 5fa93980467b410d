import base64
import csv
import shutil

import pandas as pd
import pytest
from conftest import DATA

import wqopt

TABLES = ("doses", "mass_mg", "concentrations", "pipes", "ranges", "nodes", "links")


def assert_same(loaded, result):
    assert loaded.summary == result.summary
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(result, name), rtol=1e-7, check_column_type=False)


def test_a_saved_result_loads_whole_and_its_study_reruns_it(plain, tmp_path):
    result = wqopt.run(plain.updated({"controller.pipes": ["P2"], "plant.demand_error": 0.1}), out=tmp_path / "out")
    shutil.move(tmp_path / "out", tmp_path / "moved")
    assert_same(wqopt.Result.load(tmp_path / "moved"), result)
    pd.testing.assert_frame_equal(wqopt.run(tmp_path / "moved" / "study.toml").doses, result.doses)


def test_a_simulation_loads_whole(plain, tmp_path):
    result = wqopt.simulate(plain, out=tmp_path)
    assert_same(wqopt.Result.load(tmp_path), result)


@pytest.mark.parametrize(("first", "second"), [("=1+1", "<b>x"), ("@a$b_$", "'=x"), ("010", "NA"), ("-a,b", "time_s")])
def test_ids_stay_text_in_files_and_pages(first, second, network, tmp_path):
    study = wqopt.Study(
        network=network(J1=first, J2=second), boosters=[first, second], duration="2 h", title="<script>x"
    )
    result = wqopt.run(study.updated({"chlorine.supply_mg_per_l": 0, "dosing.max_dose": 0.01}), out=tmp_path / "out")
    assert_same(wqopt.Result.load(tmp_path / "out"), result)
    for path in (tmp_path / "out").glob("*.csv"):
        cells = [cell for row in csv.reader(path.read_text().splitlines()) for cell in row]
        assert not [cell for cell in cells if cell.startswith(("=", "@", "+", "-a"))]
    for page in ((tmp_path / "out" / "report.html").read_text(encoding="utf-8"), result._repr_html_()):
        assert "<b>" not in page
        assert "<script>" not in page
        assert "&lt;script&gt;x" in page


def test_an_earlier_result_is_replaced_only_when_asked(plain, tmp_path):
    first = wqopt.run(plain, out=tmp_path)
    (tmp_path / "mine.txt").write_text("notes")
    with pytest.raises(wqopt.InputError, match=r"already holds a result.*--overwrite"):
        wqopt.simulate(plain, out=tmp_path)
    assert_same(wqopt.Result.load(tmp_path), first)
    wqopt.simulate(plain, out=tmp_path, overwrite=True)
    assert (tmp_path / "mine.txt").read_text() == "notes"
    assert not (tmp_path / "doses.csv").exists()


def test_notes_inside_an_earlier_comparison_survive_overwriting(plain, tmp_path):
    wqopt.compare(plain, ["none"], out=tmp_path)
    assert wqopt.compare(plain, ["none"], out=tmp_path, overwrite=True).folder == tmp_path
    (tmp_path / "1-none" / "notes.txt").write_text("mine")
    assert wqopt.compare(plain, ["none"], out=tmp_path, overwrite=True).folder == tmp_path / "results"
    assert (tmp_path / "1-none" / "notes.txt").read_text() == "mine"


def test_a_users_own_files_are_never_replaced(plain, tmp_path):
    (tmp_path / "study.toml").write_text("mine")
    assert wqopt.run(plain, out=tmp_path, overwrite=True).folder == tmp_path / "results"
    assert (tmp_path / "study.toml").read_text() == "mine"


@pytest.mark.parametrize("name", ["doses.csv", "concentrations.csv", "summary.json"])
def test_a_damaged_result_is_refused(name, tmp_path):
    shutil.copytree(DATA / "format-1" / "result", tmp_path / "r")
    (tmp_path / "r" / name).write_bytes((tmp_path / "r" / name).read_bytes()[:150])
    with pytest.raises(wqopt.InputError, match="damaged"):
        wqopt.Result.load(tmp_path / "r")


@pytest.mark.parametrize(
    ("extra", "maker"),
    [
        ("schedule.inp", "wqopt.analyses.result.write_schedule"),
        ("plot.png", "wqopt.Result.plot"),
        ("report.html", "wqopt.reports.pages.run_report"),
    ],
)
def test_an_extra_that_fails_is_reported_and_loses_nothing_else(extra, maker, plain, tmp_path, monkeypatch):
    def fail(*_):
        assert wqopt.Result.load(tmp_path).summary["hours"] == 6  # the core is already safe
        raise RuntimeError("no font")

    monkeypatch.setattr(maker, fail)
    result = wqopt.run(plain, out=tmp_path)
    assert result.summary["warnings"] == [f"{extra} could not be made: RuntimeError: no font"]
    assert_same(wqopt.Result.load(tmp_path), result)
    assert {"schedule.inp", "plot.png", "report.html"} - {path.name for path in tmp_path.iterdir()} == {extra}


def test_the_report_shows_the_plot_that_was_saved(plain, tmp_path):
    wqopt.run(plain, out=tmp_path)
    plotted = base64.b64encode((tmp_path / "plot.png").read_bytes()).decode()
    assert plotted in (tmp_path / "report.html").read_text("utf-8")


def test_a_users_own_file_is_not_replaced_by_an_extra(plain, tmp_path):
    (tmp_path / "report.html").write_text("mine")
    assert wqopt.run(plain, out=tmp_path).folder == tmp_path / "results"
    assert (tmp_path / "report.html").read_text() == "mine"
