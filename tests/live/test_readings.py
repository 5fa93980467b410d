import subprocess
import sys

import numpy as np
import pytest
from conftest import ROOT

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


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("t;A\n01/02/2026 00:00;1", "line 2.*either way round"),
        ("t;A\n2026-01-01 00:00;Bad", "line 2: 'Bad' is not a reading"),
        ("t,A\n2026-01-01 00:00,0,25", "line 2: there are more fields"),
        ("t;A\n2026-01-01 01:00;1\n2026-01-01 00:00;1", "line 3.*not after"),
        ("t;A (ug/L)\n2026-01-01 00:00;1", "no header line names sensor 'A'"),
        ("t;A\n46023,5;1", "not a timestamp"),
    ],
)
def test_ambiguous_readings_are_refused_with_their_line(text, said, tmp_path):
    (tmp_path / "r.csv").write_text(text)
    with pytest.raises(wqopt.InputError, match=said):
        wqopt.read_readings(tmp_path / "r.csv", ["A"])


def test_the_live_example_resumes_where_it_stopped(tmp_path):
    def run(readings, state):
        command = [sys.executable, EXAMPLES / "live.py", EXAMPLES / "live.toml", readings, tmp_path / state]
        return subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()[1:]

    (tmp_path / "early.csv").write_bytes(b"".join((EXAMPLES / "readings.csv").read_bytes().splitlines(True)[:30]))
    whole = run(EXAMPLES / "readings.csv", "a")
    assert len(whole) == 96
    assert run(tmp_path / "early.csv", "b") + run(EXAMPLES / "readings.csv", "b") == whole
