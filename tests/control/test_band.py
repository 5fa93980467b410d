"""The band's edges: the safety limit, the soft upper edge, the back-off, and feedback at a booster."""

from dataclasses import replace

import numpy as np
import pytest
from loop import drive

import wqopt
from formulations import CondensedQP, FullStateLP, RobustQP
from wqopt.control.planning.back_off import BackOff

NARROW = {"band.upper_mg_per_l": 0.4}
SOFT = NARROW | {"band.safety_limit_mg_per_l": 4}


@pytest.fixture
def far(plain, network):
    """J2 draws three times J1's water, and gets 0.33 of its residual. The band's two limits differ by a factor of 2."""
    volume_m3, flow_m3_per_s = np.pi / 4 * 0.3**2 * 1000, 0.03
    bulk_per_day = np.log(0.33) / (volume_m3 / flow_m3_per_s / 86_400)
    chlorine = {"supply_mg_per_l": 0.15, "initial_mg_per_l": 0.3, "bulk_per_day": bulk_per_day}
    return plain.updated({"network": network(**{"J2 0 10": "J2 0 30"}), "chlorine": chlorine, "sensors": []})


@pytest.mark.parametrize("formulation", ["condensed-qp", "robust-qp"])
def test_a_small_tap_goes_over_a_soft_edge_to_keep_a_large_one_in_band_only_if_that_pays(formulation, far, network):
    """A mg/L more at J1 gives J2 0.33. That pays if J2 draws over 1 / 0.33 times as much."""
    steep = far.updated({"chlorine.bulk_per_day": far.chlorine.bulk_per_day * 4, "robust.decay_error": 0.01})
    large = steep.updated({"network": network(name="large.inp", **{"J2 0 10": "J2 0 120"}), "robust.demand_error": 0})
    small = far.updated({"network": network(name="small.inp", **{"J1 0 10": "J1 0 30", "J2 0 10": "J2 0 30"})})
    settled = [wqopt.run(each.updated(SOFT), formulation).concentrations.iloc[-1] for each in (large, small)]
    assert settled[0]["J1"] > 0.5 and settled[0]["J2"] > 0.18
    assert settled[1]["J1"] < 0.41 and settled[1]["J2"] < 0.15


def test_without_a_safety_limit_the_upper_limit_is_hard(far, network):
    changes = {"network": network(**{"J2 0 10": "J2 0 120"}), "chlorine.bulk_per_day": far.chlorine.bulk_per_day * 4}
    assert wqopt.run(far.updated(changes | NARROW)).summary["highest_mg_per_l"] <= 0.4


def test_the_guard_holds_a_policy_to_the_safety_limit_and_not_to_the_band(plain):
    greedy = {"baselines.constant_dose_mg_per_l": 3, "band.safety_limit_mg_per_l": 1}
    summary = wqopt.run(plain.updated(NARROW | greedy), "constant").summary
    assert summary["highest_mg_per_l"] == pytest.approx(1 - (1 - 0.2) / 4, abs=0.02)
    assert not [line for line in summary["warnings"] if line.startswith("A tap reached")]


@pytest.mark.parametrize("formulation", [CondensedQP, RobustQP])
def test_the_soft_edge_has_one_optimum_in_every_modelling_language(formulation, far):
    h = wqopt.horizon(far.updated(SOFT), "2 h")
    direct, *others = (formulation().solve(h, backend) for backend in ("direct", "cvxpy", "pyomo"))
    assert [each.objective for each in others] == pytest.approx([direct.objective] * 2, rel=1e-3)
    y = h.free + h.Z @ direct.u
    assert y[h.headroom] == pytest.approx(0.4 - y[h.headroom_of])
    assert (y[h.headroom] < h.lower[h.headroom]).any()


@pytest.mark.parametrize("backend", ["cvxpy", "pyomo"])
def test_the_full_state_lp_prices_the_soft_edge_as_the_condensed_form_does(backend, far):
    linear = {"objective": {"smoothness": 0, "shortfall_knee_mg_per_l": 0}, "controller.horizon": "3 h"}
    h = wqopt.horizon(far.updated(SOFT | linear), "2 h")
    assert FullStateLP().solve(h, backend).objective == pytest.approx(CondensedQP().solve(h, "cvxpy").objective, 1e-4)


@pytest.mark.parametrize(("lower", "upper"), [(0.2, 0.4), (0.05, 0.1), (0, 0.3), (1, 1.1)])
def test_default_margins_fit_any_band_and_survive_a_saved_study(lower, upper, plain, tmp_path):
    study = plain.updated({"band.lower_mg_per_l": lower, "band.upper_mg_per_l": upper})
    assert study.band.aim == pytest.approx((lower + min((upper - lower) / 8, 0.025), upper - (upper - lower) / 4))
    (tmp_path / "saved.toml").write_text(study.to_toml())
    assert wqopt.Study.load(tmp_path / "saved.toml").band.aim == pytest.approx(study.band.aim)
    assert study.updated({"band.lower_mg_per_l": 0.2, "band.upper_mg_per_l": 4}).band.aim == (0.225, 3.6)


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"band.safety_limit_mg_per_l": 3}, "must not be below upper_mg_per_l"),
        (NARROW | {"band.upper_margin_mg_per_l": 0.4}, "leave the margins out"),
        ({"band.upper_mg_per_l": 0.2}, "must be below the upper limit"),
    ],
)
def test_a_band_that_makes_no_sense_is_refused(changes, said, plain):
    with pytest.raises(wqopt.InputError, match=said):
        plain.updated(changes)


def test_a_supply_above_a_hard_upper_limit_is_reported_with_the_key_to_set(plain):
    strong = plain.updated({"chlorine.supply_mg_per_l": 0.6, "duration": "1 h"})
    hard, soft = (" ".join(wqopt.run(strong.updated(band)).summary["warnings"]) for band in (NARROW, SOFT))
    assert "Supply R has 0.60 mg/L" in hard and "band.safety_limit_mg_per_l" in hard
    assert "Supply R" not in soft


@pytest.mark.parametrize(
    ("spread", "model_error", "expected"),
    [(0.04, 0, 0.044), (0.03, 0.025, 0.063), (0.01, 0.2, 0.091), (0.001, 0.2, 0.025), (0.5, 0, 0.1)],
)
def test_the_back_off_is_z_deviations_between_the_margin_and_half_the_limit(spread, model_error, expected, plain):
    h = wqopt.horizon(plain)
    at_the_limit = replace(h, free=0 * h.free + 0.2, make_spread=lambda: 0 * h.free + spread)
    back_off = BackOff(plain.band, h.row_state.max() + 1)
    back_off.renew(at_the_limit, model_error)
    assert back_off.mg_per_l()[h.row_state[h.weight > 0]] == pytest.approx(expected)


def test_under_a_soft_upper_edge_the_back_off_reaches_the_middle_of_the_band(plain):
    study = plain.updated({"band.upper_mg_per_l": 0.6, "band.safety_limit_mg_per_l": 4})
    h = wqopt.horizon(study)
    back_off = BackOff(study.band, h.row_state.max() + 1)
    back_off.renew(replace(h, make_spread=lambda: 0 * h.free + 0.5), model_error=0.1)
    assert back_off.mg_per_l()[h.row_state[h.weight > 0]] == pytest.approx(0.2)


def test_a_tap_whose_water_has_lost_more_chlorine_gets_more_back_off(far):
    h = drive(far, 4)[0].horizon()
    aims = h.rows.assign(aim=h.lower)[np.isfinite(h.lower)].groupby("output")["aim"].max()
    assert 0.2 < aims.iloc[0] < aims.iloc[1] < 0.301


def test_a_booster_makes_up_for_weak_arriving_water_at_the_next_decision(plain, network):
    """From hour 6 the supply has none of its chlorine. Its water takes an hour to J1, and two more to J2."""
    plant = network(f"[SOURCES]\nR CONCEN 0.15 step\n[PATTERNS]\nstep {'1 ' * 6}{'0.001 ' * 18}", "plant.inp")
    chlorine = {"initial_mg_per_l": 0.3, "bulk_per_day": -2}
    _, doses, levels = drive(plain.updated({"plant": {"network": str(plant), "chlorine": chlorine}}), 10)
    arrived = 0.15 * np.exp(-2 / 24)
    assert doses["J1"][7.25 * 3600] - doses["J1"][6.5 * 3600] == pytest.approx(arrived, abs=0.04)
    assert (levels["J2"] < 0.2).sum() <= 20  # minutes


def test_the_plan_is_told_when_the_guard_will_cut_water_that_comes_back(pumped):
    """C doses the tank's water to 3.3 mg/L while the pump runs. After it stops, that water may return undiluted."""
    band = {"lower_mg_per_l": 3.0, "upper_mg_per_l": 4}
    controller, *_ = drive(wqopt.Study(network=pumped(), boosters=["C"], band=band), 1)
    most = controller.horizon().u_max
    assert most[0] > 3 and most.min() < 1
    assert drive(controller.study, 24)[0].summary()["capped_decisions"] < 24
