import pytest
from conftest import DATA

import wqopt
from wqopt.network.project import Project

STRESSED = {"disturbed": True, "sensor_noise_mg_per_l": 0.02, "booster_faults": {"node": "11", "at": "6 h"}}
NOISY = {"plant.chlorine.bulk_per_day": -2.6, "plant.sensor_noise_mg_per_l": 0.01, "plant.stuck_sensors": {"31": 0}}


@pytest.mark.parametrize(
    ("source", "changes"),
    [
        ("net1", NOISY),
        ("net1", NOISY | {"controller.formulation": "robust-qp", "controller.horizon": "6 h"}),
        ("net1", {"plant": STRESSED, "telemetry.signals": ["levels", "link-states", "flows", "given"]}),
        ("net1", {"plant": STRESSED, "controller.formulation": "robust-qp", "controller.horizon": "6 h"}),
        ("three-node", {}),
        (DATA / "inputs" / "tank-fifo.inp", {"boosters": ["J1"], "band.lower_mg_per_l": 1.3}),
        (DATA / "inputs" / "second-order-bulk.inp", {"boosters": ["J1"], "band.lower_mg_per_l": 1.5}),
    ],
)
@pytest.mark.slow
def test_a_restored_controller_doses_as_one_that_never_stopped(source, changes, tmp_path):
    study = wqopt.Study.load(source).updated(changes)
    controller, restored, plant = wqopt.Controller(study), None, wqopt.Plant(study)
    compared = 0
    for step in range(50):
        doses = controller.step(plant.time_s, plant.read(), **plant.telemetry())
        if restored:
            assert restored.step(plant.time_s, plant.read(), **plant.telemetry()) == pytest.approx(
                doses, rel=1e-7, abs=1e-7
            )
            compared += sum(doses.values())
        if step == 26:
            controller.save(tmp_path / "state")
            restored = wqopt.Controller.load(tmp_path / "state")
        plant.advance(doses, plant.time_s + study.controller.interval)
    assert compared > 0
    for key in ("sensors", "warnings", "new_forecasts"):
        assert restored.summary()[key] == controller.summary()[key]
    assert restored.summary()["decisions"] == 50


def test_a_new_forecast_changes_the_doses_and_survives_a_restore(plain, network, tmp_path):
    slow = network(**{"J2 0 10": "J2 0 2"})
    told, untold, knew = (
        wqopt.Controller(plain),
        wqopt.Controller(plain),
        wqopt.Controller(plain.updated({"network": slow})),
    )
    told.step(0), untold.step(0), knew.step(0)
    told.step(900, forecast=slow)
    told.save(tmp_path / "state")
    restored = wqopt.Controller.load(tmp_path / "state")
    for hour in range(1, 30):
        doses = [controller.step(f"{hour} h")["J1"] for controller in (told, restored, knew, untold)]
    assert doses[:3] == pytest.approx([doses[2]] * 3, abs=2e-3)
    assert abs(doses[3] - doses[0]) > 0.02


def test_steps_may_come_at_any_times(plain):
    regular, irregular = wqopt.Controller(plain), wqopt.Controller(plain)
    for step in range(60):
        steady, dose = regular.step(900 * step)["J1"], irregular.step(900 * step + 37.5 * (step % 7))["J1"]
    assert dose == pytest.approx(steady, abs=2e-3)


def test_a_repeated_step_changes_nothing_and_a_late_one_is_reported(plain):
    controller = wqopt.Controller(plain.updated({"dosing.max_change": 0.01}))
    assert [controller.step(0)["J1"] for _ in range(3)] == pytest.approx([0.01] * 3)
    assert not controller.summary()["warnings"]
    controller.step("10 h")
    assert "came late" in controller.summary()["warnings"][0]


def test_bad_calls_are_refused_and_change_nothing(plain, network, tmp_path):
    controller = wqopt.Controller(plain)
    controller.step("1 h", {"J1": None})
    (tmp_path / "notes").write_text("mine")
    for call, said in (
        (lambda: controller.step("30 min"), "after the last step, at 1:00"),
        (lambda: controller.step("2 h", {"j1": 0.2}), "nearest is 'J1'"),
        (lambda: controller.step("2 h", {"J1": "0,2"}), "not a number"),
        (lambda: controller.step("2 h", forecast=network(J2="J3")), "only one of them has node 'J2'"),
        (lambda: controller.save(tmp_path / "notes"), "left alone"),
        (lambda: wqopt.Controller.load(tmp_path / "notes"), "not a wqopt checkpoint"),
    ):
        with pytest.raises(wqopt.InputError, match=said):
            call()
    assert controller.time_s == 3600


def test_loading_an_old_controller_solves_no_more_hydraulics_than_a_young_one(pumped, tmp_path, monkeypatch):
    controller, solves = wqopt.Controller(wqopt.Study(network=pumped(), boosters=["B"])), {}
    solve = Project.solve_period
    for days in (1, 90):
        controller.step(f"{days} days")
        controller.save(tmp_path / "state")
        counted = solves[days] = []
        with monkeypatch.context() as patch:
            patch.setattr(Project, "solve_period", lambda self, counted=counted: counted.append(1) or solve(self))
            restored = wqopt.Controller.load(tmp_path / "state")
        later = f"{days} days 15 min"
        assert restored.step(later) == pytest.approx(controller.step(later), abs=1e-3)
    assert 0 < len(solves[90]) <= len(solves[1])
