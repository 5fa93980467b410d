"""Whatever goes wrong, no unsafe dose reaches the plant, and no result is corrupt."""

import errno
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import wqopt
from formulations import CondensedQP


class Faulty(CondensedQP):
    """Works until `good_until_s`."""

    def __init__(self, fault, good_until_s=1):
        self.fault, self.good_until_s, self.plan = fault, good_until_s, None

    def direct(self, horizon, solver):
        if horizon.block_s[0] >= self.good_until_s:
            return self.fault(horizon), 0.0
        u, objective = super().direct(horizon, solver)
        self.plan = u
        return u, objective


FAULTS = {
    "exception": ("failed", lambda h: 1 / 0),
    "nan": ("failed", lambda h: h.b * np.nan),
    "infinity": ("failed", lambda h: h.b * np.inf),
    "wrong shape": ("failed", lambda h: np.ones(99)),
    "nothing": ("failed", lambda h: None),
    "time-out": ("timed-out", lambda h: time.sleep(0.21) or h.b),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_after_failures_the_last_plan_is_followed_and_then_the_safe_dose(fault, plain):
    status, action = FAULTS[fault]
    wqopt.run(plain)  # compiled, so that the first decision is in time
    changes = {"controller.horizon": "2 h", "duration": "3 h", "dosing.safe_dose": 0.33, "solver.time_limit": "0.2 s"}
    formulation = Faulty(action)
    result = wqopt.run(plain.updated(changes), formulation)
    assert result.doses["J1"].to_numpy() == pytest.approx([*np.repeat(formulation.plan, 4), *[0.33] * 4])
    summary = result.summary
    assert (summary["failures"], summary["decisions_on_last_plan"], summary["decisions_on_safe_dose"]) == (
        {status: 11},
        7,
        4,
    )
    assert "11 of 12 decisions failed" in summary["warnings"][0]


@pytest.mark.parametrize(("proposed", "max_dose", "given"), [(-5, 1, 0), (1e9, 1, 1), (1e9, 50, 3.6 - 0.3)])
def test_a_dose_beyond_its_limits_is_cut_to_them(proposed, max_dose, given, plain):
    result = wqopt.run(plain.updated({"dosing.max_dose": max_dose}), Faulty(lambda h: h.b * 0 + proposed, 0))
    assert result.doses["J1"].iloc[0] == pytest.approx(given, abs=0.01)
    assert result.summary["highest_mg_per_l"] < 3.7
    assert result.summary["clipped_decisions"] == 24


def test_a_mass_dose_into_a_trickle_is_cut(network):
    study = wqopt.Study(
        network=network("[PATTERNS]\n1 1 0.001"), boosters="J1", dosing={"kind": "mass"}, duration="4 h"
    )
    summary = wqopt.run(study.updated({"controller.formulation": "constant"})).summary
    assert summary["highest_mg_per_l"] < 4
    assert summary["capped_decisions"] == 8


def test_dosed_water_that_turns_back_is_not_dosed_over_the_limit(network):
    # A trickle carries the dose a little way into P2, and brings it back when J2 starts to feed the network.
    path = network("[DEMANDS]\nJ2 0.2 turn\nJ1 1\n[PATTERNS]\nturn 1 -10\n[SOURCES]\nJ2 CONCEN 1")
    study = wqopt.Study(
        network=path, boosters="J1", sensors=[], duration="6 h", baselines={"constant_dose_mg_per_l": 2.5}
    )
    summary = wqopt.run(study.updated({"controller.formulation": "constant"})).summary
    assert 3.4 < summary["highest_mg_per_l"] < 4
    assert summary["capped_decisions"] >= 3


def test_a_high_reading_at_a_booster_cuts_its_dose_at_once_and_is_reported(network):
    plant = {"chlorine": {"supply_mg_per_l": 3.5}}
    study = wqopt.Study(network=network(), boosters="J1", duration="6 h", band={"lower_mg_per_l": 2}, plant=plant)
    result = wqopt.run(study)
    assert result.concentrations["J1"].loc[5400:].max() < 4
    assert [line.split()[1] for line in result.summary["warnings"]] == ["sensor", "tap"]


HALTING = (
    "[PIPES]\nP3 R J2 900 100 100 0 CLOSED\n[CONTROLS]\nLINK P3 OPEN AT TIME 3\n[OPTIONS]\nTRIALS 2\nUNBALANCED STOP"
)


def test_halted_hydraulics_keep_the_finished_part(cli, network):
    status, printed = cli("run", network(HALTING), "--booster", "J1", "--out", "out")
    assert status == 1
    assert "hydraulics stop at 3:00" in printed
    result = wqopt.Result.load("out")
    assert (result.summary["partial"], result.summary["hours"], len(result.doses)) == (True, 3, 12)


def test_the_horizon_shrinks_where_the_hydraulics_stop(network):
    assert wqopt.horizon(wqopt.Study(network=network(HALTING), boosters="J1"), "1 h").block_s[-1] == 3 * 3600


@pytest.fixture
def full_disk(monkeypatch, tmp_path):
    """Files in the work folder fail as they do when the disk fills up."""
    flush = os.fsync

    def fsync(descriptor):
        here = {path.stat().st_ino for path in (tmp_path / "work").rglob("*")}
        if os.fstat(descriptor).st_ino in here:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        flush(descriptor)

    (tmp_path / "work").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    return lambda: monkeypatch.setattr(os, "fsync", fsync)


def test_a_full_disk_spares_the_old_result_and_rescues_the_new(cli, full_disk, tmp_path):
    cli("run", "net1", "--hours", 1, "--out", "work/out")
    before = {path: path.read_bytes() for path in Path("work/out").iterdir()}
    full_disk()
    status, printed = cli("run", "net1", "--hours", 2, "--out", "work/out", "--overwrite")
    assert status == 1
    assert "No space left" in printed
    assert {path: path.read_bytes() for path in Path("work/out").iterdir()} == before
    assert wqopt.Result.load(next(tmp_path.glob("wqopt-rescued-*"))).summary["hours"] == 2


def test_a_full_disk_spares_the_old_checkpoint(plain, full_disk, tmp_path):
    controller, path = wqopt.Controller(plain), tmp_path / "work" / "state.npz"
    controller.save(path)
    controller.step("1 h")
    full_disk()
    with pytest.raises(OSError, match="No space"):
        controller.save(path)
    assert wqopt.Controller.load(path).time_s == 0
    assert list(path.parent.iterdir()) == [path]


SIGNALLING = """
import os, formulations
class Signalling(formulations.CondensedQP):
    def direct(self, horizon, solver):
        if horizon.block_s[0] == 3600:
            os.kill(os.getpid(), {number})
        return super().direct(horizon, solver)
"""


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_a_signal_in_mid_run_leaves_a_partial_result_or_none(name, tmp_path):
    (tmp_path / "plug.py").write_text(SIGNALLING.format(number=int(getattr(signal, name))))
    command = [
        sys.executable,
        "-B",
        "-m",
        "wqopt",
        "run",
        "net1",
        "--formulation",
        "plug.py:Signalling",
        "--out",
        "out",
    ]
    ended = subprocess.run(
        command, cwd=tmp_path, env=os.environ | {"WQOPT_TRACEBACK": ""}, capture_output=True, text=True
    )
    assert "Traceback" not in ended.stderr
    if name == "SIGKILL":
        assert [path.name for path in tmp_path.iterdir()] == ["plug.py"]
    else:
        assert ended.returncode == 1
        assert json.loads((tmp_path / "out" / "summary.json").read_text())["partial"]
        assert wqopt.Result.load(tmp_path / "out").summary["hours"] == 1.25


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"controller.formulation": "full-state-lp", "model.step": "1 s"}, "state variables.*Use condensed-qp"),
        ({"model": {"scheme": "lax-wendroff", "segments": 10**7}}, "1,170,000,000 states"),
        ({"controller.horizon": "3000 days"}, "steps in the horizon"),
        ({"controller.block": "1 s", "model.step": "1 s"}, "response values"),
        ({"duration": "3000 days", "record_every": "1 s"}, "recorded values"),
    ],
)
def test_a_request_past_the_limits_is_refused_with_its_estimate(changes, said):
    with pytest.raises(wqopt.InputError, match=said):
        wqopt.run(wqopt.Study.load("net3").updated(changes))
