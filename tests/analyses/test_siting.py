from itertools import combinations

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

import wqopt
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


def test_two_sites_on_net1_are_those_of_an_exhaustive_search(cli):
    study = wqopt.Study.load("net1")
    problem = siting_problem(Assembly(study), 2, lambda _: None)
    objectives = {pair: least_objective(problem, pair) for pair in combinations(range(9), 2)}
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
    assert wqopt.site(plain, 1).boosters == ["J1"]


def test_a_network_that_needs_no_booster_says_so(plain):
    sites = wqopt.site(plain.updated({"chlorine.supply_mg_per_l": 1, "chlorine.initial_mg_per_l": 1}), 1)
    assert sites.table["kg_per_day"].max() == 0
    assert "No tap falls short" in sites.notes[0]
