import numpy as np
import pytest
from conftest import ROOT

import wqopt
from formulations import CondensedQP
from wqopt.control.checkpoints import checkpoint
from wqopt.control.unattended import UnattendedLoop

TARGET = "objective.target_in_band_percent"


def net1(percent):
    return wqopt.Study.load("net1").updated({TARGET: percent, "controller.interval": "1 h"})


@pytest.mark.slow
def test_the_target_is_met_with_little_to_spare_on_far_less_chlorine(net1_result):
    summary = wqopt.run(net1(92)).summary
    assert 92 <= summary["in_band_percent"] <= 93.5
    assert summary["target_met"]
    assert summary["kg_per_day"] < net1_result.summary["kg_per_day"] / 10


@pytest.mark.slow
def test_feedback_brings_the_share_down_to_a_low_target_that_the_plans_would_pass():
    result = wqopt.run(net1(75).updated({"duration": "20 days", "warm_up": "9 days"}))
    assert result.summary["in_band_percent"] == pytest.approx(75 + 25 / 20, abs=1.25)


@pytest.mark.slow
def test_a_target_out_of_reach_is_explained_and_gets_no_more_chlorine_than_none(net1_result):
    summary = wqopt.run(net1(100)).summary
    assert summary["target_met"] is False
    assert summary["target"]["reachable_percent"] == pytest.approx(summary["in_band_percent"], abs=1)
    assert summary["kg_per_day"] <= net1_result.summary["kg_per_day"]
    assert "out of reach" in summary["warnings"][0]
    assert "The most is at 13" in summary["warnings"][-1]


def test_half_the_water_is_kept_by_giving_up_the_far_tap(plain, network):
    changes = {"network": network(**{"J1 J2 1000": "J1 J2 5000"}), "duration": "48 h", "controller.interval": "1 h"}
    result = wqopt.run(plain.updated(changes | {TARGET: 45}))
    assert result.nodes["in_band_percent"].iloc[:2].tolist() == pytest.approx([95, 0], abs=5)


def test_water_above_the_band_is_not_blamed_on_too_little_chlorine(plain):
    band = {"band.upper_mg_per_l": 0.4, "band.safety_limit_mg_per_l": 4, "chlorine.supply_mg_per_l": 1.0}
    warnings = wqopt.run(plain.updated(band | {TARGET: 90})).summary["warnings"]
    planned, counted = (line for line in warnings if line.startswith("The target"))
    assert "of the water is above the upper limit" in planned
    assert "of the water was above the upper limit, most of it at J" in counted
    assert "more chlorine" not in planned
    assert "fell short" not in counted


def test_a_target_that_is_far_exceeded_says_that_less_chlorine_may_do(plain):
    def notes(percent):
        return " ".join(wqopt.run(plain.updated({TARGET: percent, "duration": "12 h"})).summary["assumptions"])

    assert "less chlorine may do" in notes(80)
    assert "less chlorine may do" not in notes(99)


@pytest.mark.parametrize(("formulation", "hours"), [("condensed-qp", 28), ("robust-qp", 8)])
def test_a_restored_controller_steers_by_the_target_as_one_that_never_stopped(formulation, hours, tmp_path):
    controller = wqopt.Controller(net1(92), formulation)
    for hour in range(hours):
        controller.step(3600 * hour)
    controller.save(tmp_path / "state.npz")
    restored = wqopt.Controller.load(tmp_path / "state.npz")
    for hour in range(hours, hours + 5):
        assert restored.step(3600 * hour) == pytest.approx(controller.step(3600 * hour), abs=1e-4)
    assert restored.summary()["target"] == pytest.approx(controller.summary()["target"])


def test_a_target_reaches_both_modelling_languages_through_the_horizon():
    changes = {"controller.horizon": "8 h", "controller.check_every": "1 h"}
    h, plain = (wqopt.horizon(net1(percent).updated(changes), "20 h") for percent in (70, None))
    assert h.penalty.sum() < plain.penalty.sum() / 5
    direct, *others = (CondensedQP().solve(h, backend) for backend in ("direct", "cvxpy", "pyomo"))
    assert [each.objective for each in others] == pytest.approx([direct.objective] * 2, rel=1e-3)


def test_a_formulation_without_bounds_says_that_the_target_is_only_checked(plain):
    summary = wqopt.run(plain.updated({TARGET: 50}), "analytical-law").summary
    assert "only checked" in " ".join(summary["assumptions"])


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({TARGET: 0.99}, "write 99"),
        ({TARGET: 101}, "100"),
        ({TARGET: 99, "band.bounds": "hard"}, "cannot be combined"),
        ({TARGET: 99, "controller.nodes": "J1"}, "counts all the taps"),
        ({TARGET: 99, "objective.reference_mg_per_l": 1}, "least chlorine"),
    ],
)
def test_a_target_that_makes_no_sense_is_refused(changes, said, plain):
    with pytest.raises(wqopt.InputError, match=said):
        wqopt.Controller(plain.updated(changes))


@pytest.mark.parametrize("backend", ["cvxpy", "pyomo"])
def test_the_manuals_daily_cap_holds_from_midnight(backend, plain, network, tmp_path):
    code = (ROOT / "docs" / "formulations.md").read_text("utf-8").partition("# capped.py")[2].partition("```")[0]
    (tmp_path / "capped.py").write_text(code.replace("cap_kg: float = 5.0", "cap_kg: float = 0.05"))
    changes = {"network": network("[TIMES]\nSTART CLOCKTIME 6 AM"), "duration": "42 h", "solver.backend": backend}
    study = plain.updated(changes | {"controller": {"interval": "2 h", "block": "2 h", "check_every": "1 h"}})
    result = wqopt.run(study, f"{tmp_path}/capped.py:Capped")
    kg = result.mass_mg["J1"] / 1e6
    assert result.summary["failed_decisions"] == 0
    assert [kg.iloc[:9].sum(), kg.iloc[9:].sum()] == pytest.approx([0.05, 0.05], rel=0.01)


def test_dosing_does_not_stop_a_travel_time_before_the_runs_end(plain, network):
    """J2's water takes a day from J1, and the last day's doses serve only the days after."""
    changes = {"network": network(**{"J1 J2 1000": "J1 J2 12000"}), "duration": "5 days", "controller.interval": "1 h"}
    by_day = wqopt.run(plain.updated(changes | {TARGET: 95})).mass_mg["J1"].to_numpy().reshape(5, 24).sum(axis=1)
    assert by_day[4] == pytest.approx(by_day[2], rel=0.2)


def test_a_target_does_not_know_how_long_the_run_is():
    short, long = (wqopt.Controller(net1(92).updated({"duration": hours})) for hours in ("26 h", "200 h"))
    assert [short.step(3600 * hour) for hour in range(6)] == [long.step(3600 * hour) for hour in range(6)]


def test_a_target_is_solved_by_the_studys_own_formulation_whose_errors_stay_within_the_step(plain):
    class Failing(CondensedQP):
        calls = 0

        def direct(self, horizon, solver):
            self.calls += 1
            if self.calls > 2:
                raise ZeroDivisionError
            return super().direct(horizon, solver)

    controller = wqopt.Controller(plain.updated({TARGET: 99}), formulation := Failing())
    controller.step(0)
    assert (formulation.calls, controller.summary()["failed_decisions"]) == (3, 0)
    controller.step(900)
    assert controller.summary()["decisions_on_last_plan"] == 1


def test_the_search_for_the_price_shares_one_time_limit(plain):
    class Timed(CondensedQP):
        def direct(self, horizon, solver):
            limits.append(solver.time_limit_s)
            return super().direct(horizon, solver)

    limits = []
    wqopt.Controller(plain.updated({TARGET: 99, "solver.time_limit": "30 s"}), Timed()).step(0)
    assert limits[0] == 30 and len(limits) > 2 and (np.diff(limits) < 0).all()


@pytest.mark.slow
def test_a_target_works_with_eighty_boosters():
    junctions = [name for name in wqopt.Plant("net3").network.node_ids if name.isdigit() and int(name) > 100][:80]
    controller = wqopt.Controller(wqopt.Study.load("net3").updated({"boosters": junctions, "sensors": [], TARGET: 99}))
    assert len(controller.step(0)) == 80
    assert controller.summary()["failed_decisions"] == 0


@pytest.mark.parametrize(("edit", "is_kept"), [({"objective.shortfall": 7000}, True), ({TARGET: 80}, False)])
def test_an_edited_study_keeps_its_count_while_the_target_is_the_same(edit, is_kept, plain, tmp_path):
    loop, path = UnattendedLoop(plain.updated({TARGET: 90})), tmp_path / "state.npz"
    loop.step(0)
    loop.step(900)
    checkpoint.write(path, loop.saved())
    resumed = UnattendedLoop.resumed(checkpoint.read(path), loop.study.updated(edit), path)[0]
    assert resumed.summary()["target"]["estimated_percent"] == (100 if is_kept else None)


@pytest.mark.slow
def test_a_target_whose_last_water_is_all_but_out_of_reach_costs_no_more_than_no_target():
    study = wqopt.Study.load("suite/ky3").updated({"controller.interval": "1 h"})
    aimed, plain = (wqopt.run(study.updated({TARGET: percent})).summary for percent in (99.5, None))
    assert aimed["in_band_percent"] == pytest.approx(plain["in_band_percent"], abs=0.5)
    assert aimed["kg_per_day"] <= plain["kg_per_day"]


def test_a_target_is_dosed_for_where_the_supply_has_no_chlorine():
    chlorine = {"supply_mg_per_l": 0, "initial_mg_per_l": 0, "bulk_per_day": -0.5}
    controller = wqopt.Controller(net1(80).updated({"band.lower_mg_per_l": 1.0, "chlorine": chlorine}))
    doses = [sum(controller.step(3600 * hour).values()) for hour in range(10)]
    assert min(doses[2:]) > 1  # the limit, which the water has to get from the boosters alone
