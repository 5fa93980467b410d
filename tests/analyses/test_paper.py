"""The paper's derivations and findings."""

import numpy as np
import pytest
from builders import make_hydraulics, make_network, make_transport

import wqopt
from wqopt.network.model import JUNCTION, MIXED, PIPE, PUMP, RESERVOIR, TANK, VALVE
from wqopt.transport.statespace import StateSpace

pytestmark = pytest.mark.slow


def test_the_appendix_example_has_the_matrices_derived_there():
    J2, J3, J4, R1, TK5, M12, V34 = 0, 1, 2, 3, 4, 14, 15
    P23, P24, P52 = ([5, 6, 7], [8, 9, 10], [11, 12, 13])
    q23, q24, q52, q12, q34, qB, k, dt, V = 0.03, 0.02, 0.01, 0.05, 0.012, 0.001, -1e-5, 10.0, 800.0
    links = [(J2, J3, 3.0), (J2, J4, 2.0), (TK5, J2, 1.5), (R1, J2, 0), (J3, J4, 0)]
    kinds = [JUNCTION] * 3 + [RESERVOIR, TANK]
    network = make_network(kinds, links, [0] * 5, k, [(MIXED, V, 1000)], [PIPE] * 3 + [PUMP, VALVE])
    flows = make_hydraulics(network, [0, dt], [[q23, q24, q52, q12, q34]])
    dosing, model = {"kind": "mass", "carrier_l_per_min": qB * 60_000}, {"segments": 3, "tank_dosing": "contents"}
    transport = make_transport(
        network, flows, ["0", "1", "2", "4"], dosing, scheme="lax-wendroff", step="10 s", **model
    )

    rows = np.zeros((16, 16 + 4))  # [A B]
    for segments, up, down, a in (
        (P23, J2, J3, q23 * dt / 1),
        (P24, J2, J4, q24 * dt * 1.5),
        (P52, TK5, J2, q52 * dt * 2),
    ):
        chain = [up, *segments, down]
        for before, row, after in zip(chain, segments, chain[2:], strict=False):
            rows[row, [before, row, after]] = 0.5 * a * (1 + a), 1 - a**2 + k * dt, -0.5 * a * (1 - a)
    rows[R1, R1] = 1
    rows[M12] = rows[R1]
    rows[TK5, [TK5, 19]] = np.array([V - q52 * dt + k * dt * V, qB * dt]) / (V - q52 * dt)
    for junction, column, inflows in (
        (J2, 16, {M12: q12, P52[2]: q52}),
        (J3, 17, {P23[2]: q23}),
        (J4, 18, {P24[2]: q24, V34: q34}),
    ):
        rows[junction, column] = qB
        rows[junction] = (rows[junction] + sum(q * rows[link] for link, q in inflows.items())) / sum(inflows.values())
        rows[V34] = rows[J3]

    system = StateSpace(transport, flows, dt, np.arange(5))
    A, B, f = system[0].explicit()
    assert [label.split()[0] for label in system.states[2:6] + system.states[-2:]] == (
        ["junction", "reservoir", "tank", "pipe", "pump", "valve"]
    )
    assert np.c_[A.toarray(), B.toarray()] == pytest.approx(rows, abs=1e-7)
    assert not f.any()


def test_the_augmented_prediction_equals_ours_for_constant_matrices(network):
    study = wqopt.Study(
        network=network(),
        boosters=["J1", "J2"],
        model={"scheme": "lax-wendroff", "segments": 6, "step": "5 min"},
        controller={"horizon": "3 h", "block": "5 min", "check_every": "5 min", "prediction": "frozen"},
    )
    system, random = wqopt.state_space(study), np.random.default_rng(0)
    step = system[0]
    A, _, f = step.explicit()
    x = [system.x0]
    for _ in range(12):
        x.append(A @ x[-1] + f)
    W, Z = step.augmented().prediction(36)
    u = random.uniform(0, 1, 72)
    for prediction in ("frozen", "time-varying"):
        h = wqopt.horizon(study.updated({"controller.prediction": prediction}), at="1 h")
        assert W @ np.r_[x[-1] - x[-2], step.C @ x[-1]] + Z @ (h.D @ u) == pytest.approx(h.free + h.Z @ u, abs=1e-7)


@pytest.fixture(scope="module")
def three_node():
    return wqopt.compare("three-node", ["analytical-law", "rules"])


def test_three_node_holds_two_mg_per_l_on_the_papers_chlorine(three_node):
    result = three_node.results["analytical-law"]
    junction, pipe = result.concentrations["2"], result.pipes["23"]
    assert result.summary["total_mg"] == pytest.approx(5.99e6, rel=0.03)
    assert junction[200 * 60] == pipe[200 * 60] == pytest.approx(1)
    assert np.r_[junction.loc[600 : 199 * 60], junction.loc[215 * 60 :]] == pytest.approx(2, abs=0.05)
    assert pipe[250 * 60] == pytest.approx(2, abs=0.05)


def test_mpc_beats_the_rule_table_on_all_three_objectives(three_node):
    table = three_node.table[["deviation", "smoothness", "cost_usd"]]
    assert (table.loc["analytical-law"] < table.loc["rules"]).all()


def test_on_net1_the_booster_at_junction_11_does_most():
    mass = wqopt.run(wqopt.Study.load("net1-paper").updated({"duration": "6 h"})).mass_mg.sum()
    assert mass["11"] > mass["22"] + mass["31"]


def test_on_net3_junction_239_is_brought_near_its_reference():
    result = wqopt.run(wqopt.Study.load("net3-paper").updated({"duration": "2 h"}))
    assert result.concentrations["239"].iloc[-1] == pytest.approx(0.6, abs=0.03)
