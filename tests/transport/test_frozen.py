import numpy as np
import pytest
from conftest import DATA

import wqopt


def dosed(system, step, steps):
    """What a unit dose from the start adds at each output, by step."""
    (A, B, _), x, added = step.explicit(), np.zeros(len(system.states)), []
    for _ in range(steps):
        x = A @ x + B @ np.eye(len(system.inputs))[0]
        added.append(step.C @ x)
    return np.array(added)


@pytest.mark.parametrize("pipe", ["P2 J1 J2", "P2 J2 J1"])
@pytest.mark.parametrize("model", [{}, {"step": "47 s"}, {"scheme": "lax-wendroff", "step": "1 min"}], ids=str)
def test_a_dose_takes_volume_over_flow_and_decays_on_the_way(model, pipe, plain, network):
    system = wqopt.state_space(plain.updated({"model": model, "network": network(**{"P2 J1 J2": pipe})}))
    step, travel_s = system.frozen("100 min"), np.pi * 0.15**2 * 1000 / 0.01
    arrived = dosed(system, step, round(3 * travel_s / step.dt_s))[:, 1]
    assert arrived[-1] == pytest.approx(np.exp(-2 * travel_s / 86_400), abs=5e-3)
    assert step.dt_s * np.sum(1 - arrived / arrived[-1]) == pytest.approx(travel_s, rel=0.02)


def test_on_net1_a_dose_arrives_when_it_does_in_the_time_varying_model():
    system = wqopt.state_space("net1")
    varying = (system.simulate([1, 0, 0]) - system.simulate())["junction 12"].to_numpy()[:20]
    frozen = dosed(system, system.frozen(0), 20)[:, system.outputs.index("junction 12")]
    assert np.argmax(frozen > 0.4) == np.argmax(varying > 0.4) > 5
    assert frozen[-1] == pytest.approx(varying[-1], abs=0.01)


@pytest.mark.slow
def test_the_supply_and_a_nonlinear_law_settle_where_the_simulation_does():
    system = wqopt.state_space(DATA / "inputs" / "second-order-bulk.inp")
    step, x = system.frozen("12 h"), system.x0
    for _ in range(200):
        x = step.A @ x + step.f
    assert step.C @ x == pytest.approx(system.simulate().iloc[-1].to_numpy(), abs=5e-3)


def test_a_tank_that_does_not_mix_has_no_frozen_model():
    with pytest.raises(wqopt.InputError, match="Tank 'T' does not mix"):
        wqopt.state_space(DATA / "inputs" / "tank-fifo.inp").frozen()
