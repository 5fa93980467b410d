"""`wqopt live` on a historian's exports."""

import json
import shutil
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from conftest import DATA
from filelock import FileLock

import wqopt
from wqopt.control.checkpoints import checkpoint
from wqopt.control.unattended import UnattendedLoop
from wqopt.live import ledger

ZONE = "Europe/Berlin"
STUDY = """network = "pumped.inp"
boosters = ["B"]
sensors = ["A", "D"]
[controller]
horizon = "6 h"
interval = "30 min"
[live]
source = "export.csv"
timezone = "Europe/Berlin"
"""


@pytest.fixture
def live(cli, pumped):
    """Writes the export and the study, runs the service once, and gives all its doses so far."""
    pumped()

    def run(rows, *changes, added="", status=0):
        Path("study.toml").write_text(STUDY + added)
        rows.to_csv("export.csv", index_label="time")
        ended, run.printed = cli(
            "live", "study.toml", "--once", *(part for each in changes for part in ("--set", each))
        )
        assert ended == status, run.printed
        folder = next((each.partition("=")[2] for each in changes if each.startswith("live.folder")), "live")
        return pd.read_csv(f"{folder}/doses.csv", index_col="time")["setting"] if status == 0 else None

    return run


def readings(start, hours, **more):
    """By UTC time."""
    times = pd.date_range(pd.Timestamp(start, tz=ZONE), periods=2 * hours, freq="30min").tz_convert("UTC")
    ripple = np.sin(np.arange(2 * hours))
    return pd.DataFrame({"A": 0.3 + 0.005 * ripple, "D": 0.22 + 0.02 * ripple, **more}, times).round(3)


def local(rows):
    return rows.tz_convert(ZONE).tz_localize(None)


def learnt():
    return wqopt.Controller.load("live/state.npz").summary()


def test_a_file_that_starts_in_the_afternoon_is_dosed_on_the_afternoons_flows(live):
    rows = readings("2026-06-01 14:00", 3, LIT=10.0)
    doses = live(local(rows), added='[live.tags]\nLIT = { level = "T", unit = "ft" }')
    by_hand = wqopt.Controller("study.toml")
    expected = [
        by_hand.step(14 * 3600 + 1800 * i, row[["A", "D"]], levels_m={"T": 3.048})["B"]
        for i, (_, row) in enumerate(rows.iterrows())
    ]
    assert doses.index[0] == "2026-06-01T14:00:00+02:00"
    assert max(expected) > 0.05
    assert doses.tolist() == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("start", ["2026-03-28 21:00", "2026-10-24 21:00"])
def test_rolling_local_exports_with_restarts_give_the_doses_of_one_in_utc(start, live):
    rows = readings(start, 10)
    whole = live(rows, "live.folder=whole")
    for end in (4, 9, 11, 12, 13, 15, 20):
        rolled = live(local(rows.iloc[max(end - 6, 0) : end]))
    assert list(pd.to_datetime(whole.index, utc=True)) == list(rows.index)
    assert whole.index[0][-6:] != whole.index[-1][-6:]
    assert list(rolled.index) == list(whole.index)
    assert rolled.tolist() == pytest.approx(whole.tolist(), abs=1e-6)


@pytest.mark.parametrize(("start", "weekday"), [("2026-03-28 12:00", "friday"), ("2026-10-24 12:00", "monday")])
def test_patterns_stay_on_local_time_and_on_their_weekday(start, weekday, live, pumped):
    """The supply is strong from 6:00 to 9:00 on Sundays alone."""
    week = [1.0 if (i // 8, i % 8) == ({"friday": 2, "monday": 6}[weekday], 2) else 0.3 for i in range(56)]
    pattern = "\n".join(f"week {value}" for value in week)
    pumped({"[CONTROLS]": f"{pattern}\n[SOURCES]\nR CONCEN 1 week\n[CONTROLS]", "LINK P ": ";"})
    rows = readings(start, 24).assign(A=np.nan)
    live(rows, f"live.weekday={weekday}", 'sensors=["A"]', "controller.formulation=none")
    history = checkpoint.read(Path("live/state.npz"))["live"]["history"]
    strong = [time for time, (_, _, estimate) in zip(local(rows).index, history, strict=True) if estimate["A"] > 0.9]
    assert [f"{strong[0]:%a %H:%M}", f"{strong[-1]:%H:%M}"] == ["Sun 06:30", "09:00"]


def test_bad_cells_and_contradictions_are_gaps_with_alarms(live):
    rows = local(readings("2026-06-01", 2)).astype(object)
    rows.iloc[3, 1] = "Bad"
    doses = live(pd.concat([rows, rows.iloc[:1], rows.iloc[1:2] + 1]))
    assert len(doses) == 4
    assert learnt()["sensors"]["D"]["missing"] == 2
    page = Path("live/status.html").read_text(encoding="utf-8")
    assert page.index("Tag D has no usable value") < page.index("Doses, now and planned")
    assert "two values for one time" in Path("live/live.log").read_text(encoding="utf-8")


NEW_PIPE = {"[RESERVOIRS]": "E 0 1\n[RESERVOIRS]", "[PUMPS]": "DE D E 300 100 110\n[PUMPS]"}


@pytest.mark.parametrize(
    ("changes", "replaced", "keeps_decay"),
    [
        ({}, {}, True),
        ({"boosters": ["C", "T", "B"], "sensors": ["D"]}, {}, True),
        ({"objective.target_in_band_percent": 90, "controller.formulation": "robust-qp"}, {}, True),
        ({"model.scheme": "lax-wendroff", "model.segments": 5}, {}, True),
        ({}, NEW_PIPE, True),
        ({}, {"BULK -2": "BULK -3"}, False),
    ],
)
def test_an_edit_takes_effect_at_a_restart_and_keeps_what_fits(changes, replaced, keeps_decay, live, pumped):
    rows = readings("2026-06-01", 7).assign(D=lambda rows: rows["D"] - 0.08)
    before, decay = live(rows.iloc[:12]), learnt()["decay_factor"]
    pumped(replaced)
    edited, path = wqopt.Study.load("study.toml").updated(changes | {"dosing.max_dose": 0.01}), Path("live/state.npz")
    resumed = UnattendedLoop.resumed(checkpoint.read(path), edited, path)[0]
    flags = (f"{key}={json.dumps(value)}" for key, value in changes.items())
    after = live(rows.iloc[:13], "dosing.max_dose=0.01", *flags).iloc[12:]
    assert before.iloc[-1] > 0.02
    assert abs(np.log(decay)) > 0.08
    assert len(after) > 0 and after.max() <= 0.01
    assert resumed.summary()["decay_factor"] == pytest.approx(decay if keeps_decay else 1)
    assert learnt()["decisions"] == 13


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        (["live.timezone=UTC"], "kept in the time zone Europe/Berlin"),
        (["network=wntr:Net1", "boosters=11", "sensors=11"], "learnt on another network"),
        (["live.timezone=Europe/Berlim"], "nearest is 'Europe/Berlin'"),
        (["live.write=true"], "needs an OPC UA server"),
        (["live.followed=false"], "needs a tag for every booster"),
        (["live.tags.X.level=Q"], "not one of the tanks"),
        (["live.tags.X={level='T', unit='gpm'}"], "'gpm' is not a unit of its level"),
        (["live.source=opc.tcp://me:hunter2@127.0.0.1:1"], "WQOPT_OPCUA_PASSWORD"),
        (["live.source=missing.csv"], "There is no file"),
    ],
)
def test_what_cannot_work_is_refused_and_the_state_is_left_alone(changes, said, live):
    live(readings("2026-06-01", 1))
    state = Path("live/state.npz").read_bytes()
    live(readings("2026-06-01", 2), *changes, status=2)
    assert said in live.printed
    assert "hunter2" not in live.printed
    assert Path("live/state.npz").read_bytes() == state


def test_two_services_cannot_share_a_folder(live):
    Path("live").mkdir()
    with FileLock("live/live.lock"):
        live(readings("2026-06-01", 1), status=2)
    assert "Another `wqopt live`" in live.printed


def test_advice_that_is_not_followed_blames_no_booster(live):
    rows, tag = readings("2026-06-01", 6, FQ=0.0), '[live.tags]\nFQ = { given = "B" }'
    live(rows, "live.folder=followed", added=tag)
    assert "Booster B was found to deliver nothing" in live.printed
    assert live(rows, "live.followed=false", added=tag).iloc[-1] > 0.02
    assert "Booster B" not in live.printed


def test_a_booster_stays_out_of_service_through_a_gap_in_its_tag(live):
    rows = readings("2026-06-01", 4, OK=["on"] * 4 + ["off", "", "Bad", "on"])
    doses = live(rows, "controller.formulation=constant", added='[live.tags]\nOK = { in_service = "B" }')
    assert (doses.iloc[3:] > 0).tolist() == [True, False, False, False, True]


def test_rows_that_could_not_be_recorded_or_were_cut_short_are_written_again(live, monkeypatch):
    rows = readings("2026-06-01", 3)
    whole = live(rows, "live.folder=whole")
    live(rows.iloc[:2])
    Path("live/doses.csv").write_bytes(Path("live/doses.csv").read_bytes()[:-9])
    live(rows.iloc[:3])
    with monkeypatch.context() as patch:
        patch.setattr(ledger, "append", Mock(side_effect=PermissionError(13, "in use")))
        assert len(live(rows.iloc[:5])) == 3
    assert "doses.csv cannot be written" in live.printed
    pd.testing.assert_series_equal(live(rows), whole, atol=1e-6)


def test_the_stored_state_of_format_1_goes_on(live):
    shutil.copytree(DATA / "format-2" / "live", "live")
    doses = live(readings("2026-10-25", 5))
    assert list(doses.index[[0, -1]]) == ["2026-10-25T00:00:00+02:00", "2026-10-25T03:30:00+01:00"]
    assert learnt()["decisions"] == len(doses) == 10


def test_a_stray_date_at_either_end_is_passed_over(live):
    rows = readings("2026-06-01", 2)
    doses = live(pd.concat([rows, readings("2019-01-01", 1).iloc[:1], readings("2026-06-10", 1).iloc[:1]]))
    assert len(doses) == 4
    assert "is passed over" in live.printed


def test_rows_without_readings_raise_an_alarm(live):
    live(pd.concat([readings("2026-06-01", 1), readings("2026-06-01 01:00", 2) * np.nan]))
    assert "no usable reading since" in live.printed


def test_a_setpoint_station_is_advised_a_residual(live):
    rows = readings("2026-06-01 00:00", 3, DOSED=0.05)
    added = '[dosing]\nkind = "setpoint"\n[live.tags]\nDOSED = { given = "B", unit = "ppm" }'
    settings = live(local(rows), added=added)
    assert set(pd.read_csv("live/doses.csv")["unit"]) == {"setpoint"}
    assert settings.iloc[0] > 0.3  # the water arrives with that
    assert "setpoint" in Path("live/status.html").read_text()


def lately(hours):
    """Rows that end within the last half hour."""
    rows = readings("2026-06-01", hours)
    return rows.set_axis(pd.date_range(end=pd.Timestamp.now("UTC").floor("30min"), periods=len(rows), freq="30min"))


def test_rows_from_the_future_wait_and_do_not_displace_the_true_ones(live):
    rows = lately(2)
    mistyped = rows.iloc[2:].set_axis(rows.index[2:] + pd.Timedelta("1 day"))
    assert len(live(pd.concat([rows.iloc[:2], mistyped]))) == 2
    assert "rows from the future" in live.printed
    assert list(pd.to_datetime(live(rows, "live.max_age=1 h").index, utc=True)) == list(rows.index)
    assert "from the future" not in live.printed
    assert "stale" not in live.printed


def test_a_folder_whose_last_decision_is_in_the_future_gives_no_advice(live):
    Path("live").mkdir()
    tomorrow = (pd.Timestamp.now("UTC") + pd.Timedelta("1 day")).isoformat()
    Path("live/doses.csv").write_text(f"time,booster,setting,unit\n{tomorrow},B,0.1,mg/L\n")
    live(lately(1), status=2)
    assert "which is in the future" in live.printed


def test_an_old_export_is_replayed_with_a_stale_alarm(live):
    assert len(live(lately(4).iloc[:2])) == 2
    assert "the data are stale" in live.printed


def test_a_reader_that_keeps_the_checkpoint_open_does_not_stop_the_dosing(live, monkeypatch):
    """As on Windows."""

    def replace(scratch, target):
        if target.name == "state.npz":
            raise PermissionError(13, "Access is denied")
        return usual(scratch, target)

    rows, usual = readings("2026-06-01", 3), Path.replace
    whole = live(rows, "live.folder=whole")
    live(rows.iloc[:2])
    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", replace)
        patch.setattr("time.sleep", lambda seconds: None)
        assert len(live(rows.iloc[:4])) == 4
        assert "Another program has state.npz open" in live.printed
    pd.testing.assert_series_equal(live(rows), whole, atol=1e-6)
    assert learnt()["decisions"] == 6
    assert [path.name for path in Path("live").glob("*.npz")] == ["state.npz"]


def test_a_full_disk_names_the_file_and_the_remedy_and_loses_nothing(live):
    resource, rows = pytest.importorskip("resource"), readings("2026-06-01", 2)
    whole = live(rows, "live.folder=whole")
    live(rows.iloc[:2])
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (Path("live/state.npz").stat().st_size // 2, usual[1]))
    try:
        live(rows, status=1)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert "state.npz: File too large. Free some space" in live.printed
    pd.testing.assert_series_equal(live(rows), whole, atol=1e-6)
