"""A week of the example's town, in which all goes wrong that can."""

import random
import subprocess
import sys
from contextlib import contextmanager

import pandas as pd
import pytest
from plc import PATIENCE_S, STUDY, WRITTEN, Plc, recorded, running, study_for

import wqopt

pytestmark = pytest.mark.slow

STEPS = 7 * 96
TROUBLES = ["restart", "slow reply", "missing sensor", "missing dose", "kill"] * 4


@contextmanager
def service_in(folder):
    """Gives a function that kills the service and starts another."""
    command, processes = [sys.executable, "-m", "wqopt", "live", folder / "study.toml"], []

    def start_again():
        for process in processes:
            assert process.poll() is None, "the service has stopped by itself"
            process.kill()
            process.wait()
        processes[:] = [subprocess.Popen(command, stderr=subprocess.DEVNULL)]

    start_again()
    try:
        yield start_again
    finally:
        processes[0].kill()
        processes[0].wait()


def test_no_dose_goes_to_a_wrong_tag_and_no_decision_is_lost(tmp_path):
    draws, plc = random.Random(1), Plc(wqopt.Study.load(STUDY).updated({"duration": "169 h"}))
    troubles = dict(zip(draws.sample(range(4, STEPS - 8, 8), len(TROUBLES)), TROUBLES, strict=True))
    (tmp_path / "study.toml").write_text(study_for(plc, "ns=2;s=", poll="0.005 s").to_toml(), encoding="utf-8")
    folder, writes = tmp_path / "live", []

    def restart(missing=()):
        plc.stop()
        writes.extend(plc.writes)
        plc.writes.clear()
        plc.missing, plc.other_works = set(missing), "after" if plc.other_works == "before" else "before"
        plc.start()

    with running(plc), service_in(tmp_path) as kill_and_start_again:
        for step in range(STEPS):
            match troubles.get(step):
                case "restart":
                    restart()
                case "slow reply":
                    plc.delays_s.append(2.0)
                case "missing sensor":
                    restart(["AIT-23.PV"])
                case "missing dose":
                    restart(["CL-22.SP"])
                    assert not plc.wait_for_heartbeat(2)
                    assert plc.writes == []
                    restart()
                case "kill":
                    plc.wait_for_heartbeat(draws.uniform(0, 0.05))
                    kill_and_start_again()
            if troubles.get(step - 4) == "missing sensor":
                restart()
            plc.step(PATIENCE_S)

    assert {(space, tag) for space, tag, _ in [*writes, *plc.writes]} == {("urn:wqopt:town", tag) for tag in WRITTEN}
    doses = recorded(folder)
    times = pd.to_datetime(doses.index[:STEPS], utc=True)
    assert list(times) == list(pd.date_range(times[0], periods=STEPS, freq="15min"))
    assert pd.DataFrame(plc.applied.values()).to_numpy() == pytest.approx(doses.to_numpy()[:STEPS], abs=1e-6)
    assert doses.to_numpy().max() > 0.1 and plc.highest_mg_per_l < 4
    assert wqopt.Controller.load(folder / "state.npz").summary()["sensors"]["23"]["missing"] > 0
