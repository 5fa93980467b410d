"""decisions.csv, the trace, and runs whose decisions fail."""

from pathlib import Path

import pandas as pd
import pytest
from conftest import DATA

import wqopt
from formulations import CondensedQP

BROKEN = """import wqopt

class Broken(wqopt.Formulation):
    def to_cvxpy(self, horizon):
        return helper(horizon)

def helper(horizon):
    return horizon.dosage
"""


def test_each_decision_has_a_row_that_says_why_a_dose_was_not_the_planned_one(plain, tmp_path):
    study = plain.updated({"dosing.max_change": 0.1, "baselines.constant_dose_mg_per_l": 0.25, "duration": "1 h"})
    result = wqopt.run(study, "constant", out=tmp_path / "run")
    rows = wqopt.Result.load(tmp_path / "run").decisions
    pd.testing.assert_frame_equal(rows, result.decisions, check_dtype=False)
    assert list(rows.index) == [0, 900, 1800, 2700]
    assert rows["planned_J1"].tolist() == [0.25] * 4
    assert rows["applied_J1"].tolist() == pytest.approx([0.1, 0.2, 0.25, 0.25])
    assert rows["reason_J1"].tolist() == ["max_change", "max_change", "", ""]


def test_a_trace_keeps_each_decision_to_be_solved_again_and_plotted(plain, tmp_path):
    wqopt.run(plain.updated({"duration": "3 h", "sensors": []}), out=tmp_path / "run", trace=True)
    result = wqopt.Result.load(tmp_path / "run")
    assert list(result.trace) == list(result.doses.index)
    solution = result.trace["1 h"]
    assert solution.doses.iloc[0, 0] == pytest.approx(result.doses.loc[3600, "J1"])
    assert CondensedQP().solve(solution.horizon, "cvxpy").objective == pytest.approx(solution.objective, rel=1e-5)
    assert solution.objective == pytest.approx(result.decisions.loc[3600, "objective"])
    assert solution.duals["lower"].sum() > 0
    predicted, happened = result.plot_decision("1 h", "J2").axes[0].lines[:2]
    assert predicted.get_ydata()[[2, 5]] == pytest.approx(happened.get_ydata()[1:3], abs=0.005)
    assert "decision.png" in result.summary["files"]
    with pytest.raises(wqopt.InputError, match="The nearest is at 1:00"):
        result.plot_decision("62 min")


def test_what_cannot_be_traced_is_said(plain):
    with pytest.raises(wqopt.InputError, match="no horizons to trace"):
        wqopt.run(plain, "constant", trace=True)
    old = wqopt.Result.load(DATA / "format-1" / "result")
    assert old.decisions.empty
    with pytest.raises(wqopt.InputError, match="kept no trace"):
        old.plot_decision(0)


def test_a_run_in_which_every_decision_fails_ends_in_an_error_with_the_traceback(cli):
    Path("broken.py").write_text(BROKEN)
    network = DATA / "inputs" / "plain.inp"
    status, printed = cli(
        "run", network, "--booster", "J1", "--hours", 1, "--formulation", "broken.py:Broken", "--out", "x"
    )
    assert status == 1
    assert "Error: All 4 decisions failed" in printed
    assert "(broken.py, line 8)" in printed and "return horizon.dosage" in printed
    assert "Next step" not in printed
    assert wqopt.Result.load("x").decisions["reason_J1"].tolist() == ["safe dose"] * 4
    assert 'class="verdict bad"' in Path("x/report.html").read_text(encoding="utf-8")
    with pytest.warns(RuntimeWarning, match="All 4 decisions failed"):
        wqopt.run("x/study.toml")
