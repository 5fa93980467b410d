import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from conftest import DATA, ROOT

import wqopt

EXAMPLES = ROOT / "examples"


@pytest.mark.parametrize(
    "text",
    [
        "time,A,B\n2026-03-01 00:00,0.25,\n2026-03-01T00:15:00,1,0.5\n",
        "\ufeffExport Wasserwerk\r\n\r\nZeit;B (mg/L);pH;A [mg/l];\r\n"
        "01.03.2026 00:00;;7,1;0,25;\r\n;;;\r\n01.03.2026 00:15; 0,5 ;x;1\r\n",
        'When\t"A"\t"B"\n3/13/2026 12:00 AM\t.25\tN/A\n3/13/2026 12:15:00 AM\t1\t"0,5"\n',
        "t,A,B\n2026-03-29T01:50+01:00,0.25,-\n2026-03-29T03:05+02:00,1,0.5\n",
    ],
)
def test_readings_are_read_as_utilities_export_them(text, tmp_path):
    (tmp_path / "r.csv").write_text(text, encoding="utf-8", newline="")
    readings = wqopt.read_readings(tmp_path / "r.csv", ["A", "B"])
    assert list(readings.index) == [0, 900]
    np.testing.assert_array_equal(readings, [[0.25, np.nan], [1, 0.5]])


def read(tmp_path, text, sensors=("A",), **more):
    (tmp_path / "r.csv").write_text(text, encoding="utf-8")
    return wqopt.read_readings(tmp_path / "r.csv", sensors, **more)


@pytest.mark.parametrize("path", sorted((DATA / "readings").glob("*.csv")), ids=lambda path: path.stem)
def test_every_form_of_one_export_reads_alike(path):
    readings = wqopt.read_readings(path, ["N1", "N2"])
    assert list(readings.index) == [0, 900, 1800, 2700]
    np.testing.assert_array_equal(readings, [[0.52, 0.31], [0.49, np.nan], [np.nan, 0.29], [0.47, 0.28]])
    assert sum(readings.attrs["bad_cells"].values()) == (2 if path.stem in ("error-words", "long-with-quality") else 0)


@pytest.mark.parametrize(
    "stamp",
    [
        *("2026/3/14 13:05", "20260314T130500", "20260314130500", "14.03.26 13.05", "14/03/2026 1:05 pm"),
        *("3/14/26 1:05:00 PM", "14-Mar-26 13:05:00.000", '"March 14th, 2026 1:05PM"', "14. März 2026 13:05 Uhr"),
        *('"Sat, 14 Mar 2026 12:05:00 GMT"', "2026-03-14T12:05:00Z", "2026-03-14 14:05+02", "2026-03-14 13:05 CET"),
        *("14MAR2026:13:05:00", "46095.5451389", "1773489900", "1773489900000", "2026-03-14  13:05"),
    ],
)
def test_a_date_is_read_however_it_is_spelt(stamp, tmp_path):
    readings = read(tmp_path, f"time,A\n{stamp},1\n", start="2026-03-14 13:00", timezone="Europe/Berlin")
    assert list(readings.index) == [300]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("t;A\n2026-01-01 00:00;<0,02\n2026-01-01 00:15;> 5\n", [0.01, 5]),
        ("t;A (µg/L)\n2026-01-01 00:00;250\n2026-01-01 00:15;0,5 mg/L\n", [0.25, 0.5]),
        ("Date,Time,A\n2025-12-31,24:00,1\n2026-01-01,00:15,2\nTotal,,3\n", [1, 2]),
        ("t,A,A.Quality\n2026-01-01,1,192\n2026-01-01 00:15,2,0\n", [1, np.nan]),
        ("t,B,t,A,Status\n2026-02-02 00:00,9,2026-01-01 00:00,1,OK\n,,2026-01-01 00:15,2,Comm Fail\n", [1, np.nan]),
        (
            "Name|Wert|Einheit|Zeit\nB|9|m|01.01.2026 00:07\nA|100|ppb|01.01.2026 00:00\nA|200|ppb|01.01.2026 00:15\n",
            [0.1, 0.2],
        ),
        ("t,Runtime,Set,A,Q\n2026-01-01T00,41000,2025-01-01,1,4.5\n2026-01-01 0:15 AM,41001,2025-01-01,2,0\n", [1, 2]),
        (
            "t,Tag,Value,Status,Quality\n2026-01-01 00:00,A,4.6,HIHI,Good\n2026-01-01 00:15,A,0,Normal,Bad\n",
            [4.6, np.nan],
        ),
        ("t,Tag,Value,Questionable\n2026-01-01 00:00,A,1,False\n2026-01-01 00:15,A,0,True\n", [1, np.nan]),
        ('t,A,Unit,Data Quality\n2026-01-01 00:00,"1,250",ug/L,OK\n2026-01-01 00:15,0,ug/L,Fault\n', [1.25, np.nan]),
        ("t,tag,value,Güte\n2026-01-01 00:00,A,０.５,Good\n2026-01-01 00:15,A,9,Bad\n", [0.5, np.nan]),
        ("t,A\n2026-01-01 00:00,0.25\n2026-01-01 00:15,0.5", [0.25, 0.5]),
    ],
)
def test_values_units_and_flags_are_understood(text, values, tmp_path):
    readings = read(tmp_path, text)
    assert list(readings.index) == [0, 900]
    np.testing.assert_allclose(readings["A"], values)


@pytest.mark.parametrize("kept", range(1, 26))
def test_a_half_written_last_line_gives_no_wrong_value(kept, tmp_path):
    lines = [f"2026-01-01 00:{minute}0,0.2{minute},0.3{minute}" for minute in range(1, 5)]
    readings = read(tmp_path, "\n".join(["t,A,B", *lines[:3], lines[3][:kept]]), ["A", "B"])
    assert readings.iloc[3:].fillna(0.34).to_numpy().tolist() in ([], [[0.24, 0.34]])


@pytest.mark.parametrize("text", ["Time (UTC),A\n2026-07-01 12:00,1\n", "Time,Zone,A\n2026-07-01 13:00,+01:00,1\n"])
def test_a_zone_in_the_heading_or_a_column_outranks_the_local_one(text, tmp_path):
    assert list(read(tmp_path, text, start="2026-07-01 14:00", timezone="Europe/Berlin").index) == [0]


def test_tags_bring_telemetry_in_wqopts_units(tmp_path):
    tags = {
        "AIT": {"chlorine": "A"},
        "LIT": {"level": "T", "unit": "ft"},
        "FIT": {"flow": "P"},
        "RUN": {"is_open": "P"},
    }
    text = "t;AIT;LIT;FIT [m³/h];RUN\n2026-01-01 00:00;0,4;10;1.800;Running\n2026-01-01 00:15;0,5;20;7,2;Off\n"
    readings = read(tmp_path, text, tags=tags)
    assert list(readings) == ["A", "level T", "flow P", "is_open P"]
    np.testing.assert_allclose(readings, [[0.4, 3.048, 500, 1], [0.5, 6.096, 2, 0]])


@pytest.mark.parametrize(
    "rows", [slice(None), slice(None, None, -1), slice(0, 6), slice(0, 9), slice(9, None), slice(6, 10)]
)
def test_the_hour_that_comes_twice_is_placed_by_the_rows_order(rows, tmp_path):
    times = pd.date_range("2026-10-24 23:00", periods=16, freq="15min", tz="UTC").tz_convert("Europe/Berlin")
    lines = [f"{time:%Y-%m-%d %H:%M},{number}\n" for number, time in enumerate(times)][rows]
    readings = read(tmp_path, "".join(["t,A\n", *lines]), start=times[0], timezone="Europe/Berlin")
    assert list(readings.index / 900) == list(readings["A"])
    assert len(readings) == len(lines)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("t;A\n01/02/2026 00:00;1", "line 2.*either way round"),
        ("t;A\n13/02/2026 00:00;1\n02/14/2026 00:00;1", "lines 2 and 3.*day first"),
        ("t,A\n2026-01-01 00:00,0,25\n", "line 2: there are more fields"),
        ("t;A\n2026-01-01 01:00;1\n2026-01-01 01:00;2", "lines 2 and 3.*two values.*timezone"),
        ("t;A (pH)\n2026-01-01 00:00;1", "'pH' is not a unit of its chlorine"),
        ("t;A;Quality\n2026-01-01 00:00;1;0", "flags 0 mean good in some.*good_quality"),
        ("t;A\n2026-01-01 00:00Z;1\n2026-01-01 01:00;1", "only some"),
        ("t,A,B\n2026-01-01 00:00,1,2\nt,B,A\n2026-01-01 00:15,2,1\n", "line 3: the header comes again"),
        ('t,A,n\n2026-01-01 00:00,1,"\n2026-01-01 00:15,1,\n2026-01-01 00:30,1,"\n', "quotation mark is astray"),
        ("t;AA\n2026-01-01 00:00;1", "no header line names sensor or tag 'A'"),
        ("t;tag;value\n2026-01-01 00:00;B;1\n", "no readings"),
        ("t;A\n12,5;1", "no header above a column of timestamps"),
    ],
)
def test_ambiguous_readings_are_refused_with_their_line(text, said, tmp_path):
    with pytest.raises(wqopt.InputError, match=said):
        read(tmp_path, text)


@pytest.mark.slow
def test_the_live_example_resumes_where_it_stopped(tmp_path):
    def run(readings, state):
        command = [sys.executable, EXAMPLES / "live.py", EXAMPLES / "live.toml", readings, tmp_path / state]
        return subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()[1:]

    (tmp_path / "early.csv").write_bytes(b"".join((EXAMPLES / "readings.csv").read_bytes().splitlines(True)[:30]))
    whole = run(EXAMPLES / "readings.csv", "a")
    assert len(whole) == 96
    assert run(tmp_path / "early.csv", "b") + run(EXAMPLES / "readings.csv", "b") == whole


@pytest.mark.parametrize(
    "flags",
    [
        ("Good", "GoodClamped", "Good_LocalOverride", "Good (high limit)"),
        ("Good: not limited", "Good: constant", "Good: local override", "Good: low limited"),
        ("Good, Non-specific, Non-Limited", "Good, High", "Good_LowLimited", "Good, Constant"),
        ("192", "193", "194", "216"),
        ("0x0", "0x00300000", "0x00960000", "0x00000600"),
    ],
)
def test_a_good_flag_which_says_that_the_value_is_not_the_true_one_is_a_gap(flags, tmp_path):
    rows = "".join(f'2026-01-01 0{hour}:00,0.5,"{flag}"\n' for hour, flag in enumerate(flags))
    (tmp_path / "export.csv").write_text(f"time,A,Quality\n{rows}")
    assert wqopt.read_readings(tmp_path / "export.csv", ["A"])["A"].isna().tolist() == [False, True, True, True]
