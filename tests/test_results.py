import csv
import json
import shutil
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
from conftest import DATA
from oracle import epanet, error_percent

import wqopt
from wqopt.atomic import Destination
from wqopt.harness.grid import as_frame, read_row
from wqopt.results.storage import write_summary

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


def test_the_report_leads_with_the_verdict_and_needs_no_other_file(net1_result, tmp_path):
    page = (net1_result.save(tmp_path) / "report.html").read_text(encoding="utf-8")
    body = page[page.index("<body>") :]
    assert body.index(f"{net1_result.summary['in_band_percent']:.2f}% of the delivered water") < body.index("<table>")
    assert page.count("src=") == page.count('src="data:image/png') == 2
    assert "not a certified safety system" in page


@pytest.mark.parametrize(
    ("added", "booster", "changes"),
    [
        ("", "J1", {"dosing.kind": "mass"}),
        ("[PATTERNS]\n1 1 2 0.5\n[TIMES]\nPATTERN START 1:00", "R", {}),
        ("[SOURCES]\nJ1 MASS 30 s\n[PATTERNS]\ns 1 2", "J1", {"controller.interval": "10 min"}),
        ("[SOURCES]\nJ1 SETPOINT 0.2", "J1", {}),
        ("[OPTIONS]\nQUALITY AGE", "J1", {}),
    ],
)
def test_the_schedule_reproduces_the_run_in_plain_epanet(added, booster, changes, plain, network, tmp_path):
    changes = changes | {"network": network(added), "boosters": booster, "duration": "12 h"}
    result = wqopt.run(plain.updated(changes), out=tmp_path / "out")
    assert result.summary["kg_per_day"] > 0.01
    assert error_percent(result.concentrations, epanet(tmp_path / "out" / "schedule.inp", 12)[0][["J1", "J2"]]) < 1


def test_an_earlier_result_is_replaced_only_when_asked(plain, tmp_path):
    first = wqopt.run(plain, out=tmp_path)
    (tmp_path / "mine.txt").write_text("notes")
    with pytest.raises(wqopt.InputError, match="already holds a result"):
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


@pytest.mark.parametrize("exists", [False, True])
def test_writers_that_race_for_one_folder_all_keep_their_results(exists, tmp_path):
    if exists:
        (tmp_path / "out").mkdir()

    def write(number, destination):
        with destination.staging() as folder:
            (folder / "data").write_text(str(number))
            write_summary(folder, {"number": number})
        return destination.folder

    with ThreadPoolExecutor(8) as pool:
        folders = list(pool.map(write, range(8), [Destination(tmp_path / "out") for _ in range(8)]))
    assert [json.loads((folder / "summary.json").read_text())["number"] for folder in folders] == list(range(8))
    assert [int((folder / "data").read_text()) for folder in folders] == list(range(8))


@pytest.mark.parametrize("name", ["doses.csv", "concentrations.csv", "summary.json"])
def test_a_damaged_result_is_refused(name, tmp_path):
    shutil.copytree(DATA / "format-1" / "result", tmp_path / "r")
    (tmp_path / "r" / name).write_bytes((tmp_path / "r" / name).read_bytes()[:150])
    with pytest.raises(wqopt.InputError, match="damaged"):
        wqopt.Result.load(tmp_path / "r")


def test_the_stored_samples_of_format_1_still_open(tmp_path):
    stored = DATA / "format-1"
    result = wqopt.Result.load(stored / "result")
    assert result.doses.shape == (8, 1)
    assert result.mass_mg.to_numpy().sum() == pytest.approx(result.summary["total_mg"])
    assert (result.save(tmp_path) / "report.html").exists()
    assert wqopt.Study.load(stored / "result" / "study.toml").controller.horizon == 6 * 3600
    controller = wqopt.Controller.load(stored / "checkpoint.npz")
    assert controller.step("1 h", {"J1": result.concentrations["J1"][3600]})["J1"] == pytest.approx(
        result.doses["J1"][3600], abs=1e-3
    )
    assert as_frame([read_row(stored / "sweep-row.json")]).loc[0, "variables"] == 25 * 3
