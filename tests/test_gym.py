import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import wqopt

NAME = "wqopt.gym:wqopt/Dosing-v0"


def episode(env, share, seed):
    env.reset(seed=seed)
    steps = [env.step(np.full(env.action_space.shape, share))]
    while not steps[-1][3]:
        steps.append(env.step(np.full(env.action_space.shape, share)))
    return steps


@pytest.mark.filterwarnings("error:.*WARN")
def test_gymnasiums_own_check_passes():
    check_env(gymnasium.make(NAME, study="net1").unwrapped)


def test_a_constant_action_equals_the_constant_baseline_on_that_seeds_plant():
    study = wqopt.Study.load("net1").updated({"duration": "20 h"})
    summary = wqopt.run(study.updated({"plant.disturbed": True, "plant.seed": 7}), "constant").summary
    infos = [step[4] for step in episode(gymnasium.make(NAME, study=study), 0.5 / 4, seed=7)]
    total = {key: sum(info[key] for info in infos) for key in infos[0] if key.endswith(("_m3", "_g"))}
    assert 100 * (1 - total["out_of_band_m3"] / total["delivered_m3"]) == pytest.approx(summary["in_band_percent"])
    assert total["violation_g"] / total["delivered_m3"] == pytest.approx(summary["mean_violation_mg_per_l"])
    assert 1000 * total["chlorine_g"] == pytest.approx(summary["total_mg"])
    assert summary["in_band_percent"] < 100


def test_the_reward_is_the_callers_to_replace(plain):
    own = gymnasium.make(NAME, study=plain, disturbed=False, reward=lambda info: -info["chlorine_g"])
    assert episode(own, 0.25, 0)[-1][1] == pytest.approx(-20 * 900 / 1000, rel=1e-4)  # 1 mg/L in 20 L/s
    usual = gymnasium.make(NAME, study=plain, disturbed=False)
    assert episode(usual, 0.25, 0)[-1][1] == pytest.approx(-0.1, rel=1e-4)
    assert episode(usual, 0, 0)[-1][1] == pytest.approx(-1)  # the supply is below the band


def test_a_lost_reading_is_flagged_and_holds_its_last_value(plain):
    env = gymnasium.make(NAME, study=plain.updated({"plant.sensor_gaps": 0.5, "plant.sensor_noise_mg_per_l": 0.01}))
    seen = np.array([step[0] for step in episode(env, 0.1, 1)])
    names = env.unwrapped.observation_names
    values, is_missing = seen[:, names.index("readings J1")], seen[:, names.index("missing readings J1")] == 1
    assert 0 < is_missing.sum() < len(seen)
    assert np.array_equal(np.diff(values) == 0, is_missing[1:])


def test_a_bad_action_and_a_step_past_the_end_are_refused(plain):
    env = gymnasium.make(NAME, study=plain).unwrapped
    episode(env, 0, 0)
    with pytest.raises(wqopt.WqoptError, match="episode is over"):
        env.step([0])
    with pytest.raises(wqopt.InputError, match="a finite number for each"):
        env.step([0, 1])
