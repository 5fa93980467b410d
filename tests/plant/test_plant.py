import numpy as np
import pandas as pd
import pytest
from oracle import hydraulics

import wqopt


@pytest.mark.parametrize("simulator", ["epanet", "model"])
def test_uncertainty_is_seeded_bounded_and_acts_on_the_plant(simulator, plain):
    def seen(**plant):
        return wqopt.Plant(plain.updated({"plant": {"simulator": simulator, **plant}})).advance({}, 43_200)

    exact, first, again, other = seen(), *(seen(demand_error=0.1, decay_error=0.2, seed=seed) for seed in (1, 1, 2))
    ratio = first.delivered_m3[:, :2] / exact.delivered_m3[:, :2]
    assert 0.9 <= ratio.min() < 0.97 < 1.03 < ratio.max() <= 1.1
    assert np.array_equal(first.nodes, again.nodes)
    assert not np.allclose(first.nodes, other.nodes)
    factor = np.log(seen(decay_error=0.2, seed=1).nodes[-1, 1] / 0.15) / np.log(exact.nodes[-1, 1] / 0.15)
    assert 0.001 < abs(factor - 1) <= 0.2


@pytest.mark.parametrize("simulator", ["epanet", "model"])
def test_a_drop_empties_the_pipe_at_its_time_and_not_the_estimate(simulator, plain):
    plant = {"simulator": simulator, "drops": [{"at": "70 min", "to_mg_per_l": 0.05, "pipes": ["P2"]}]}
    study = plain.updated({"record_every": "1 min", "controller.pipes": ["P2"], "sensors": [], "duration": "2 h"})
    dropped, undisturbed = wqopt.run(study.updated({"plant": plant})), wqopt.run(study)
    assert dropped.pipes["P2"][69 * 60] > 0.2
    assert dropped.pipes["P2"][70 * 60] == pytest.approx(0.05, abs=3e-3)
    pd.testing.assert_frame_equal(dropped.doses, undisturbed.doses)


def test_lasting_errors_are_seeded_and_the_same_in_a_longer_run():
    def delivered(**changes):
        study = wqopt.Study.load("net3").updated({"plant": changes.pop("plant", {})} | changes)
        return wqopt.Plant(study).advance({}, 6 * 3600).delivered_m3.sum(axis=0)

    exact, first = delivered(), delivered(plant={"disturbed": True, "seed": 1})
    ratios = first[exact > 0] / exact[exact > 0]
    assert np.log(ratios).std() == pytest.approx(0.15, abs=0.04)
    assert np.array_equal(first, delivered(plant={"disturbed": True, "seed": 1}, duration="9 days"))
    assert not np.allclose(first, delivered(plant={"disturbed": True, "seed": 2}))


@pytest.mark.parametrize("simulator", ["epanet", "model"])
def test_telemetry_shows_the_present_with_its_noise_and_nothing_else(simulator, pumped):
    study = wqopt.Study(network=pumped(), boosters=["B"], plant={"simulator": simulator})
    exact = {"signals": ["levels", "link-states", "flows", "given"], "level_noise_m": 0, "flow_noise": 0}
    plant = wqopt.Plant(study.updated({"telemetry": exact, "plant.booster_faults": {"node": "B", "at": "10 min"}}))
    plant.advance({"B": 0.9}, 1800)
    flow = hydraulics(pumped(), 1)["P"][0]
    assert plant.telemetry() == {
        "levels_m": {"T": pytest.approx(3 + (flow - 0.6 * 20) * 1.8 / (np.pi * 36), abs=1e-3)},
        "is_open": {"P": True},
        "flows_l_per_s": {"P": pytest.approx(flow, rel=1e-3)},
        "given": {"B": pytest.approx(0.3)},
    }
    assert 0 < abs(wqopt.Plant(study).telemetry()["levels_m"]["T"] - 3) < 0.1
    assert wqopt.Plant(study.updated({"telemetry.signals": []})).telemetry() == {}


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"telemetry.tanks": ["B"]}, "telemetry.tanks: pumped.inp has no tank 'B'"),
        ({"telemetry.meters": ["p"]}, "telemetry.meters: .* The nearest is 'P'"),
        ({"plant.booster_faults": [{"node": "C"}]}, "plant.booster_faults: 'C' is not a booster"),
    ],
)
def test_instruments_and_faults_at_the_wrong_place_are_refused(changes, said, pumped):
    with pytest.raises(wqopt.InputError, match=said):
        wqopt.Plant(wqopt.Study(network=pumped(), boosters=["B"]).updated(changes))
