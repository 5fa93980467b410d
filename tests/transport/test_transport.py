from dataclasses import replace

import numpy as np
import pytest
from builders import make_hydraulics, make_network, make_transport
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import spsolve

import wqopt
from wqopt.network.model import FIFO, JUNCTION, LIFO, MIXED, RESERVOIR, TANK, TWO_COMPARTMENTS, Kinetics
from wqopt.transport.state import Samples
from wqopt.transport.statespace import StateSpace

DAY = 86_400


def one_pipe(scheme, step, bulk, hours=3, **more):
    """36 m³ at 10 L/s: water takes an hour from the reservoir (node 1) to the junction."""
    network = make_network([JUNCTION, RESERVOIR], [(1, 0, 36.0)], [0, 2], bulk, **more)
    flows = make_hydraulics(network, [0, hours * 3600], [[0.01]])
    transport = make_transport(network, flows, scheme=scheme, step=step)
    return StateSpace(transport, flows, hours * 3600, np.array([0])).simulate().iloc[:, 0]


@pytest.mark.parametrize(("scheme", "step"), [("parcel", "60 s"), ("lax-wendroff", "30 s")])
def test_a_front_arrives_after_volume_over_flow_and_decays_exponentially(scheme, step):
    tap, steady = one_pipe(scheme, step, -2 / DAY), 2 * np.exp(-2 / 24)
    assert tap.loc[:3000].abs().max() < 1e-6
    assert tap.index[np.argmax(tap > steady / 2)] == pytest.approx(3600, abs=60)
    assert tap.loc[7200:].to_numpy() == pytest.approx(steady, rel=3e-4)


@pytest.mark.parametrize(
    ("kinetics", "expected"),
    [
        (Kinetics(bulk_order=0), 2 - 0.25),
        (Kinetics(bulk_order=2), 2 / (1 + 2 * 0.25)),
        (Kinetics(bulk_order=1.5), (2**-0.5 + 0.5 * 0.25) ** -2),
        (Kinetics(limit_mg_per_l=0.5), 0.5 + 1.5 * np.exp(-0.25)),
    ],
)
@pytest.mark.parametrize(("scheme", "step"), [("parcel", "60 s"), ("lax-wendroff", "30 s")])
def test_other_rate_laws_follow_their_closed_forms(scheme, step, kinetics, expected):
    assert one_pipe(scheme, step, -6 / DAY, kinetics=kinetics).iloc[-1] == pytest.approx(
        expected, rel=2e-3 if scheme == "parcel" else 3e-3
    )


def test_a_pipe_too_short_for_the_step_is_stable_under_lax_wendroff():
    tap = one_pipe("lax-wendroff", "10 min", 0.0)  # a Courant number of 17
    assert tap.between(0, 2).all()
    assert tap.is_monotonic_increasing
    assert tap.iloc[-1] == pytest.approx(2, abs=0.01)


def test_the_automatic_step_is_the_longest_stable_one_in_each_period():
    network = make_network([JUNCTION, RESERVOIR], [(1, 0, 10.0)], [0, 1])
    flows = make_hydraulics(network, [0, 600, 1200], [[0.01], [0.024]])  # a segment lasts 10 s, then 4.17 s
    steps = np.diff(make_transport(network, flows, scheme="lax-wendroff").edges(flows, 0, 1200))
    assert steps == pytest.approx([10] * 60 + [4] * 150)


def test_segments_by_length_cover_the_pipe():
    network = make_network([JUNCTION, RESERVOIR], [(1, 0, 10.0)], [0, 1])
    flows = make_hydraulics(network, [0, 60], [[0.01]])
    assert make_transport(network, flows, scheme="lax-wendroff", segment_length_m=30).size == 2 + 4


def test_decay_stays_exact_when_the_lazy_scale_is_renewed():
    tap = one_pipe("parcel", "300 s", -48 / DAY, hours=200)
    assert tap.loc[7200:].to_numpy() == pytest.approx(2 * np.exp(-2), rel=1e-9)


@pytest.mark.parametrize(("scheme", "step"), [("parcel", "300 s"), ("lax-wendroff", "300 s")])
@pytest.mark.slow
def test_a_recirculated_dose_builds_up_within_the_step(scheme, step):
    # Nine tenths of junction 1's water returns to junction 0, so a flow-paced dose counts ten times.
    network = make_network([JUNCTION, JUNCTION, RESERVOIR], [(2, 0, 0.0), (0, 1, 0.0), (1, 0, 0.0)], [0, 0, 1])
    flows = make_hydraulics(network, [0, 300], [[0.01, 0.1, 0.09]])
    transport = make_transport(network, flows, ["0"], scheme=scheme, step=step)
    assert StateSpace(transport, flows, 300, np.array([1])).simulate([0.1]).iloc[0, 0] == pytest.approx(2)


@st.composite
def random_cases(draw, mixings=(MIXED, TWO_COMPARTMENTS, FIFO, LIFO)):
    """Any graph, with flows that reverse, stop and circulate, through pumps and through pipes long and short."""
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    junctions, tanks = draw(st.integers(2, 7)), draw(st.lists(st.sampled_from(mixings), max_size=2))
    kinds = [JUNCTION] * junctions + [RESERVOIR] + [TANK] * len(tanks)
    links = [
        (*random.choice(len(kinds), 2, replace=False), random.choice([0, 0.05, 1, 8, 60]) * random.uniform(0.5, 1.5))
        for _ in range(draw(st.integers(2, 14)))
    ]
    network = make_network(kinds, links, random.uniform(0, 2, len(kinds)), tanks=[(m, 1500, 5000) for m in tanks])
    time_s = np.r_[0, np.cumsum(random.integers(1, 900, 5))]
    flow = random.choice([-1, 0, 1, 1], (5, len(links))) * random.uniform(0.001, 0.02, (5, len(links)))
    return network, make_hydraulics(network, time_s, flow), random


def stored_mass(transport, state):
    x, layout, total = transport.concentrations(state), transport.layout, 0.0
    for k, link in enumerate(state.links):
        if link["cells"]:
            full = np.ones(link["cells"] + 1)
            full[link["head"]] = link["fill"]
            full[(link["head"] + (1 if link["forward"] else -1)) % len(full)] = 1 - link["fill"]
            total += layout.cell_m3[k] * full @ x[layout.slots(k)]
    for tank in state.tanks:
        if tank["mixing"] in (FIFO, LIFO):
            cell_m3 = tank["max_m3"] / (tank["cells"] - 2)
            bounds = np.clip(np.arange(2 * tank["cells"] + 1), tank["tail"], tank["tail"] + tank["volume_m3"] / cell_m3)
            total += cell_m3 * np.diff(bounds) @ np.tile(x[tank["first"] : tank["first"] + tank["cells"]], 2)
        else:
            total += tank["volume_m3"] * x[tank["node"]] + tank["stagnant_m3"] * x[tank["first"] * tank["cells"]]
    return total


@settings(max_examples=300, deadline=None, derandomize=True)
@given(random_cases())
def test_mass_is_kept_and_never_negative_on_any_network(case):
    network, flows, random = case
    dosed = [str(node) for node in random.choice(len(network.node_ids), 2, replace=False)]
    transport = make_transport(network, flows, dosed, step=f"{random.choice([45, 300])} s")
    reservoir = int(np.flatnonzero(network.node_kind == RESERVOIR)[0])
    # Water that enters the reservoir leaves the books, so here none does.
    into = (network.end == reservoir) * 1.0 - (network.start == reservoir)
    flows = make_hydraulics(network, flows.time_s, np.where(flows.flow * into > 0, -flows.flow, flows.flow))
    state, edges = transport.initial_state(), transport.edges(flows, 0, flows.end_s)
    doses, nodes = random.uniform(0, 1, (len(edges) - 1, 2)), np.arange(len(network.node_ids))
    before = stored_mass(transport, state)

    levels = transport.advance(state, flows, edges, doses, Samples.each(nodes, np.ones(len(doses), bool)))

    dt, period = np.diff(edges), flows.period_at(edges[:-1])
    leaving = network.outflow(nodes, flows.flow, flows.demand)[period]
    added = dt @ leaving[:, reservoir] * network.initial_mg_per_l[reservoir]
    added += dt @ np.sum(leaving[:, transport.boosters.nodes] * doses, axis=1)
    drawn = dt @ np.sum(flows.demand[period].clip(0) * levels.reshape(len(dt), -1), axis=1)
    assert stored_mass(transport, state) + drawn == pytest.approx(before + added, rel=1e-9, abs=1e-9)
    assert levels.min() >= 0
    assert transport.concentrations(state).min() >= 0


@settings(max_examples=40, deadline=None, derandomize=True)
@given(random_cases(), st.sampled_from(["parcel", "lax-wendroff"]))
def test_the_matrices_take_the_same_steps_as_the_kernel(case, scheme):
    network, flows, random = case
    network = replace(network, bulk_per_s=network.bulk_per_s - 1e-4, tank_bulk_per_s=network.tank_bulk_per_s - 1e-5)
    transport = make_transport(network, flows, ["0", network.node_ids[-1]], scheme=scheme, step="200 s", segments=4)
    system = StateSpace(transport, flows, flows.end_s, np.arange(len(network.node_ids)))
    doses = random.uniform(0, 1, (len(system), 2))
    x = system.x0
    for step, u, y in zip(system, doses, system.simulate(doses).to_numpy(), strict=True):
        A, B, f = step.explicit()
        x, explicit = spsolve(step.E.tocsc(), step.A @ x + step.B @ u + step.f), A @ x + B @ u + f
        assert step.C @ x == pytest.approx(y, abs=1e-9)
        assert explicit == pytest.approx(x, abs=1e-9)


def test_a_state_space_gives_any_step_in_any_order_with_labels():
    system = wqopt.state_space("net1")
    late, early, again = system.at("30 h"), system[3], system.at("30 h")
    assert (late.start_s, early.start_s) == (30 * 3600, 900)
    assert abs(late.A - again.A).max() < 1e-12
    assert system.states[:2] == ("junction 10", "junction 11")
    assert system.inputs == ("11", "22", "31")
    assert late.B[system.states.index("junction 22"), 1] == 1
    with pytest.raises(wqopt.InputError, match="shape"):
        system.simulate([1, 2])
