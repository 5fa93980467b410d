import numpy as np
import pytest

import wqopt

ARRIVING = 0.15 * np.exp(-2 / 86_400 * np.pi * 0.15**2 * 1000 / 0.02)


@pytest.mark.parametrize("simulator", ["epanet", "model"])
@pytest.mark.parametrize(
    ("node", "added", "max_dose", "level", "dose"),
    [
        ("J1", "", 4, 0.5, 0.5 - ARRIVING),
        ("J1", "", 0.2, ARRIVING + 0.2, 0.2),
        ("J1", "[SOURCES]\nJ1 FLOWPACED 0.1", 4, 0.5, 0.4 - ARRIVING),
        ("R", "", 4, 0.5, 0.35),
    ],
)
def test_a_setpoint_tops_up_what_arrives_within_its_limit(
    simulator, node, added, max_dose, level, dose, plain, network
):
    changes = {"network": network(added), "boosters": node, "plant.simulator": simulator, "dosing.max_dose": max_dose}
    result = wqopt.run(plain.updated(changes | {"baselines.setpoints_mg_per_l": {node: 0.5}}), "setpoints")
    assert result.concentrations[node].iloc[-1] == pytest.approx(level, abs=2e-3)
    assert result.mass_mg[node].iloc[-1] == pytest.approx(dose * 20 * 900, rel=0.01)


def test_a_schedule_goes_by_the_networks_clock(plain, network):
    study = plain.updated({"network": network("[TIMES]\nSTART CLOCKTIME 10 PM")})
    result = wqopt.run(study.updated({"baselines.schedule": {"J1": list(np.arange(24) / 100)}}), "schedule")
    assert result.doses["J1"].iloc[::4].tolist() == [0.22, 0.23, 0, 0.01, 0.02, 0.03]


@pytest.mark.parametrize(
    ("given", "said"), [({}, "nothing for booster 'J1'"), ({"J1": 1, "J2": 1}, "'J2' is not a booster")]
)
def test_setpoints_must_be_the_boosters_own(given, said, plain):
    with pytest.raises(wqopt.InputError, match=said):
        wqopt.run(plain.updated({"baselines.setpoints_mg_per_l": given}), "setpoints")
