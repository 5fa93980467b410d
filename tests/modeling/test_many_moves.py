"""The sparse solver, and when it is chosen."""

import numpy as np
import pytest

import wqopt
from formulations import CondensedQP, RobustQP, UnconstrainedQP

SHORT = {"controller.horizon": "6 h", "controller.check_every": "30 min"}


def with_many_boosters(count, **changes):
    junctions = [name for name in wqopt.Plant("net3").network.node_ids if name.isdigit() and int(name) > 100]
    return wqopt.Study.load("net3").updated({"boosters": junctions[:count], "sensors": []} | changes)


@pytest.mark.parametrize(
    ("formulation", "changes"),
    [
        (CondensedQP, {}),
        (CondensedQP, {"dosing.max_change": 0.05}),
        (CondensedQP, {"dosing.max_dose": 0.1}),
        (CondensedQP, {"band.upper_mg_per_l": 0.7}),
        (CondensedQP, {"band.upper_mg_per_l": 0.4, "band.safety_limit_mg_per_l": 4}),
        (CondensedQP, {"objective.reference_mg_per_l": 1}),
        (RobustQP, {"controller.formulation": "robust-qp"}),
        (UnconstrainedQP, {}),
    ],
    ids=str,
)
def test_newton_reaches_the_emitted_models_optimum(formulation, changes):
    h = wqopt.horizon(wqopt.Study.load("net1").updated(SHORT | changes), "7 h")
    ours, emitted = formulation().solve(h, "direct", "newton"), formulation().solve(h, "cvxpy")
    assert (ours.status, ours.solver) == ("optimal", "newton")
    assert ours.objective == pytest.approx(emitted.objective, rel=1e-6)
    assert ours.u == pytest.approx(emitted.u, abs=1e-3)


def test_many_moves_get_the_sparse_solver_and_the_doses_of_the_dense_one():
    h = wqopt.horizon(with_many_boosters(18, **{"band.upper_mg_per_l": 1}), "12 h")
    by_size, named = CondensedQP().solve(h), CondensedQP().solve(h, solver="daqp")
    assert (by_size.solver, named.solver) == ("newton", "daqp")
    assert by_size.u == pytest.approx(named.u, abs=1e-5)
    assert np.min(h.upper - h.free - h.Z @ by_size.u) == pytest.approx(0, abs=1e-6)


def test_the_summary_names_the_solver_that_the_size_chose():
    controller = wqopt.Controller(with_many_boosters(18))
    controller.step(0)
    assert controller.summary()["solver"] == "newton"


@pytest.mark.parametrize("changes", [{"solver.name": "daqp"}, {"objective.smoothness": 0}], ids=str)
def test_too_many_moves_for_a_dense_solver_are_refused_before_any_decision(changes):
    with pytest.raises(wqopt.InputError, match="moves in a dense QP"):
        wqopt.Controller(with_many_boosters(60, **{"controller.block": "15 min"} | changes))


def test_newton_refuses_hard_bounds(plain):
    with pytest.raises(wqopt.InputError, match="newton needs soft bounds"):
        wqopt.Controller(plain.updated({"band.bounds": "hard", "solver.name": "newton"})).step(0)


def test_newton_ends_at_the_optimum_of_a_problem_that_is_nearly_linear():
    objective = {"smoothness": 1e-4, "shortfall_knee_mg_per_l": 1e-3}
    changes = {"controller": {"interval": "1 h", "horizon": "12 h"}, "objective": objective, "solver.name": "newton"}
    controller = wqopt.Controller(wqopt.Study.load("net1").updated(changes))
    for hour in range(6):
        controller.step(3600 * hour)
        ours = controller.last_decision.solution
        assert ours.objective == pytest.approx(CondensedQP().solve(ours.horizon, solver="daqp").objective, rel=1e-6)
