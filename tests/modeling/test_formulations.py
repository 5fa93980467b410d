import locale
import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace

import cvxpy as cp
import highspy
import numpy as np
import pyomo.environ as pyo
import pytest

import wqopt
from formulations import AnalyticalLaw, CondensedQP, FullStateLP, RobustQP, UnconstrainedQP
from wqopt.analyses.harness.scalability import table_study

QP_WAYS = [
    *(("cvxpy", name) for name in ("clarabel", "osqp", "highs", "daqp", "piqp")),
    *(("direct", name) for name in ("clarabel", "osqp", "highs", "daqp", "piqp")),
    ("pyomo", "highs"),
]
SCHEMES = {"parcel": {"step": "15 min"}, "lax-wendroff": {"scheme": "lax-wendroff", "segments": 5, "step": "5 min"}}
LINEAR = {"objective.smoothness": 0, "objective.shortfall_knee_mg_per_l": 0}


def net1(scheme="parcel", at="7 h", **changes):
    study = wqopt.Study.load("net1").updated(
        {"model": SCHEMES[scheme], "controller.horizon": "6 h", "controller.check_every": "30 min"}
    )
    return wqopt.horizon(study.updated(changes), at)


def optimum(formulation, horizon, *way):
    solution = formulation.solve(horizon, *way)
    assert solution.status == "optimal", solution.message
    return solution.objective


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("way", QP_WAYS, ids="-".join)
@pytest.mark.parametrize("formulation", [CondensedQP, UnconstrainedQP, RobustQP])
def test_every_back_end_and_solver_finds_the_same_optimum(formulation, way, scheme):
    h = net1(scheme, **{"controller.formulation": "robust-qp", "controller.horizon": "3 h"})
    solution = formulation().solve(h, *way)
    assert (solution.status, solution.backend, solution.solver) == ("optimal", *way)
    assert solution.objective == pytest.approx(optimum(formulation(), h, "cvxpy", "clarabel"), rel=1e-4)


@pytest.mark.parametrize(
    "changes",
    [
        {"dosing.max_change": 0.05},
        {"dosing.max_dose": 0.1},
        {"dosing.kind": "mass"},
        {"band.upper_mg_per_l": 0.7},
        {"objective.reference_mg_per_l": 1},
        {"objective.smoothness": 0},
        {"controller.pipes": ["11", "110"]},
        {"controller.block": "6 h"},
        {"band.bounds": "hard", "controller.nodes": ["11", "22"]},
    ],
    ids=str,
)
def test_the_direct_solve_reaches_the_emitted_models_optimum(changes):
    h = net1(**changes)
    direct, emitted = CondensedQP().solve(h, "direct"), optimum(CondensedQP(), h, "cvxpy")
    assert direct.objective == pytest.approx(emitted, rel=1e-6)
    assert optimum(CondensedQP(), h, "pyomo") == pytest.approx(emitted, rel=1e-4)
    assert (h.free + h.Z @ direct.u <= h.upper + 1e-6).all()
    assert (abs(h.D @ direct.u - h.u_before) <= h.du_max + 1e-6).all()


@pytest.mark.parametrize("solver", ["daqp", "piqp", "clarabel"])
def test_boosters_that_share_no_row_are_solved_apart_to_the_same_optimum(solver):
    study = table_study("net1", "condensed-qp").updated({"controller.horizon": "1 min"})
    h = wqopt.horizon(study)
    assert optimum(CondensedQP(), h, "direct", solver) == pytest.approx(optimum(CondensedQP(), h, "cvxpy"), rel=1e-6)


def test_the_direct_solve_agrees_on_a_whole_day_of_net3():
    h = wqopt.horizon("net3", "30 h")
    assert optimum(CondensedQP(), h, "direct") == pytest.approx(optimum(CondensedQP(), h, "cvxpy"), rel=1e-6)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("backend", ["direct", "cvxpy", "pyomo"])
def test_the_law_is_the_unconstrained_optimum_with_no_variables(backend, scheme):
    h = net1(scheme)
    h = replace(h, u_before=np.r_[0.3, 0.1, 0.2, h.u_before[3:]])
    law, qp = AnalyticalLaw().solve(h, backend), UnconstrainedQP().solve(h, "cvxpy")
    assert (law.variables, qp.variables) == (0, 18)
    assert law.objective == pytest.approx(qp.objective, rel=1e-6)
    assert law.u == pytest.approx(qp.u, abs=1e-5)


def test_the_condensed_qp_is_the_law_when_its_bounds_are_slack():
    h = net1(
        **{"objective.reference_mg_per_l": 1.5, "controller.nodes": ["11", "22", "31"], "objective.smoothness": 50}
    )
    law = AnalyticalLaw().solve(h)
    assert law.u.min() > 0
    assert optimum(CondensedQP(), h) == pytest.approx(law.objective, rel=1e-6)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    "way", [("cvxpy", "highs"), ("cvxpy", "clarabel"), ("cvxpy", "osqp"), ("pyomo", "highs")], ids="-".join
)
@pytest.mark.parametrize(
    "bounds", [{}, {"band.bounds": "hard", "controller.nodes": ["11", "22"], "dosing.max_change": 0.3}]
)
def test_the_condensed_qp_without_squares_is_the_full_state_lp(bounds, way, scheme):
    h = net1(scheme, **LINEAR | bounds | {"controller.horizon": "3 h"})
    if (way[1], scheme, bounds) == ("osqp", "lax-wendroff", {}):
        pytest.skip("OSQP, a first-order method, does not converge on this LP")
    condensed = optimum(CondensedQP(), h, "cvxpy")
    assert condensed > 0
    assert optimum(FullStateLP(), h, *way) == pytest.approx(condensed, rel=1e-4)


def test_the_law_is_factorised_once_in_each_hydraulic_period(monkeypatch):
    from formulations import analytical_law

    calls, factorise = [], analytical_law.cho_factor
    monkeypatch.setattr(analytical_law, "cho_factor", lambda matrix: calls.append(1) or factorise(matrix))
    assert wqopt.run(wqopt.Study.load("three-node").updated({"duration": "2 h"})).summary["decisions"] == 120
    assert len(calls) == 2


def test_a_constraint_added_to_an_emitted_model_binds():
    h = net1()
    problem = CondensedQP().to_cvxpy(h)
    assert {constraint.label for constraint in problem.constraints} == {"lower", "upper"}
    limited = cp.Problem(problem.objective, [*problem.constraints, problem.var_dict["dose"][:, 0] <= 0.01])
    limited.solve(cp.CLARABEL)
    model = CondensedQP().to_pyomo(h)
    model.cap = pyo.Constraint(model.blocks, rule=lambda m, block: m.dose[block, "11"] <= 0.01)
    pyo.SolverFactory("highs").solve(model, options={"user_bound_scale": 10})
    assert CondensedQP().solve(h).doses["11"].max() > 0.015
    assert h.doses(limited)["11"].max() == pytest.approx(0.01, abs=1e-6)
    assert h.doses(model).to_numpy() == pytest.approx(h.doses(limited).to_numpy(), abs=1e-3)


@pytest.mark.parametrize("backend", ["direct", "cvxpy", "pyomo"])
def test_hard_bounds_that_cannot_hold_name_the_node_and_time(backend):
    solution = CondensedQP().solve(net1(**{"band.bounds": "hard", "boosters": ["31"]}), backend)
    assert solution.status == "infeasible"
    assert "junction 2" in solution.message
    assert "from 7:30" in solution.message
    with pytest.raises(wqopt.WqoptError, match="infeasible"):
        _ = solution.doses


@pytest.mark.parametrize(
    "way", [("direct", "daqp"), ("cvxpy", "osqp"), ("cvxpy", "clarabel"), ("pyomo", "highs")], ids="-".join
)
def test_a_solve_out_of_time_is_timed_out_rather_than_failed(way):
    assert CondensedQP().solve(wqopt.horizon("net3", "30 h"), *way, time_limit="0.001 s").status == "timed-out"


@pytest.mark.parametrize(
    ("formulation", "way", "said"),
    [
        (CondensedQP, ("cvxpy", "scipy"), "cvxpy with clarabel"),
        (CondensedQP, ("pyomo", "osqp"), "pyomo with highs"),
        (CondensedQP, (None, "nonesuch"), "not installed"),
        (FullStateLP, ("direct", None), "cvxpy, pyomo"),
        *(
            (CondensedQP, (*way, "1 s", {"nonesuch": 1}), "solver.options")
            for way in QP_WAYS
            if way[1] not in ("daqp", "piqp")
        ),
    ],
)
def test_an_unfit_solver_is_refused_with_those_that_fit(formulation, way, said):
    with pytest.raises(wqopt.InputError, match=said):
        formulation().solve(net1(), *way)


class OnlyCvxpy(CondensedQP):
    def to_cvxpy(self, horizon):
        return super().to_cvxpy(horizon)


def test_a_subclass_is_never_solved_by_its_parents_shortcut():
    assert OnlyCvxpy().solve(net1()).backend == "cvxpy"


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize("formulation", [FullStateLP, CondensedQP, OnlyCvxpy])
def test_a_written_model_solves_to_the_same_optimum(formulation, suffix, tmp_path):
    h = net1(**{"controller.horizon": "2 h"})
    formulation().write(h, tmp_path / f"model.{suffix}")
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("user_bound_scale", 10)
    highs.readModel(str(tmp_path / f"model.{suffix}"))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(optimum(formulation(), h), rel=1e-4)


@pytest.mark.slow
def test_changing_the_solver_changes_what_runs_but_not_the_chlorine():
    study, used = wqopt.Study.load("net1").updated({"duration": "6 h"}), []
    for way in (("cvxpy", "osqp"), ("cvxpy", "clarabel"), ("pyomo", "highs"), ("direct", "daqp")):
        summary = wqopt.run(study.updated({"solver.backend": way[0], "solver.name": way[1]})).summary
        assert (summary["backend"], summary["solver"], summary["failed_decisions"]) == (*way, 0)
        used.append(summary["kg_per_day"])
    assert max(used) < 1.01 * min(used)


PLUG_IN = """
import cvxpy as cp
import wqopt

class Quarter(wqopt.Formulation):
    def to_cvxpy(self, horizon):
        dose = cp.Variable(horizon.shape, name="dose")
        return cp.Problem(cp.Minimize(cp.sum_squares(dose - 0.25)))
"""
PROJECT = """
[project]
name = "quarter"
version = "1"
[project.entry-points."wqopt.formulations"]
quarter = "quarter:Quarter"
[build-system]
requires = ["hatchling"]
build-backend = "hatchling.build"
"""


@pytest.mark.slow
def test_an_outside_package_is_found_by_name_once_installed(tmp_path, plain):
    (tmp_path / "source").mkdir()
    (tmp_path / "source" / "quarter.py").write_text(PLUG_IN)
    (tmp_path / "source" / "pyproject.toml").write_text(PROJECT)
    install = ["install", "--no-index", "--no-build-isolation", "--target", tmp_path / "site", tmp_path / "source"]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True, capture_output=True)
    (tmp_path / "study.toml").write_text(
        plain.updated({"controller.formulation": "quarter", "duration": "1 h"}).to_toml()
    )
    command = [sys.executable, "-m", "wqopt", "run", "study.toml", "--out", "out"]
    subprocess.run(command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path / "site")}, check=True)
    result = wqopt.Result.load(tmp_path / "out")
    assert (result.summary["formulation"], result.summary["backend"]) == ("quarter", "cvxpy")
    assert result.doses["J1"].to_numpy() == pytest.approx(0.25, abs=1e-5)


def test_a_formulation_in_a_file_beside_the_study_runs_without_installing(tmp_path, plain):
    (tmp_path / "mine.py").write_text(PLUG_IN)
    (tmp_path / "study.toml").write_text(plain.to_toml().replace("condensed-qp", "mine.py:Quarter"))
    assert wqopt.Controller(tmp_path / "study.toml").step(0) == {"J1": pytest.approx(0.25, abs=1e-5)}


def test_a_saved_study_names_the_formulation_that_really_ran(plain, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(PLUG_IN)
    short = plain.updated({"duration": "30 min"})
    wqopt.run(short, "mine.py:Quarter", out="by-file")
    assert wqopt.run("by-file/study.toml").doses["J1"].to_numpy() == pytest.approx(0.25, abs=1e-5)
    wqopt.run(short, OnlyCvxpy(), out="by-instance")
    with pytest.raises(wqopt.InputError, match="no formulation or baseline 'OnlyCvxpy'"):
        wqopt.run("by-instance/study.toml")
    with pytest.raises(wqopt.InputError, match="an instance"):
        wqopt.run(short, OnlyCvxpy)


@pytest.mark.parametrize("backend", ["direct", "cvxpy"])
@pytest.mark.parametrize("solver", ["daqp", "piqp", "clarabel", "osqp", "highs", "scs"])
def test_an_unknown_option_is_refused_by_every_solver(backend, solver, plain):
    with pytest.raises(wqopt.InputError, match=r"solver.options.*no_such"):
        CondensedQP().solve(wqopt.horizon(plain), backend, solver, options={"no_such": 1})


def test_daqp_is_given_its_time_limit_through_cvxpy(plain, monkeypatch):
    import daqp

    given, solve = {}, daqp.solve
    monkeypatch.setattr(daqp, "solve", lambda *problem, **options: given.update(options) or solve(*problem, **options))
    assert CondensedQP().solve(wqopt.horizon(plain), "cvxpy", "daqp", time_limit="7 s").status == "optimal"
    assert given["time_limit"] == 7


class OnlyCvxpy(CondensedQP):
    def to_cvxpy(self, horizon):
        return super().to_cvxpy(horizon)


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize("changes", [{}, {"controller.horizon": "1 h"}, {"boosters": ["J1", "J2"]}], ids=str)
def test_a_cvxpy_model_of_any_shape_is_written_whole(changes, suffix, plain, tmp_path):
    horizon = wqopt.horizon(plain.updated(changes), "3 h")
    OnlyCvxpy().write(horizon, tmp_path / f"model.{suffix}")
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(tmp_path / f"model.{suffix}"))
    highs.run()
    moves = [
        value
        for name, value in zip(highs.getLp().col_names_, highs.getSolution().col_value, strict=True)
        if "dose" in name
    ]
    assert sorted(moves) == pytest.approx(sorted(CondensedQP().solve(horizon).u), abs=1e-3)
    assert highs.getObjectiveValue() == pytest.approx(CondensedQP().solve(horizon).objective, rel=1e-3)


@pytest.mark.skipif(not shutil.which("localedef"), reason="needs a way to make a German locale")
def test_a_written_model_has_decimal_points_under_a_german_locale(plain, tmp_path, monkeypatch):
    (tmp_path / "source").write_text('LC_NUMERIC\ndecimal_point ","\nthousands_sep "."\ngrouping 3\nEND LC_NUMERIC\n')
    subprocess.run(["localedef", "-c", "-i", tmp_path / "source", tmp_path / "de_XX"], capture_output=True)
    monkeypatch.setenv("LOCPATH", str(tmp_path))
    try:
        locale.setlocale(locale.LC_NUMERIC, "de_XX")
    except locale.Error:
        pytest.skip("the locale could not be made")
    try:
        OnlyCvxpy().write(wqopt.horizon(plain), tmp_path / "model.lp")
        assert locale.localeconv()["decimal_point"] == ","
    finally:
        locale.setlocale(locale.LC_NUMERIC, "C")
    text = (tmp_path / "model.lp").read_text()
    assert re.search(r"\d\.\d", text)
    assert not re.search(r" [-+]?\d+,\d", text)
