import numpy as np
import pandas as pd
import pytest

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
