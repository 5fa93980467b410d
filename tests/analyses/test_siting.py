from itertools import combinations

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

import wqopt
from wqopt.analyses.comparison.whole_run import WholeRun
from wqopt.analyses.siting.search import siting_problem
from wqopt.control.assembly import Assembly


def least_objective(problem, chosen):
    """The LP for fixed sites, in its primal form."""
    columns, rows = problem.columns(chosen), len(problem.wanted)
    A = sparse.block_array([[-problem.Z[:, columns], -sparse.eye_array(rows)], [problem.G[:, columns], None]])
    bounds = [*((0, top) for top in problem.u_max[columns]), *[(0, None)] * rows]
    return linprog(
        np.r_[problem.b[columns], problem.penalty], A, np.r_[-problem.wanted, problem.room], bounds=bounds
    ).fun


@pytest.mark.slow
def test_two_sites_on_net1_are_those_of_an_exhaustive_search(cli):
    study = wqopt.Study.load("net1")
    problem = siting_problem(Assembly(study), 2, lambda _: None)
    objectives = {pair: least_objective(problem, pair) for pair in combinations(range(len(problem.ids)), 2)}
    best = min(objectives, key=objectives.get)
    sites = wqopt.site(study, 2, out="sites")
    assert sites.boosters == [problem.ids[i] for i in best]
    assert sites.table.loc[2, "objective"] == pytest.approx(objectives[best], rel=1e-6)
    assert sites.table.loc[2, "gap_percent"] <= 0.01
    assert sites.table["objective"].is_monotonic_decreasing
    assert set(wqopt.site(study.updated({"siting.shortlist": 3}), 2).boosters) == set(sites.boosters)
    summary = wqopt.run("sites/study.toml").summary
    assert summary["in_band_percent"] == pytest.approx(sites.table.loc[2, "in_band_percent"], abs=0.5)


def test_one_booster_belongs_upstream_of_both_taps(plain):
    assert wqopt.site(plain, 1).boosters == ["R"]
    assert wqopt.site(plain.updated({"siting.candidates": ["J1", "J2"]}), 1).boosters == ["J1"]


def test_a_network_that_needs_no_booster_says_so(plain):
    sites = wqopt.site(plain.updated({"chlorine.supply_mg_per_l": 1, "chlorine.initial_mg_per_l": 1}), 1)
    assert sites.table["kg_per_day"].max() == 0
    assert "No tap falls short" in sites.notes[0]


@pytest.mark.slow
def test_sites_for_a_target_meet_it_on_less_chlorine_than_those_for_the_most_water():
    study = wqopt.Study.load("net1")
    usual, thrifty = (wqopt.site(study.updated({"objective.target_in_band_percent": each}), 2) for each in (None, 90))
    assert thrifty.table["target_met"].tolist()[::2] == [False, True]
    assert thrifty.table.loc[2, "kg_per_day"] < usual.table.loc[2, "kg_per_day"] / 2


@pytest.mark.parametrize(
    ("changes", "kind", "nodes"),
    [({"boosters": "J2"}, "booster", ["J1"]), ({"dosing.max_dose": 0.05}, "max_dose", ["J1"])],
)
def test_the_next_step_is_the_one_that_brings_the_rest_into_band(changes, kind, nodes, plain, tmp_path):
    result = wqopt.run(plain.updated(changes | {"duration": "30 h", "controller.interval": "1 h"}), out=tmp_path)
    step = result.summary["next_steps"][0]
    assert (step["kind"], step["nodes"]) == (kind, nodes)
    assert step["gained_points"] == pytest.approx(100 - result.summary["in_band_percent"], abs=1)


@pytest.mark.parametrize(
    ("solver", "used"), [({}, "highs"), ({"name": "scip"}, "scip_direct"), ({"name": "osqp"}, "highs")], ids=str
)
def test_siting_uses_the_studys_solver_where_that_fits_and_says_so_where_not(solver, used, plain):
    sites = wqopt.site(plain.updated({"solver": solver}), 1)
    assert sites.solver == used
    assert any("osqp cannot solve this MILP, so highs did" in note for note in sites.notes) == ("osqp" in str(solver))
    assert sites.table["objective"].iloc[-1] == pytest.approx(
        wqopt.site(plain, 1).table["objective"].iloc[-1], rel=1e-5
    )


@pytest.mark.parametrize(
    ("changes", "status"),
    [({}, "optimal"), ({"siting.shortlist": 1}, "feasible"), ({"objective.target_in_band_percent": 60}, "feasible")],
)
def test_sites_are_called_optimal_only_if_that_is_proved(changes, status, plain):
    assert wqopt.site(plain.updated(changes), 1).table["status"].iloc[-1] == status


def test_a_whole_run_plan_is_solved_as_the_study_says(plain):
    def plan(solver):
        run = WholeRun(Assembly(plain.updated({"solver": solver})))
        return list(run.plans(None))[-1].kg_per_day

    assert plan({"backend": "cvxpy", "name": "piqp"}) == pytest.approx(plan({}), rel=1e-3)
    with pytest.raises(wqopt.WqoptError, match="clarabel"):
        plan({"name": "clarabel", "options": {"max_iter": 1}})
