import numpy as np
import pytest
from builders import make_hydraulics, make_network, make_transport
from conftest import DATA, WATER
from scipy.integrate import solve_ivp

import wqopt
from wqopt.network.model import JUNCTION, MIXED, TANK
from wqopt.network.water import water_of
from wqopt.study.chemistry import Chemistry

HOURS = 72


def bottle(chlorine=2.0, **changes):
    """A closed tank: chlorine, both reactants and THM, by hour."""
    network = make_network([JUNCTION, TANK], [(0, 1, 5.0)], [0, chlorine], tanks=[(MIXED, 100, 200)])
    hydraulics, settings = make_hydraulics(network, [0, 3600 * HOURS], [[0]]), Chemistry(**WATER | changes)
    water = water_of(settings, network)
    transport = make_transport(network, hydraulics, water=water._replace(initial=water.supplied))
    state = transport.initial_state()
    levels = [transport.by_species(state)[:, 1].copy()]
    for hour in range(HOURS):
        transport.advance(state, hydraulics, transport.edges(hydraulics, 3600 * hour, 3600 * (hour + 1)))
        levels.append(transport.by_species(state)[:, 1].copy())
    return np.transpose(levels)


def test_a_closed_bottle_follows_an_ode_solver():
    def rates(_, levels):
        fast, slow = 0.5 * levels[1] * levels[0], 0.02 * levels[2] * levels[0]
        return -fast - slow, -fast, -slow, 35 * (fast + slow)

    solved = solve_ivp(rates, (0, HOURS), [2, 0.4, 5, 45], t_eval=np.arange(HOURS + 1), rtol=1e-10, atol=1e-12).y
    assert bottle()[:3] == pytest.approx(solved[:3], abs=1e-3)
    assert bottle()[3] == pytest.approx(solved[3], abs=0.03)


@pytest.mark.parametrize("rate", [0.5, 500])
def test_the_chlorine_consumed_is_the_reactant_consumed_and_makes_the_thm(rate):
    chlorine, fast, slow, thm = bottle(fast_l_per_mg_h=rate)
    assert chlorine[-1] < 0.1
    assert min(chlorine.min(), fast.min()) >= 0
    assert 2 - chlorine == pytest.approx(5.4 - fast - slow, abs=1e-12)
    assert thm == pytest.approx(45 + 35 * (2 - chlorine), abs=1e-10)


def test_much_slow_reactant_is_first_order_decay():
    first_order = 2 * np.exp(-0.04 * np.arange(HOURS + 1))
    gaps = [
        abs(bottle(fast_mg_per_l=0, slow_mg_per_l=amount, slow_l_per_mg_h=0.04 / amount)[0] - first_order).max()
        for amount in (10, 1000, 100_000)
    ]
    assert gaps[0] > 0.01
    assert gaps[1:] == pytest.approx([gaps[0] / 100, gaps[0] / 10_000], rel=0.3)


@pytest.mark.slow
def test_under_first_order_decay_only_the_water_makes_thm_and_not_the_wall(plain):
    study = plain.updated({"chlorine": {"supply_mg_per_l": 1, "bulk_per_day": -2}, "chemistry.thm_yield_ug_per_mg": 30})
    bare, walled = (wqopt.simulate(study.updated({"chlorine.wall_m_per_day": wall})) for wall in (0, -1))
    hours = np.pi * 0.15**2 * 1000 / 0.02 / 3600
    assert bare.thm["J1"].iloc[-1] == pytest.approx(30 * (1 - np.exp(-2 * hours / 24)), rel=1e-3)
    left = walled.concentrations["J1"].iloc[-1]
    by_the_water = 2 * hours / 24 / -np.log(left)
    assert by_the_water < 0.5
    assert walled.thm["J1"].iloc[-1] == pytest.approx(30 * (1 - left) * by_the_water, rel=5e-3)
    assert "assumed to have no THM" in " ".join(bare.summary["assumptions"])


@pytest.mark.slow
def test_the_matrices_have_every_species_and_give_the_simulation():
    study = wqopt.Study(network=DATA / "inputs" / "tank-mixed.inp", boosters="J1", duration="3 h", chemistry=WATER)
    system, simulated = wqopt.state_space(study), wqopt.simulate(study)
    x = system.x0
    for step in system:
        A, _, f = step.explicit()
        x = A @ x + f
    at = dict(zip(system.states, x, strict=True))
    assert at["junction J2"] == pytest.approx(simulated.concentrations["J2"].iloc[-1], abs=1e-9)
    assert at["junction J2 THM"] == pytest.approx(simulated.thm["J2"].iloc[-1], abs=1e-7)
    assert 0 < at["junction J1 fast reactant"] < 0.4
    assert len(system.frozen().f) == len(x)


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"chemistry": {"model": "two-reactant", "fast_mg_per_l": 1}}, "needs fast_mg_per_l and slow_mg_per_l"),
        ({"chemistry": {"slow_mg_per_l": 1}}, 'slow_mg_per_l has no effect without chemistry.model = "two-reactant"'),
        ({"chemistry": {"supply_thm_ug_per_l": 20}}, "no effect without chemistry.thm_yield_ug_per_mg"),
        ({"band.thm_ug_per_l": 80}, "no THM to limit"),
        ({"chemistry": WATER | {"sources": {"J1": {"slow_mg_per_l": 1}}}}, "'J1' is no reservoir"),
        ({"chemistry": WATER | {"sources": {"RR": {}}}}, "no node 'RR'"),
        ({"plant.chemistry.fast_mg_per_l": 1}, "plant.chemistry.fast_mg_per_l has no effect"),
        (
            {"network": DATA / "inputs" / "second-order-bulk.inp", "chlorine": {}, "chemistry.thm_yield_ug_per_mg": 30},
            "needs first-order decay",
        ),
    ],
)
def test_a_chemistry_that_cannot_be_meant_is_refused(plain, changes, said):
    with pytest.raises(wqopt.InputError, match=said):
        wqopt.simulate(plain.updated(changes))
