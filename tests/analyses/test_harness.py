from pathlib import Path
from threading import Event, Thread

import pandas as pd
import pytest

import wqopt
from formulations import AnalyticalLaw, CondensedQP, FullStateLP, UnconstrainedQP
from wqopt.analyses.harness.scalability import table_study
from wqopt.modeling.backends import cvxpy_backend, pyomo_backend
from wqopt.support.progress import awaited

MISBEHAVING = """
import os, time, numpy, wqopt
class Crashing(wqopt.Formulation):
    def direct(self, horizon, solver):
        os.abort()
class Hanging(wqopt.Formulation):
    def direct(self, horizon, solver):
        time.sleep(600)
class Greedy(wqopt.Formulation):
    def direct(self, horizon, solver):
        hoard = numpy.ones(150_000_000)
        time.sleep(600)
"""


def write(folder, **keys):
    lines = [
        f"{key} = {value!r}"
        for key, value in ({"networks": ["net1"], "backends": ["direct"], "solvers": ["daqp"]} | keys).items()
    ]
    (folder / "sweep.toml").write_text("\n".join([*lines, "[set]", 'controller.horizon = "6 h"']))
    return folder / "sweep.toml"


@pytest.mark.parametrize(
    ("network", "lp", "qp"), [("three-node", 32_100, 900), ("net1", 366_900, 3_300), ("net3", 3_568_800, 29_100)]
)
@pytest.mark.slow
def test_built_models_have_the_papers_numbers_of_variables(network, lp, qp):
    h = wqopt.horizon(table_study(network, "condensed-qp"))
    formulations = FullStateLP(), UnconstrainedQP(), AnalyticalLaw(), CondensedQP()
    assert [cvxpy_backend.sizes(each.to_cvxpy(h)).variables for each in formulations] == [lp, qp, 0, qp]
    if network == "three-node":
        assert [pyomo_backend.sizes(each.to_pyomo(h)).variables for each in formulations] == [lp, qp, 0, qp]


@pytest.mark.slow
def test_the_table_is_solved_and_written_in_every_form(tmp_path):
    said, has_ended = set(), Event()
    Thread(target=lambda: [said.add(awaited()) for _ in iter(lambda: has_ended.wait(0.05), True)], daemon=True).start()
    wqopt.scalability(["three-node"], out=tmp_path, time_limit="60 s")
    has_ended.set()
    assert "three-node, full-state-lp, highs: solving, 0 s of at most 65" in said
    assert (wqopt.scalability(["three-node"], out=tmp_path).table["time_limit_s"] == 60).all()  # it is resumed
    table = pd.read_csv(tmp_path / "scalability.csv")
    assert (
        ",".join(table.columns[:11])
        == "network,formulation,backend,solver,variables,constraints,status,build_s,solve_s,peak_mb,objective"
    )
    assert (table["status"] == "optimal").all()
    assert (table["variables"] == table["paper_variables"]).all()
    # 0.1 mg/L more in the pump's 58.3 L/s for 300 s, at $0.001 a mg.
    assert table["objective"][0] == pytest.approx(0.1 * 58.3 * 300 * 0.001, rel=1e-3)
    assert "32,100" in (tmp_path / "scalability.md").read_text()
    assert r"\toprule" in (tmp_path / "scalability.tex").read_text()
    assert (tmp_path / "scalability.png").stat().st_size > 10_000


@pytest.mark.slow
def test_a_crash_a_hang_a_hoard_and_a_misfit_are_rows_with_reasons(tmp_path):
    (tmp_path / "bad.py").write_text(MISBEHAVING)
    names = ["bad.py:Crashing", "bad.py:Hanging", "bad.py:Greedy", "full-state-lp"]
    table = wqopt.sweep(write(tmp_path, formulations=names, time_limit="1 s", memory_limit_mb=1100, workers=2)).table
    assert list(table["status"]) == ["crashed", "timed-out", "out-of-memory", "unfit"]
    assert table["reason"].str.len().min() > 10
    assert table["variables"][1] == 7 * 3
    assert "numba" in table["versions"][0]


@pytest.mark.slow
def test_an_interrupted_sweep_resumes_without_repeating_a_cell(tmp_path):
    def interrupt(_):
        raise KeyboardInterrupt

    path, out, steps = write(tmp_path, seeds=[0, 1]), tmp_path / "out", []
    with pytest.raises(KeyboardInterrupt):
        wqopt.sweep(path, out=out, progress=interrupt)
    (first,) = pd.read_csv(out / "sweep.csv")["solve_s"]
    table = wqopt.sweep(path, out=out, progress=steps.append).table
    assert steps == [1]
    assert table["solve_s"][0] == pytest.approx(first)
    assert table["time_s"].nunique() == 2
    with pytest.raises(wqopt.InputError, match="other measurements"):
        wqopt.sweep(write(tmp_path, seeds=[5]), out=out)


@pytest.mark.slow
def test_a_sweep_runs_on_a_dask_cluster(tmp_path):
    from distributed import LocalCluster

    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        path = write(tmp_path, backends=["direct", "cvxpy"], solvers=["clarabel"])
        table = wqopt.sweep(path, scheduler=cluster.scheduler_address).table
        assert cluster.scheduler.n_tasks == 2
    assert list(table["status"]) == ["optimal"] * 2
    assert table["objective"][0] == pytest.approx(table["objective"][1], rel=1e-4)


@pytest.mark.slow
def test_a_table_that_is_open_in_a_spreadsheet_does_not_stop_a_sweep(tmp_path, monkeypatch):
    def replace(self, target, replace=Path.replace):
        if target.name == "sweep.csv":
            raise PermissionError(13, "in use")  # as Windows does
        return replace(self, target)

    (tmp_path / "s.toml").write_text('networks = "net1"\nbackends = "direct"\nsolvers = "daqp"')
    monkeypatch.setattr(Path, "replace", replace)
    measured = wqopt.sweep(tmp_path / "s.toml", out=tmp_path / "out")
    assert measured.warnings == ["sweep.csv is open in another program, so the new one is sweep-2.csv."]
    assert "optimal" in (tmp_path / "out" / "sweep-2.csv").read_text()
