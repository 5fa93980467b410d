"""Whatever goes wrong, no unsafe dose reaches the plant."""

import time

import numpy as np
import pytest

import wqopt
from formulations import CondensedQP


class Faulty(CondensedQP):
    """Works until `good_until_s`."""

    def __init__(self, fault, good_until_s=1):
        self.fault, self.good_until_s, self.plan = fault, good_until_s, None

    def direct(self, horizon, solver):
        if horizon.block_s[0] >= self.good_until_s:
            return self.fault(horizon), 0.0
        u, objective = super().direct(horizon, solver)
        self.plan = u
        return u, objective


FAULTS = {
    "exception": ("failed", lambda h: 1 / 0),
    "nan": ("failed", lambda h: h.b * np.nan),
    "infinity": ("failed", lambda h: h.b * np.inf),
    "wrong shape": ("failed", lambda h: np.ones(99)),
    "nothing": ("failed", lambda h: None),
    "time-out": ("timed-out", lambda h: time.sleep(0.21) or h.b),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_after_failures_the_last_plan_is_followed_and_then_the_safe_dose(fault, plain):
    status, action = FAULTS[fault]
    wqopt.run(plain)  # compiled, so that the first decision is in time
    changes = {"controller.horizon": "2 h", "duration": "3 h", "dosing.safe_dose": 0.33, "solver.time_limit": "0.2 s"}
    formulation = Faulty(action)
    result = wqopt.run(plain.updated(changes), formulation)
    assert result.doses["J1"].to_numpy() == pytest.approx([*np.repeat(formulation.plan, 4), *[0.33] * 4])
    summary = result.summary
    assert (summary["failures"], summary["decisions_on_last_plan"], summary["decisions_on_safe_dose"]) == (
        {status: 11},
        7,
        4,
    )
    assert "11 of 12 decisions failed" in summary["warnings"][0]


@pytest.mark.parametrize(("proposed", "max_dose", "given"), [(-5, 1, 0), (1e9, 1, 1), (1e9, 50, 3.6 - 0.3)])
def test_a_dose_beyond_its_limits_is_cut_to_them(proposed, max_dose, given, plain):
    result = wqopt.run(plain.updated({"dosing.max_dose": max_dose}), Faulty(lambda h: h.b * 0 + proposed, 0))
    assert result.doses["J1"].iloc[0] == pytest.approx(given, abs=0.01)
    assert result.summary["highest_mg_per_l"] < 3.7
    assert result.summary["clipped_decisions"] == 24


def test_a_mass_dose_into_a_trickle_is_cut(network):
    study = wqopt.Study(
        network=network("[PATTERNS]\n1 1 0.001"), boosters="J1", dosing={"kind": "mass"}, duration="4 h"
    )
    summary = wqopt.run(study.updated({"controller.formulation": "constant"})).summary
    assert summary["highest_mg_per_l"] < 4
    assert summary["capped_decisions"] == 8


def test_dosed_water_that_turns_back_is_not_dosed_over_the_limit(network):
    # A trickle carries the dose a little way into P2, and brings it back when J2 starts to feed the network.
    path = network("[DEMANDS]\nJ2 0.2 turn\nJ1 1\n[PATTERNS]\nturn 1 -10\n[SOURCES]\nJ2 CONCEN 1")
    study = wqopt.Study(
        network=path, boosters="J1", sensors=[], duration="6 h", baselines={"constant_dose_mg_per_l": 2.5}
    )
    summary = wqopt.run(study.updated({"controller.formulation": "constant"})).summary
    assert 3.4 < summary["highest_mg_per_l"] < 4
    assert summary["capped_decisions"] >= 3


def test_a_high_reading_at_a_booster_cuts_its_dose_at_once_and_is_reported(network):
    plant = {"chlorine": {"supply_mg_per_l": 3.5}}
    study = wqopt.Study(network=network(), boosters="J1", duration="6 h", band={"lower_mg_per_l": 2}, plant=plant)
    result = wqopt.run(study)
    assert result.concentrations["J1"].loc[5400:].max() < 4
    assert [line.split()[1] for line in result.summary["warnings"]] == ["sensor", "R", "tap"]


def test_deciding_again_at_the_same_time_does_not_get_round_the_limit_on_change(plain):
    controller = wqopt.Controller(plain.updated({"boosters": ["J1", "J2"], "dosing.max_change": 0.02}))
    doses = [controller.step(0, out_of_service=listed)["J1"] for listed in ([], ["J2"], [])]
    assert doses == pytest.approx([0.02] * 3)
