import numpy as np
import pytest
from conftest import DATA

import wqopt
from formulations import CondensedQP


class Spy(CondensedQP):
    def __init__(self):
        self.horizons = []

    def direct(self, horizon, solver):
        self.horizons.append(horizon)
        return super().direct(horizon, solver)


def simulated(study, applied, h, u):
    """The horizon's rows, by simulating from the start with the doses applied so far, then with u."""
    system = wqopt.state_space(study.updated({"duration": f"{h.block_s[-1]} s"}))
    starts, doses = np.r_[list(applied), h.block_s[:-1]], np.vstack([*applied.values(), u.reshape(h.shape)])
    y = system.simulate(doses[np.searchsorted(starts, system.time_s[:-1], side="right") - 1])
    return y.to_numpy()[y.index.get_indexer(h.rows["time_s"]), y.columns.get_indexer(h.rows["output"])]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {
            "dosing.kind": "mass",
            "controller.block": "2 h",
            "controller.horizon": "7 h",
            "controller.interval": "30 min",
        },
        {"controller.block": "5 min", "controller.horizon": "1 h", "controller.pipes": ["11"]},
        {"model": {"scheme": "lax-wendroff", "segments": 8, "step": "1 min"}, "controller.horizon": "5 h"},
    ],
    ids=str,
)
def test_prediction_equals_simulation_after_many_reused_decisions(changes):
    study, spy, applied = wqopt.Study.load("net1").updated(changes), Spy(), {}
    controller = wqopt.Controller(study, spy)
    for time_s in np.arange(0, 27.6 * 3600, study.controller.interval):
        applied[time_s] = list(controller.step(time_s).values()) / controller.parts.boosters.per_dose
    applied.popitem()
    h = spy.horizons[-1]
    u = np.random.default_rng(1).uniform(0, 2, len(h.b))
    assert h.free + h.Z @ u == pytest.approx(simulated(study, applied, h, u), abs=1e-6)


@pytest.mark.parametrize("name", ["second-order-bulk", "zero-order-wall", "setpoint-source"])
def test_a_nonlinear_prediction_is_tangent_to_the_simulation_at_the_last_plan(name):
    band = {"lower_mg_per_l": 1.6}
    study, spy = wqopt.Study(network=DATA / "inputs" / f"{name}.inp", boosters="J1", band=band), Spy()
    controller = wqopt.Controller(study, spy)
    applied = {0: list(controller.step(0).values())}
    controller.step(900)
    h = spy.horizons[-1]
    assert h.u_guess.max() > 0.1
    assert h.free + h.Z @ h.u_guess == pytest.approx(simulated(study, applied, h, h.u_guess), abs=1e-7)
    assert h.free + h.Z @ (h.u_guess + 0.01) == pytest.approx(simulated(study, applied, h, h.u_guess + 0.01), abs=1e-4)
    assert controller.summary()["linearised"]


@pytest.mark.parametrize("scheme", ["parcel", "lax-wendroff"])
def test_every_tap_is_checked_every_quarter_hour_whatever_the_steps(scheme):
    h = wqopt.horizon(wqopt.Study.load("net1").updated({"model.scheme": scheme, "model.segments": 10}))
    assert h.rows[h.penalty > 0]["output"].value_counts().tolist() == [96] * 8


def test_the_upper_bound_is_checked_at_every_step_of_every_booster():
    h = wqopt.horizon("net1")
    capped = h.rows.iloc[h.high].groupby("output")["time_s"]
    assert list(capped.groups) == ["junction 11", "junction 22", "junction 31"]
    assert capped.diff().max() == 300


def test_a_large_network_is_sized_by_what_its_doses_reach(monkeypatch):
    study = wqopt.Study.load("net3")
    dense = wqopt.Controller(study).parts.transport.size * len(study.boosters) * 25
    monkeypatch.setattr("wqopt.support.limits.RESPONSE_VALUES", int(0.95 * dense))
    with pytest.raises(wqopt.InputError, match=f"about {dense:,} response values"):
        wqopt.Controller(study)
    monkeypatch.setattr("wqopt.prediction.responses.is_small", lambda _: False)
    assert wqopt.Controller(study).step(0)
    monkeypatch.setattr("wqopt.support.limits.RESPONSE_VALUES", dense // 20)
    with pytest.raises(wqopt.InputError, match="response values"):
        wqopt.Controller(study)
