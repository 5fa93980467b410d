import json
import os
import signal
import subprocess
import sys

import pytest
from conftest import HALTING

import wqopt


def test_halted_hydraulics_keep_the_finished_part(cli, network):
    status, printed = cli("run", network(HALTING), "--booster", "J1", "--out", "out")
    assert status == 1
    assert "hydraulics stop at 3:00" in printed
    result = wqopt.Result.load("out")
    assert (result.summary["partial"], result.summary["hours"], len(result.doses)) == (True, 3, 12)


def test_the_horizon_shrinks_where_the_hydraulics_stop(network):
    assert wqopt.horizon(wqopt.Study(network=network(HALTING), boosters="J1"), "1 h").block_s[-1] == 3 * 3600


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
@pytest.mark.slow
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
        assert not (tmp_path / "out" / "schedule.inp").exists()  # its check takes as long as the run
        assert (wqopt.Result.load(tmp_path / "out").save(tmp_path / "again") / "schedule.inp").exists()


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"controller.formulation": "full-state-lp", "model.step": "1 s"}, "state variables.*Use condensed-qp"),
        ({"model": {"scheme": "lax-wendroff", "segments": 10**7}}, "1,170,000,000 states"),
        ({"controller.horizon": "3000 days"}, "steps in the horizon"),
        ({"controller.block": "1 s", "model.step": "1 s"}, "response values"),
        ({"duration": "3000 days", "record_every": "1 s"}, "recorded values"),
        (
            {"model": {"scheme": "lax-wendroff", "segments": 10**5}, "controller.formulation": "none"},
            "updates of states",
        ),
        ({"duration": "3650 days", "model.step": "1 s", "controller.formulation": "none"}, "315,360,000 steps"),
        ({"duration": "3650 days", "plant.step": "1 s"}, "315,360,000 steps"),
    ],
)
def test_a_request_past_the_limits_is_refused_with_its_estimate(changes, said):
    with pytest.raises(wqopt.InputError, match=said):
        wqopt.run(wqopt.Study.load("net3").updated(changes))


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on address space")
def test_a_million_segments_are_refused_where_the_memory_is_limited(tmp_path):
    command = f"ulimit -v 6000000; exec {sys.executable} -m wqopt run net1 --hours 1 --set model.segments=1000000"
    command += " --set model.scheme=lax-wendroff"
    ended = subprocess.run(["bash", "-c", command], cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert ended.returncode == 2
    assert "MB for the responses" in ended.stderr
