"""The estimate and its interval, with and without boosters."""

import numpy as np
import pytest
from loop import drive

import wqopt

PIPE_M3, DECAY_PER_S = np.pi / 4 * 0.3**2 * 1000, 0.5 / 86_400
J1_S, J2_S = PIPE_M3 / 0.02, PIPE_M3 / 0.02 + PIPE_M3 / 0.01
"""The age of the water at each junction of plain.inp."""


def monitor(path, readings, hours=12):
    """`readings` gives those of each time."""
    controller = wqopt.Controller(wqopt.Study(network=path, sensors=list(readings(0))))
    for time_s in range(0, hours * 3600 + 1, 900):
        assert controller.step(time_s, readings(time_s)) == {}
    return controller


@pytest.mark.parametrize("in_file", ["R 1", "R 0"])
def test_a_sensor_at_a_reservoir_is_its_strength_from_then_on(in_file, network):
    controller = monitor(network(**{"R 1\n": f"{in_file}\n"}), lambda time_s: {"R": 0.7 if time_s < 10 * 3600 else 0.4})
    now, later = controller.estimate()["mg_per_l"], controller.estimate(ahead="3 h")["mg_per_l"]
    assert now["R"] == pytest.approx(0.4, abs=0.01)
    assert now["J1"] == pytest.approx(0.4 * np.exp(-DECAY_PER_S * J1_S), abs=0.02)
    assert now["J2"] == pytest.approx(0.7 * np.exp(-DECAY_PER_S * J2_S), abs=0.02)  # the weaker water is on its way
    assert later["J2"] == pytest.approx(0.4 * np.exp(-DECAY_PER_S * J2_S), abs=0.02)


def test_a_sensor_at_an_inflow_is_its_strength(network):
    path = network("[JUNCTIONS]\nW 0 -20\n[PIPES]\nPW W J1 10 300 100")
    estimate = monitor(path, lambda time_s: {"W": 0.6}).estimate()
    assert estimate.loc["J2", "mg_per_l"] == pytest.approx(0.6 * np.exp(-DECAY_PER_S * (J2_S - J1_S)), abs=0.02)


def test_a_reading_corrects_the_water_downstream(network):
    """The supply is measured, and J1 has more than any decay could leave of it."""
    controller = monitor(
        network(), lambda time_s: {"R": 1.0, "J1": 0.98 + (0.3 + time_s % 7 / 500) * (time_s > 6 * 3600)}
    )
    estimate = controller.estimate()["mg_per_l"]
    assert estimate["J2"] == pytest.approx(1.28 * np.exp(-DECAY_PER_S * (J2_S - J1_S)), abs=0.05)


def test_without_readings_the_interval_is_that_of_the_priors(network):
    row = monitor(network(), lambda time_s: {"J1": None}).estimate().loc["J2"]
    level, lost = np.exp(-DECAY_PER_S * J2_S), DECAY_PER_S * J2_S
    of_supply, of_decay = 0.15 * level, 0.5 * lost * level
    assert row["mg_per_l"] == pytest.approx(level, abs=0.005)
    assert (row["high"] - row["low"]) / 2 == pytest.approx(1.645 * np.hypot(of_supply, of_decay), rel=0.02)


def test_the_interval_holds_about_nine_tenths_of_a_disturbed_plant(pumped):
    plant = {"disturbed": True, "seed": 2, "sensor_noise_mg_per_l": 0.02}
    study = wqopt.Study(network=pumped(), boosters="B", sensors=["B", "D"], band={"lower_mg_per_l": 0.6}, plant=plant)
    controller, plant, holds = wqopt.Controller(study), wqopt.Plant(study), []
    for time_s in range(0, 36 * 3600, 900):
        doses = controller.step(time_s, plant.read(), **plant.telemetry())
        estimate = controller.estimate()
        holds.append((estimate["low"] <= plant.node_mg_per_l) & (plant.node_mg_per_l <= estimate["high"]))
        plant.advance(doses, time_s + 900)
    assert 0.78 < np.mean(holds) < 0.99


def test_the_estimate_ahead_and_its_spread_are_those_of_the_horizon(plain):
    controller = drive(plain.updated({"sensors": ["J1"]}), 4)[0]
    horizon, later = controller.horizon(), controller.estimate(ahead="5 h").loc["J2"]
    (row,) = np.flatnonzero(
        (horizon.rows["output"] == "junction J2") & (horizon.rows["time_s"] == controller.time_s + 18_000)
    )
    assert later["mg_per_l"] == pytest.approx((horizon.free + horizon.Z @ horizon.u_guess)[row], abs=0.005)
    assert later["high"] - later["mg_per_l"] == pytest.approx(1.645 * horizon.spread[row], rel=0.03)
    assert horizon.spread.shape == horizon.free.shape and (horizon.spread > 0).all()


@pytest.mark.slow
def test_the_spread_covers_the_rows_of_thm_and_of_scenarios(torn):
    controller = wqopt.Controller(torn, "robust-qp")
    controller.step(0), controller.step("1 h")
    horizon = controller.horizon()
    assert 0 < horizon.spread[horizon.thm].max() < 0.5  # a share of the limit, like those rows
    assert horizon.stacked().spread.shape == horizon.stacked().free.shape


def test_a_monitor_survives_a_restart_and_refuses_what_needs_boosters(network, tmp_path):
    controller = monitor(network(), lambda time_s: {"R": 0.7, "J2": 0.6}, hours=5)
    controller.save(tmp_path / "state.npz")
    restored = wqopt.Controller.load(tmp_path / "state.npz")
    for each in (controller, restored):
        each.step("6 h", {"R": 0.5})
    assert restored.estimate("2 h").equals(controller.estimate("2 h"))
    for call in (controller.horizon, lambda: wqopt.run(controller.study), lambda: wqopt.Controller(network())):
        with pytest.raises(wqopt.InputError, match="no boosters"):
            call()
    with pytest.raises(wqopt.InputError, match="not a duration"):
        controller.estimate(ahead="soon")
