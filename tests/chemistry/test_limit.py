import shutil

import numpy as np
import pytest
from conftest import DATA

import wqopt
from formulations import CondensedQP, FullStateLP, RobustQP
from wqopt.live.alarms import of_decision
from wqopt.modeling import registry

LIMIT = 54

pytestmark = pytest.mark.slow  # responses with several species take long to compile


def test_without_the_limit_the_band_is_kept_and_the_thm_passes_it(torn):
    summary = wqopt.run(torn.updated({"band.thm_ug_per_l": None})).summary
    assert summary["in_band_percent"] == 100
    assert summary["highest_thm_ug_per_l"] > LIMIT + 1
    assert summary["over_thm_percent"] is None


def test_the_residual_gives_way_and_the_report_says_where(torn, tmp_path):
    result = wqopt.run(torn, out=tmp_path / "out")
    assert LIMIT - 2 < result.summary["highest_thm_ug_per_l"] <= LIMIT
    assert result.summary["over_thm_percent"] == 0
    assert result.nodes["cause"].to_dict() == {"J1": "", "J2": "thm", "R": ""}
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "The residual gave way at J2" in page
    assert "broken the THM limit at J2" in page
    loaded = wqopt.Result.load(tmp_path / "out")
    assert loaded.thm.to_numpy() == pytest.approx(result.thm.to_numpy(), rel=1e-5)
    assert loaded.plot_map(thm=True).axes


def test_with_a_low_weight_the_limit_gives_way_instead(torn, tmp_path):
    result = wqopt.run(torn.updated({"objective.thm_excess": 1}), out=tmp_path / "out")
    assert result.summary["in_band_percent"] == 100
    assert result.summary["over_thm_percent"] == pytest.approx(100 * 2.2 / 12.2)
    assert result.summary["compliant_percent"] == pytest.approx(100 * 10 / 12.2)
    assert "The THM limit gave way at J2" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_water_that_is_over_the_limit_anyway_still_gets_its_residual(torn):
    summary = wqopt.run(torn.updated({"band.thm_ug_per_l": 40})).summary
    assert (summary["in_band_percent"], summary["undosed_over_thm_percent"]) == (100, 100)
    assert "above its limit of 40" in " ".join(summary["warnings"])


def test_thm_that_forms_after_the_horizon_is_allowed_for(torn):
    short = torn.updated({"controller.horizon": "3 h", "band.lower_mg_per_l": 0.6})
    blind, seeing = (wqopt.run(short.updated({"controller.thm_beyond": hours})) for hours in ("0 h", "12 h"))
    assert seeing.summary["highest_thm_ug_per_l"] <= LIMIT < blind.summary["highest_thm_ug_per_l"] - 5


def test_the_limit_holds_under_first_order_decay(torn):
    first_order = {"chemistry": {"thm_yield_ug_per_mg": 35, "supply_thm_ug_per_l": 49}, "chlorine.bulk_per_day": -2}
    assert LIMIT - 2 < wqopt.run(torn.updated(first_order)).summary["highest_thm_ug_per_l"] <= LIMIT


def test_every_bounded_formulation_and_an_old_plug_in_keep_the_limit(torn, tmp_path):
    study = torn.updated({"model.step": "15 min"})
    h = wqopt.horizon(study, at="12 h")
    old = registry.load(f"{shutil.copy(DATA / 'format-1' / 'condensed_qp.py', tmp_path / 'mine.py')}:CondensedQP")
    assert h.rows["output"][h.thm].unique().tolist() == ["junction J1 THM", "junction J2 THM"]
    solves = [
        (CondensedQP(), "direct"),
        (old, "cvxpy"),
        (old, "pyomo"),
        (FullStateLP(), "cvxpy"),
        (FullStateLP(), "pyomo"),
    ]
    for formulation, backend in solves:
        thm = LIMIT * (1 - (h.free + h.Z @ formulation.solve(h, backend).u)[h.thm])
        assert thm.max() == pytest.approx(0.98 * LIMIT, abs=0.3), (formulation, backend)
    stacked = h.stacked()
    assert len(stacked.thm) == 4 * len(h.thm)
    assert (stacked.free + stacked.Z @ RobustQP().solve(h).u)[stacked.thm].min() > 0


def test_the_prediction_is_tangent_to_the_simulation(torn):
    h, dose = wqopt.horizon(torn), 0.01
    plant = wqopt.Plant(torn.updated({"plant": {"simulator": "model", "step": "300 s"}}))
    seen = plant.advance({"J1": dose}, 12 * 3600)
    y = h.free + h.Z @ np.full(len(h.b), dose)
    for output, truth in (("junction J2", seen.nodes[:, 1]), ("junction J2 THM", 1 - seen.thm[:, 1] / LIMIT)):
        rows = h.rows[(h.rows["output"] == output) & (h.rows["time_s"] <= 12 * 3600)]
        expected = truth[np.searchsorted(seen.time_s, rows["time_s"])]
        assert y[rows.index] == pytest.approx(expected, abs=5e-5)
        assert abs(h.free[rows.index] - expected).max() > 1e-3


def test_siting_counts_on_no_dose_that_would_break_the_limit(torn):
    chosen = [wqopt.site(torn.updated({"band.thm_ug_per_l": limit}), 1).table.iloc[1] for limit in (None, LIMIT)]
    assert chosen[0]["in_band_percent"] > 99
    assert chosen[1]["in_band_percent"] == pytest.approx(100 * 10 / 12.2, abs=1)


def test_the_sensors_teach_the_waters_demand_and_a_checkpoint_keeps_it(torn, tmp_path):
    stronger = {"fast_mg_per_l": 0.6, "slow_mg_per_l": 7.5}
    study = torn.updated({"plant.chemistry": stronger, "sensors": ["J1", "J2"], "band.thm_ug_per_l": 60})
    controller, plant = wqopt.Controller(study), wqopt.Plant(study)
    for hour in range(60):
        seen = plant.advance(controller.step(3600 * hour, plant.read()), 3600 * (hour + 1))
    assert controller.summary()["decay_factor"] == pytest.approx(1.5, abs=0.15)
    assert seen.thm.max() <= 60
    controller.save(tmp_path / "state.npz")
    loaded = wqopt.Controller.load(tmp_path / "state.npz")
    assert loaded.step("60 h", plant.read()) == pytest.approx(controller.step("60 h", plant.read()), abs=1e-9)
    assert loaded.summary()["thm_conflicts"] == controller.summary()["thm_conflicts"]


def test_a_target_that_the_limit_stands_in_the_way_of_says_so(torn):
    result = wqopt.run(torn.updated({"objective.target_in_band_percent": 99, "duration": "26 h"}))
    assert "held down by the THM limit" in " ".join(result.summary["warnings"])
    assert result.summary["highest_thm_ug_per_l"] <= LIMIT


def test_a_supply_over_the_limit_is_told_to_the_operator_and_fails_hard_bounds(torn):
    controller = wqopt.Controller(torn.updated({"band.thm_ug_per_l": 40, "band.bounds": "hard"}))
    controller.step(0)
    summary = controller.summary()
    assert "THM is over its limit of 40" in of_decision(summary, summary, controller.study)["thm"]
    assert "With the least dosing, junction J1 THM" in " ".join(summary["warnings"])


def test_a_controller_without_bounds_says_that_the_limit_is_only_checked(torn):
    assert "THM limit is only checked" in " ".join(wqopt.Controller(torn, "setpoint").summary()["assumptions"])
