import math

import pytest

import wqopt
from wqopt.analyses.experiments.rival import Rival

TRAVEL_DAYS = 1000 * math.pi * 0.15**2 / 0.010 / 86_400
"""From J1 to J2."""


@pytest.fixture
def study(plain):
    """The plant's decay is twice the model's."""
    changes = {"duration": "30 h", "objective.target_in_band_percent": 99.9, "plant.chlorine.bulk_per_day": -4}
    return plain.updated(changes)


@pytest.mark.parametrize(("hindsight", "decay"), [(False, 2), (True, 4)])
@pytest.mark.slow
def test_a_setpoint_makes_up_for_the_models_decay_or_with_hindsight_for_the_plants(hindsight, decay, study):
    study = study.updated({"controller.formulation": "setpoints", "baselines.hindsight": hindsight})
    settings = Rival(study, wqopt.Plant(study), lambda: None).tune()
    assert settings["baselines.setpoints_mg_per_l"]["J1"] == pytest.approx(
        0.2 * math.exp(decay * TRAVEL_DAYS), rel=0.03
    )


@pytest.mark.parametrize("name", ["setpoints", "schedule"])
@pytest.mark.slow
def test_a_rivals_row_lies_on_its_curve_which_starts_from_no_dosing(name, study):
    study = study.updated({"controller.formulation": name, "baselines.hindsight": True})
    rival = Rival(study, wqopt.Plant(study), lambda: None)
    summary = wqopt.run(study.updated(rival.tune())).summary
    points = [each[:2] for each in rival.curve]
    assert points[0] == (summary["undosed_in_band_percent"], 0)
    assert pytest.approx((summary["in_band_percent"], summary["kg_per_day"])) in points
    assert summary["in_band_percent"] >= 99.8


def test_the_mean_violation_is_each_taps_shortfall_by_its_demand(plain):
    summary = wqopt.run(plain.updated({"duration": "30 h", "chlorine.bulk_per_day": 0}), "none").summary
    assert summary["mean_violation_mg_per_l"] == pytest.approx(0.2 - 0.15)
