"""The model with its supplies as inputs, and in other toolboxes' forms."""

import control
import numpy as np
import pytest
from conftest import WATER
from scipy import linalg, signal
from scipy.io import loadmat

import wqopt

WELL = {"J1 0 10": "J1 0 -4", "added": "[SOURCES]\nJ1 CONCEN 0.7"}


def steady(model, u):
    return model.C @ np.linalg.solve(np.eye(len(model.states)) - model.A.toarray(), model.B @ u)


def test_the_steady_response_to_the_supply_and_the_booster_is_first_order_decay(plain):
    model, settled = wqopt.state_space(plain).linear(), wqopt.simulate(plain.updated({"duration": "30 h"}))
    kept = settled.concentrations.iloc[-1][["J1", "J2"]].to_numpy() / 0.15
    assert (model.inputs, model.u0.tolist()) == (("booster J1", "supply R"), [0, 0.15])
    assert steady(model, [0, 1]) == pytest.approx(kept, rel=2e-3)
    assert steady(model, [1, 0]) == pytest.approx(kept / kept[0], rel=2e-3)


@pytest.mark.parametrize(
    ("file", "changes"),
    [
        ({}, {}),
        (WELL, {}),
        pytest.param({}, {"chemistry": WATER}, marks=pytest.mark.slow),
        pytest.param({}, {"model.scheme": "lax-wendroff"}, marks=pytest.mark.slow),
    ],
)
def test_the_model_is_stable_and_takes_the_frozen_step(file, changes, network):
    study = wqopt.Study(network=network(**file), boosters="J2", model={"segments": 10}).updated(changes)
    system = wqopt.state_space(study)
    model, (A, _, f) = system.linear(), system.frozen().explicit()
    assert abs(np.linalg.eigvals(model.A.toarray())).max() < 1
    assert model.A @ system.x0 + model.B @ model.u0 == pytest.approx(A @ system.x0 + f)
    assert np.isfinite(linalg.solve_discrete_lyapunov(model.A.toarray(), (model.B @ model.B.T).toarray())).all()
    if file:
        assert dict(zip(model.inputs, model.u0, strict=True))["supply J1"] == pytest.approx(0.7)


def test_each_toolbox_gets_the_same_model(plain, tmp_path):
    model = wqopt.state_space(plain).linear()
    expected = np.array([steady(model, u) for u in np.eye(2)]).T
    assert control.dcgain(model.to_control()) == pytest.approx(expected)
    assert model.to_control().input_labels == ["booster J1", "supply R"]
    assert signal.dlsim(model.to_scipy(), np.tile([1, 0], (300, 1)))[1][-1] == pytest.approx(expected[:, 0])
    model.save_mat(tmp_path / "model.mat")
    saved = loadmat(tmp_path / "model.mat", simplify_cells=True)
    assert (saved["Ts"], list(saved["outputs"])) == (300, ["junction J1", "junction J2"])
    assert abs(saved["A"] - model.A).max() == 0
