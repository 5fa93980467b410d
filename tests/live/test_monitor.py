"""`wqopt live` with sensors alone."""

import html
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from two_taps import FAR_H, two_taps

NETWORK = two_taps("near 0.96\nfar 0.8\n[REACTIONS]\nGLOBAL BULK -1\n")
STUDY = """network = "line.inp"
sensors = ["R", "near"]
[live]
source = "export.csv"
timezone = "UTC"
names = { near = "<b>Fire hall</b>", far = "=Depot" }
"""


@pytest.fixture
def monitor(cli):
    """The supply is 1 mg/L for 24 hours, and then `later`. The tap `near` is an hour away."""

    def run(hours, *changes, later=1.0, status=0):
        Path("line.inp").write_text(NETWORK)
        Path("study.toml").write_text(STUDY)
        time_h = np.arange(0, hours + 0.1, 0.5)
        noise = np.random.default_rng(0).normal(0, 0.005, (2, 100))[:, : len(time_h)]
        levels = np.where(time_h < 24, 1, later), np.where(time_h < 25, 1, later) * np.exp(-1 / 24)
        times = pd.Timestamp("2026-03-02") + pd.to_timedelta(time_h, "h")
        pd.DataFrame((levels + noise).T, times, ["R", "near"]).round(3).to_csv("export.csv", index_label="time")
        ended, printed = cli("live", "study.toml", "--once", *(part for each in changes for part in ("--set", each)))
        assert ended == status, printed
        return " ".join(printed.split())

    return run


def test_it_estimates_the_tap_that_has_no_sensor_and_writes_no_doses(monitor):
    assert "likely to be below" not in monitor(23)
    far = pd.read_csv("live/estimate.csv", index_col="node").loc["far"]
    assert far["low"] < np.exp(-FAR_H / 24) < far["high"] < far["low"] + 0.4
    assert (far["time"], far["site"]) == ("2026-03-02T23:00:00+00:00", "'=Depot")
    assert not Path("live/doses.csv").exists()


def test_it_warns_of_weak_water_that_is_still_on_its_way(monitor):
    assert "likely to be below 0.2 mg/L at 1 node, which draws 9.1% of the water: =Depot (far)" in monitor(
        28, later=0.25
    )
    far = pd.read_csv("live/estimate.csv", index_col="node").loc["far"]
    assert far["mg_per_l"] > 0.5
    arrival = pd.Timestamp("2026-03-03", tz="UTC") + pd.Timedelta(hours=FAR_H)
    assert abs(pd.Timestamp(far["below_from"]) - arrival) < pd.Timedelta(hours=1)


def test_a_restart_changes_no_estimate(monitor):
    monitor(6)
    monitor(12)
    monitor(12, "live.folder=whole")
    pd.testing.assert_frame_equal(pd.read_csv("live/estimate.csv"), pd.read_csv("whole/estimate.csv"), atol=2e-4)


def test_the_page_has_alarms_map_readings_and_doses_in_that_order_once_a_booster_is_added(monitor):
    monitor(2)
    assert "Doses" not in Path("live/status.html").read_text()
    monitor(3, "boosters=near", "controller.horizon=6 h")
    page = Path("live/status.html").read_text()
    parts = "alarm", "<h2>Estimated residual", "<h2>Readings", "<h2>Doses", "<h2>Technical details", "Solver"
    assert (places := [page.index(part) for part in parts]) == sorted(places)
    assert html.escape("<b>Fire hall</b> (near)") in page
    assert "<b>Fire" not in page
    monitor(4)
    assert len(pd.read_csv("live/doses.csv")) == 2


def test_a_name_for_no_node_is_refused(monitor):
    assert "live.names: line.inp has no node 'farr'" in monitor(1, "live.names.farr=Depot", status=2)


@pytest.mark.slow
def test_the_tutorials_commands_work(cli):
    Path("examples").mkdir()
    for name in ("monitor.toml", "monitor.csv"):
        Path("examples", name).write_bytes((ROOT / "examples" / name).read_bytes())
    lines = (ROOT / "docs" / "tutorial.md").read_text().splitlines()
    commands = [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("wqopt ")]
    assert [command for command in commands if cli(*command)[0]] == []
    assert pd.read_json("fit/summary.json", typ="series")["bulk_per_day"] == pytest.approx(-0.9, rel=0.05)
    dosed = pd.read_json("dosed/summary.json", typ="series")
    assert 100 - dosed["in_band_percent"] < (100 - dosed["undosed_in_band_percent"]) / 2
