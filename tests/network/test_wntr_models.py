import numpy as np
import pytest
import wntr

import wqopt

HOURS = np.pi * 0.15**2 * 1000 / 0.01 / 3600


@pytest.fixture
def model():
    """Built in code, in wntr's SI units: 1 mg/L, decaying by half a day, through one pipe."""
    model = wntr.network.WaterNetworkModel()
    model.add_reservoir("R", base_head=50)
    model.add_junction("J", base_demand=0.01)
    model.add_pipe("P", "R", "J", length=1000, diameter=0.3)
    model.options.time.duration, model.options.quality.parameter = 6 * 3600, "CHEMICAL"
    model.get_node("R").initial_quality, model.options.reaction.bulk_coeff = 0.001, -0.5 / 86_400
    return model


def simulate(model):
    return wqopt.simulate(wqopt.Study(network=model))


@pytest.mark.parametrize("unit", ["mg/L", "ug/L"])
def test_the_unit_named_for_files_changes_no_concentration(unit, model):
    model.options.quality.inpfile_units = unit
    assert simulate(model).concentrations["J"].iloc[-1] == pytest.approx(np.exp(-0.5 * HOURS / 24), abs=1e-3)


def test_a_concentration_in_mg_per_l_is_refused_with_wntrs_unit(model):
    model.get_node("R").initial_quality = 0.8
    with pytest.raises(wqopt.InputError, match=r"node 'R'.*kg/m³, so 0.8 mg/L is written 0.0008"):
        simulate(model)


@pytest.mark.parametrize("key", ["bulk_coeff", "wall_coeff"])
def test_a_coefficient_per_day_is_refused_with_wntrs_unit(key, model):
    setattr(model.options.reaction, key, -0.1)
    with pytest.raises(wqopt.InputError, match=f"{key[:4]} coefficient of pipe 'P'.*per second"):
        simulate(model)


def test_a_leak_that_cannot_be_carried_over_is_named(model):
    model.get_node("J").add_leak(model, area=1e-4, start_time=0)
    assert "add_leak (J) were not carried over" in simulate(model).summary["warnings"][0]


def test_an_order_of_one_and_a_half_is_carried_over(model):
    model.options.reaction.bulk_order, model.options.reaction.bulk_coeff = 1.5, -3  # wntr keeps these per day
    assert simulate(model).concentrations["J"].iloc[-1] == pytest.approx((1 + 1.5 * HOURS / 24) ** -2, abs=2e-3)


def test_an_order_that_wntr_misread_from_its_file_is_named(network):
    model = wntr.network.WaterNetworkModel(str(network("[REACTIONS]\nORDER BULK 1.5")))
    assert "order 1.5, which wntr read as 1" in simulate(model).summary["warnings"][0]


def test_a_coefficient_per_second_at_another_order_is_refused(model):
    model.options.reaction.bulk_order = 2
    with pytest.raises(wqopt.InputError, match=r"order 2.*per day"):
        simulate(model)
