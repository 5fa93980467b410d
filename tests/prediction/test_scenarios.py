import pytest

import wqopt


@pytest.mark.slow
def test_robust_dosing_holds_the_band_on_a_plant_that_decays_faster(plain):
    study = plain.updated(
        {"sensors": [], "chlorine.bulk_per_day": -8, "plant.chlorine.bulk_per_day": -9.6, "duration": "30 h"}
    )
    study = study.updated({"estimator.method": "bias"})  # with which there is no back-off
    table = wqopt.compare(study, ["condensed-qp", "robust-qp"]).table
    assert table.loc["condensed-qp", "in_band_percent"] < 60
    assert table.loc["robust-qp", "in_band_percent"] == 100
