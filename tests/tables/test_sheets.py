"""Each file in data/sheets is laid out as a laboratory or a historian would, and holds the data of a clean one."""

import json

import numpy as np
import pandas as pd
import pytest
import wntr
from conftest import DATA

import wqopt
from wqopt.analyses.calibration.bottle_sheet import read_bottle
from wqopt.analyses.calibration.samples import Samples
from wqopt.network.loading import model_network

SHEETS = DATA / "sheets"
TOWN = wqopt.Study.load(SHEETS / "town.toml")
TAGS = {"AIT6": {"chlorine": "6"}, "AIT12": {"chlorine": "12"}}
MSX = "--formulation", "constant", "--hours", 24, "--set", "plant.msx_chlorine=CL2", "--booster", 5, "--out", "out"


@pytest.fixture(scope="module")
def samples():
    network = model_network(TOWN)
    return lambda path, **settings: Samples(
        path, TOWN.updated({f"calibration.{k}": v for k, v in settings.items()}), network
    )


def plainly(name):
    """A clean file, by pandas alone."""
    table = pd.read_csv(SHEETS / name, dtype=str)
    seconds = (pd.to_datetime(table["time"]) - pd.Timestamp("2026-06-15")).dt.total_seconds()
    levels = table["chlorine"].str.lstrip("<").astype(float)
    return sorted(map(list, zip(table["node"], seconds, levels, table["chlorine"].str.startswith("<"), strict=True)))


def rows_of(read):
    return sorted(read.table.round(9).to_numpy().tolist())


@pytest.mark.parametrize(
    ("name", "left_out", "warned"),
    [
        *((name, {}, "") for name in ("other-column", "total-beside-free", "line-break-in-comment", "received-date")),
        *((name, {}, "") for name in ("row-counter", "site-and-node", "tags-among-nodes", "qualifier-column")),
        ("mixed-analytes", {"of other substances": 24}, ""),
        ("missing-time", {"with a date but no time of day": 2}, ""),
        ("midnight-for-no-time", {"at exactly midnight": 2}, "midnight"),
        ("monochloramine", {}, "chloramine, which is not free chlorine"),
    ],
)
def test_a_laboratorys_sheet_gives_the_clean_samples_and_accounts_for_its_rows(samples, name, left_out, warned):
    read = samples(SHEETS / f"{name}.csv")
    assert rows_of(read) == plainly("clean-below.csv" if name == "qualifier-column" else "clean.csv")
    (account,) = read.accounts
    assert (account.rows, account.used, account.left_out) == (len(pd.read_csv(SHEETS / f"{name}.csv")), 12, left_out)
    assert [warned in line for line in read.warnings] == [True] * bool(warned)


def test_the_command_says_what_it_read_and_finds_the_true_decay(cli):
    status, printed = cli("calibrate", SHEETS / "town.toml", "--samples", SHEETS / "mixed-analytes.csv", "--out", "fit")
    said = " ".join(printed.split())
    assert status == 0
    assert "'Result' as free chlorine in mg/L" in said
    assert "Rows used: 12 of 36. Left out: 24 of other substances." in said
    assert pd.read_json("fit/summary.json", typ="series")["bulk_per_day"] == pytest.approx(-0.8, abs=0.01)


ROW = "2026-06-17 08:30"


@pytest.mark.parametrize(
    ("text", "shown", "settings"),
    [
        (
            f"Site,Time,Chlorine in,Chlorine out\n2,{ROW},9,1\n",
            'value = "Chlorine out"',
            {"columns.value": "chlorine out"},
        ),
        (f"Site,Time,X\n2,{ROW},1\n", 'value = "X"', {"columns.value": "X"}),
        (f"Site,Location,Time,Cl2\n2,3,{ROW},1\n", 'node = "Site"', {"columns.node": "Site"}),
        (f"ID,Time,Cl2\n2,{ROW},1\n3,{ROW},\n", 'node = "ID"', {"columns.node": "ID"}),
        (f"Site,Date analysed,Cl2\n2,{ROW},1\n", 'time = "Date analysed"', {"columns.time": "Date analysed"}),
        (f"Site,Start,End,Cl2\n2,{ROW},2026-06-18 09:00,1\n", 'time = "Start"', {"columns.time": "Start"}),
        (f"ID,Site,Time,Cl2\n1,Fire Hall,{ROW},1\n", '[calibration.sites]\n"Fire Hall" =', {"sites": {"Fire Hall": 2}}),
        (f"Site,Time,Cl2\n2,{ROW},1000\n", "Put the unit in the heading", {"columns.unit": "µg/L"}),
    ],
)
def test_what_is_ambiguous_is_refused_with_the_lines_that_settle_it(samples, tmp_path, text, shown, settings):
    (tmp_path / "s.csv").write_text(text)
    with pytest.raises(wqopt.InputError) as refused:
        samples(tmp_path / "s.csv")
    assert shown in str(refused.value)
    assert rows_of(samples(tmp_path / "s.csv", **settings)) == [["2", 56.5 * 3600, 1, False]]


@pytest.mark.parametrize(
    ("heading", "marked", "plain"),
    [
        ("Flag", "U", ""),
        ("Remark", "not detected", "clear"),
        ("Detected", "N", "Y"),
        ("Censored", "TRUE", "FALSE"),
        ("X", "<", "="),
    ],
)
def test_a_non_detect_is_marked_by_a_sign_or_a_word(samples, tmp_path, heading, marked, plain):
    (tmp_path / "s.csv").write_text(f"Site,Time,{heading},Cl2,By\n2,{ROW},{marked},0.1,AB\n3,{ROW},{plain},0.5,ND\n")
    assert samples(tmp_path / "s.csv").table["is_below"].tolist() == [True, False]


@pytest.mark.parametrize("text", ["Site,Time,Total Cl2\n", "Total chlorine survey\nSite,Time,Result\n"])
def test_total_chlorine_alone_is_said_not_to_be_free(samples, tmp_path, text):
    (tmp_path / "s.csv").write_text(f"{text}2,{ROW},1\n")
    assert "total chlorine, which is not free" in samples(tmp_path / "s.csv").warnings[0]


def clean_export():
    return pd.read_csv(SHEETS / "export-clean.csv", index_col="time").to_numpy()


@pytest.mark.parametrize("path", sorted(SHEETS.glob("export-*.csv")), ids=lambda path: path.stem)
def test_an_export_gives_the_clean_readings(path):
    readings = wqopt.read_readings(path, ["6", "12"], tags=TAGS, timezone="America/Chicago", start="2026-06-17 13:00")
    assert list(readings.index) == [900 * row for row in range(len(clean_export()))]
    np.testing.assert_allclose(readings, clean_export())
    read = readings.attrs["read"]
    assert read["used"] + sum(read["left_out"].values()) == sum(
        "2026" in line for line in path.read_text().splitlines()
    )


@pytest.mark.parametrize(
    "stamp",
    [
        "06/17/2026 2:15 p.m.",
        "14:15:00 06/17/2026",
        "2026-06-17-14:15:00",
        "Wed Jun 17 14:15:00 CDT 2026",
        "17-jun-2026 2:15pm",
        "2026-06-17t19:15:00z",
        "2026-06-17 12:15-07:00",
    ],
)
def test_odd_times_are_read(stamp, tmp_path):
    (tmp_path / "e.csv").write_text(f"time,6\n{stamp},1\n")
    assert list(
        wqopt.read_readings(tmp_path / "e.csv", "6", timezone="America/Chicago", start="2026-06-17 14:00").index
    ) == [900]


@pytest.mark.parametrize(
    "text",
    [
        "time,tag,value,status\n{0},A,0.5,\n{1},A,0.9,Calibrating\n",
        "time,tag,min,avg,max\n{0},A,0.1,0.5,0.9\n{1},A,,,\n",
        "time,tag,value\n{0},A.Min,0.1\n{0},A.Avg,0.5\n{1},A.Avg,\n",
        "time,tag,kind,value\n{0},A,Min,0.1\n{0},A,Mean,0.5\n{1},A,Mean,\n",
        "time,A,Status A\n{0},0.5,Measuring\n{1},0.9,Calibrating\n",
        "Exported,tag,Timestamp,value,Unit\n{1},A,{0},500,mcg/L\n{1},A,{1},,\n{1},A,9999-12-31 23:59:59,1,\n",
        "time,A_Avg,A Status\n{0},0.5,LO\n{1},0.9,Fault\n{1},,\n",
    ],
)
def test_the_mean_is_the_reading_and_a_status_that_appears_is_a_gap(text, tmp_path):
    (tmp_path / "e.csv").write_text(text.format("2026-06-17 14:00", "2026-06-17 14:15"))
    np.testing.assert_array_equal(wqopt.read_readings(tmp_path / "e.csv", "A")["A"], [0.5, np.nan])


@pytest.mark.parametrize("name", ["wide", "clock-times", "units-row", "replicates"])
def test_a_bottle_sheet_gives_the_clean_readings(name):
    table, account, _ = read_bottle(SHEETS / f"bottle-{name}.csv")
    means = table.groupby(["bottle", "hours"])["mg_per_l"].mean().reset_index()
    clean = pd.read_csv(SHEETS / "bottle-clean.csv")
    np.testing.assert_allclose(means[["hours", "mg_per_l"]], clean[["hours", "chlorine"]], atol=1e-9)
    assert len(table) == (28 if name == "replicates" else 14)
    assert account.used == account.rows == (7 if name == "wide" else 14)


@pytest.mark.slow
def test_replicates_give_the_clean_reactants():
    clean, twice = (wqopt.calibrate(TOWN, bottle=SHEETS / f"bottle-{name}.csv") for name in ("clean", "replicates"))
    assert twice.parameters["value"].to_numpy() == pytest.approx(clean.parameters["value"].to_numpy(), rel=0.02)


def test_the_option_of_a_compiler_changes_nothing():
    settings = {"msx": str(SHEETS / "plant-compiler.msx"), "msx_chlorine": "CL2"}
    plant = wqopt.Plant(wqopt.Study(network=SHEETS / "town.inp", boosters="5", plant=settings))
    assert plant.advance({"5": 0.5}, 24 * 3600).nodes[-1, 4] == pytest.approx(1.23, abs=0.02)


@pytest.mark.parametrize(
    ("network", "chemistry", "said"),
    [
        ("town", "formula", "line 14: `FORMULA CL2 HOCL + OCL`"),
        ("town", "global-last", "line 15: in MSX this GLOBAL overwrites"),
        ("overflow", "clean", "tank Tower overflows"),
    ],
)
def test_what_msx_would_do_wrongly_is_refused(cli, network, chemistry, said):
    status, printed = cli("run", SHEETS / f"{network}.inp", *MSX, "--set", f"plant.msx={SHEETS}/plant-{chemistry}.msx")
    assert (status, said in " ".join(printed.split())) == (2, True), printed


def test_a_wntr_models_own_chemistry_is_not_dropped_in_silence():
    model = wntr.network.WaterNetworkModel(str(SHEETS / "town.inp"))
    model.add_msx_model(str(SHEETS / "plant-clean.msx"))
    assert "plant.msx" in json.dumps(wqopt.simulate(wqopt.Study(network=model, duration="1 h")).summary["warnings"])


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Free Cl2,E. coli,Tech,Sample Type Code,Comment", "1,ND,CL,R,under the sink"),
        ("Cl2 (T),Cl2 (F),Status,State", "1.3,1,Approved,"),
        ("Total Chlorine,Free Chlorine (DPD Method),Cl- (mg/L)", "1.3,1,12"),
        ("Chlorine,,pH\n,,Total,Free,", "1.3,1,7.2"),
        ("Parameter,Fraction,Result", f"Chlorine,Free,1\n2,{ROW},Chlorine,Total,1.3"),
        ("Parameter,Result", f"50064 Free chlorine,1\n2,{ROW},00951 Fluoride,0.7"),
        ("Cl2,Status", f"1,Approved\n2,{ROW},3,Rejected"),
        ("Cl2 (µg/L),Sample Rcvd", '"1,000",2026-06-18 16:00'),
    ],
)
def test_what_stands_beside_the_free_chlorine_does_not_change_it(samples, tmp_path, header, row):
    (tmp_path / "s.csv").write_text(f"Site,Time,{header}\n2,{ROW},{row}\n", encoding="utf-8")
    assert rows_of(samples(tmp_path / "s.csv")) == [["2", 56.5 * 3600, 1, False]]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Date,Time", "2026-06-17,08h30"),
        ("Date,Time (hhmm)", "2026-06-17,0830"),
        ("Time,Time Zone", "2026-06-17 13:30,UTC"),
    ],
)
def test_a_time_in_several_columns_is_put_together(samples, tmp_path, header, row):
    (tmp_path / "s.csv").write_text(f"Site,{header},Cl2\n2,{row},1\n")
    assert samples(tmp_path / "s.csv").table["time_s"].tolist() == [56.5 * 3600]


def test_a_date_that_cannot_be_read_does_not_turn_the_clock_into_elapsed_hours(samples, tmp_path):
    (tmp_path / "s.csv").write_text("Site,Date,Time,Cl2\n2,17-Jun,08:30,1\n")
    with pytest.raises(wqopt.InputError, match="line 2: '17-Jun' under 'Date'"):
        samples(tmp_path / "s.csv")


def test_only_a_workbooks_sheet_of_free_chlorine_is_used(samples, tmp_path):
    with pd.ExcelWriter(tmp_path / "s.xlsx") as book:
        for name, value in (("pH", 7.4), ("Free chlorine", 1), ("Total chlorine", 1.3)):
            pd.DataFrame({"Site": [2], "Time": [ROW], "Result": [value]}).to_excel(book, sheet_name=name, index=False)
    read = samples(tmp_path / "s.xlsx")
    assert (read.table["mg_per_l"].tolist(), len(read.notes)) == ([1], 2)
