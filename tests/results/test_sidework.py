import psutil
import pytest
from conftest import DATA

import wqopt
from wqopt.results.replay import Replay
from wqopt.support.progress import awaited

TIMES = {"median_decision_s": 0}


@pytest.fixture
def helped(monkeypatch):
    """Runs as if the network were large. Gives the result, and the helper's process."""

    def run(study, out, meanwhile=lambda share, helper: None):
        before, helpers = set(psutil.Process().children()), set()

        def progress(share):
            helpers.update(set(psutil.Process().children()) - before)
            meanwhile(share, *helpers)

        with monkeypatch.context() as patch:
            patch.setattr("wqopt.analyses.run.is_small", lambda _: False)
            patch.setattr("wqopt.analyses.run.has_spare_core", lambda: True)
            return wqopt.run(study, out=out, progress=progress), *helpers

    return run


def assert_same(result, expected):
    assert result.summary | TIMES == expected.summary | TIMES
    assert result.nodes.equals(expected.nodes)
    assert result.ranges.equals(expected.ranges)
    assert (result.folder / "schedule.inp").read_text() == (expected.folder / "schedule.inp").read_text()


@pytest.mark.parametrize(
    ("changes", "controls"),
    [
        ({"boosters": "R", "warm_up": "1 day", "duration": "60 h", "controller.interval": "1 h"}, "the network's own"),
        ({"network": "wntr:Net1", "boosters": "11", "duration": "48 h"}, "timed as in the run"),
    ],
)
@pytest.mark.slow
def test_a_helper_gives_what_one_process_does(changes, controls, helped, tmp_path, monkeypatch):
    study = wqopt.Study(network=DATA / "pumped.inp", boosters="B", controller={"horizon": "6 h"}).updated(changes)
    alone = wqopt.run(study, out=tmp_path / "alone")
    monkeypatch.setattr(Replay, "__init__", None)  # so that only the helper can check the schedule
    result, helper = helped(study, tmp_path / "helped")
    assert_same(result, alone)
    assert result.summary["schedule_error_percent"] > 0
    assert result.summary["schedule_controls"] == controls
    assert not helper.is_running()


def test_a_helper_that_dies_costs_only_time(helped, plain, tmp_path):
    with pytest.warns(UserWarning, match="second process failed"):
        result, _ = helped(plain, tmp_path / "helped", lambda share, helper: share == 0.5 and helper.kill())
    assert_same(result, wqopt.run(plain, out=tmp_path / "alone"))


def test_a_stopped_run_gets_the_undosed_figures_of_its_own_hours(helped, plain, tmp_path):
    def stop(share, _):
        if share == 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        helped(plain, tmp_path, stop)
    expected = wqopt.run(plain.updated({"duration": "3 h"})).ranges["undosed_median"]
    assert list(wqopt.Result.load(tmp_path).ranges["undosed_median"]) == pytest.approx(list(expected))
    assert awaited() == ""
