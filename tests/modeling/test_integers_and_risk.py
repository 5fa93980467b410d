"""on-off-milp, cvar-lp, and the minimum dose and the scenarios that they plan for."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from loop import drive

import wqopt
from formulations import CVaRLP, OnOffMILP

LANGUAGES = ["cvxpy", "pyomo"]
PULSING = {"added": "[SOURCES]\nR CONCEN 1 pulse\n[PATTERNS]\npulse 0.05 0.05 1 1"}


def net1(**changes):
    small = {"model.step": "15 min", "controller.horizon": "6 h", "controller.check_every": "30 min"}
    return wqopt.horizon(wqopt.Study.load("net1").updated(small | changes), "21 h")


def loss(h, u):
    return h.penalty[h.low] @ (h.lower - h.free - h.Z @ u)[h.low].clip(0)


def starts(doses):
    return np.count_nonzero(np.diff(1 * (np.asarray(doses) > 0), prepend=0) > 0)


@pytest.mark.parametrize("language", LANGUAGES)
@pytest.mark.parametrize(("most", "used"), [(None, 0), (1, 0), (2, 1), (1, 3)])
def test_the_milp_finds_the_best_of_all_schedules_of_a_pump_with_one_rate(most, used, language, network):
    study = wqopt.Study(
        network=network(**{"J2 0 10": "J2 0 100"}),
        boosters="J1",
        chlorine={"supply_mg_per_l": 0.1, "initial_mg_per_l": 0.3},
        dosing={"min_dose": 0.5, "max_dose": 0.5},
        controller={"horizon": "8 h"},
    )
    h = wqopt.horizon(study)
    is_wanted = (h.row_time_s - 1) // 3600 % 3 == 1  # so that the best schedule starts three times
    h = replace(h, lower=np.where(is_wanted, h.lower, -np.inf), starts_today=np.array([used]))
    allowed = np.inf if most is None else max(most - used, 0)
    schedules = [np.array(u) for u in product((0, 0.5), repeat=8) if starts(u) <= allowed]
    best = min(h.b @ u + loss(h, u) for u in schedules)
    assert OnOffMILP(most).solve(h, language).objective == pytest.approx(best, rel=2e-4)


@pytest.mark.parametrize("formulation", [OnOffMILP(), OnOffMILP(1), CVaRLP()], ids=repr)
@pytest.mark.parametrize("changes", [{}, {"dosing.max_change": 0.4}, {"band.bounds": "hard", "controller.nodes": "11"}])
def test_both_languages_give_the_same_optimum(formulation, changes):
    h = net1(**{"dosing.min_dose": 0.3} | changes)
    first, second = (formulation.solve(h, language) for language in LANGUAGES)
    assert first.objective == pytest.approx(second.objective, rel=2e-4)
    assert first.objective > 0


@pytest.mark.parametrize(("confidence", "worst"), [(0, 8), (0.75, 2), (0.99, 1)])
def test_the_cvar_is_the_mean_loss_of_the_worst_cases(confidence, worst):
    h = net1(**{"robust.scenarios": 7})
    solution = CVaRLP(confidence).solve(h)
    losses = np.sort([loss(case, solution.u) for case in (h, *h.scenarios)])
    assert losses[-1] > 1.05 * losses.mean()
    assert solution.objective == pytest.approx(h.b @ solution.u + losses[-worst:].mean())


@pytest.mark.parametrize(
    "changes", [{}, {"robust.scenarios": 5}, {"band.upper_mg_per_l": 0.5, "band.safety_limit_mg_per_l": 4}], ids=str
)
def test_scenarios_have_the_rows_of_their_horizon_although_their_pump_switches_at_other_times(changes, pumped):
    study = wqopt.Study(network=pumped(), boosters="B", controller={"formulation": "robust-qp", "horizon": "12 h"})
    h = drive(study.updated(changes), 0.5)[0].horizon()
    assert len(h.scenarios) == changes.get("robust.scenarios", 3)
    for case in h.scenarios:
        assert case.rows.equals(h.rows)
        assert case.Z.shape == h.Z.shape
        assert 0 < np.median(abs(case.free - h.free)) < 0.1


def test_a_scenario_with_only_another_decay_is_the_model_with_that_decay(plain):
    h = wqopt.horizon(plain.updated({"robust.demand_error": 0}), "2 h")
    faster = wqopt.horizon(plain.updated({"chlorine.bulk_per_day": -2.4}), "2 h")
    assert h.scenarios[0].free == pytest.approx(faster.free)
    assert h.scenarios[0].Z.toarray() == pytest.approx(faster.Z.toarray())


def test_drawn_scenarios_follow_their_seed_and_narrow_as_the_sensors_teach(plain, tmp_path):
    study = plain.updated({"robust.scenarios": 6, "robust.demand_error": 0, "controller.formulation": "robust-qp"})
    study = study.updated({"sensors": ["J1", "J2"], "chlorine.bulk_per_day": -6})

    def levels(controller):
        return np.array([case.free[-1] for case in controller.horizon().scenarios])

    (early, *_), (late, *_) = drive(study, 0.25), drive(study, 6.5)
    assert levels(late).std() < 0.7 * levels(early).std()
    assert levels(drive(study, 0.25)[0]) == pytest.approx(levels(early))
    assert levels(drive(study.updated({"robust.seed": 1}), 0.25)[0]) != pytest.approx(levels(early))
    late.save(tmp_path / "state.npz")
    assert levels(wqopt.Controller.load(tmp_path / "state.npz")) == pytest.approx(levels(late))


@pytest.mark.parametrize("method", ["condensed-qp", "analytical-law", "on-off-milp", "setpoint"])
def test_no_booster_is_set_between_nothing_and_its_least_dose(method, plain):
    doses = wqopt.run(plain.updated({"dosing.min_dose": 0.8, "duration": "1 h"}), method).doses["J1"]
    assert doses[doses > 0].min() == 0.8


def test_a_dose_that_the_guard_cuts_below_the_least_is_not_given(plain):
    study = plain.updated({"dosing.min_dose": 1.0, "chlorine.supply_mg_per_l": 3.0, "chlorine.initial_mg_per_l": 3.0})
    result = wqopt.run(study.updated({"baselines.constant_dose_mg_per_l": 2, "duration": "1 h"}), "constant")
    assert result.decisions.iloc[0][["planned_J1", "applied_J1", "reason_J1"]].tolist() == [2, 0, "min_dose; guard"]


def test_the_starts_of_a_day_are_counted_across_decisions_and_restarts(plain, tmp_path):
    class Blinking(wqopt.Policy):
        def decide(self, observation):
            return {"J1": 0.5 * (observation.time_s % 7200 == 0)}

    controller = wqopt.Controller(plain, Blinking())
    counted = {}
    for hour in range(27):
        controller.step(3600 * hour)
        controller.save(tmp_path / "state.npz")
        counted[hour] = wqopt.control.checkpoints.checkpoint.read(tmp_path / "state.npz")["usage"]["starts_today"]
    assert [counted[hour]["J1"] for hour in (0, 1, 23, 24, 26)] == [1, 1, 12, 1, 2]


def test_a_closed_loop_keeps_to_its_starts(plain, network):
    """The supply is weak for two hours in every four."""
    study = plain.updated({"dosing.min_dose": 1.0, "controller.interval": "1 h", "duration": "12 h"})
    study = study.updated({"controller.horizon": "4 h", "network": network(**PULSING)})
    study = study.updated({"chlorine": {"initial_mg_per_l": 0.5}, "estimator.method": "bias"})
    free, limited = (starts(wqopt.run(study, OnOffMILP(most)).doses["J1"]) for most in (None, 1))
    assert (free > 1, limited) == (True, 1)


@pytest.mark.parametrize(
    ("dosing", "said"),
    [
        ({"min_dose": 5}, r"min_dose \(5\) is above max_dose"),
        ({"min_dose": 0.5, "max_change": 0.2}, "could never start"),
        ({"min_dose": 0.5, "safe_dose": 0.2}, "safe_dose must be 0, or at least min_dose"),
        ({"min_dose": 0.5, "kind": "setpoint"}, "leave out min_dose"),
    ],
)
def test_a_least_dose_that_cannot_hold_is_refused(dosing, said, plain):
    with pytest.raises(wqopt.InputError, match=said):
        wqopt.Controller(plain.updated({"dosing": dosing}))


def test_the_limit_on_starts_holds_for_pumps_without_a_minimum():
    h = wqopt.horizon(wqopt.Study.load("net1").updated({"controller.horizon": "6 h"}), "7 h")
    doses = OnOffMILP(max_starts_per_day=1).solve(h).u.reshape(h.shape)
    assert max(starts(each > 1e-4) for each in doses.T) == 1


def test_a_pump_that_cannot_stop_yet_is_held_to_its_minimum():
    h = net1(**{"dosing.min_dose": 0.5, "dosing.max_change": 0.5})
    h = replace(h, u_before=np.where(np.arange(len(h.b)) == 0, 1.3, 0.0))
    assert h.u_min.reshape(h.shape)[:3, 0] == pytest.approx([0.8, 0.5, 0])


def test_a_horizon_without_scenarios_is_not_solved_for_risk_in_silence():
    with pytest.warns(RuntimeWarning, match="no scenarios"):
        CVaRLP().solve(replace(net1(), make_scenarios=tuple))
