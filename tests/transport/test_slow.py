import platform
import re

import numba
import numpy as np
import pytest
from builders import make_hydraulics, make_network, make_transport

from wqopt.network.model import JUNCTION, RESERVOIR
from wqopt.transport import slow
from wqopt.transport.layout import LINK
from wqopt.transport.links import unpacked
from wqopt.transport.state import Samples


def test_a_slow_link_moves_its_water_as_it_would_in_order():
    links = [(3, 0, 4.0), (0, 1, 30.0), (1, 2, 3.2), (0, 2, 900.0)]
    network = make_network([JUNCTION] * 3 + [RESERVOIR], links, [0.3, 1, 0, 2], -1e-5)
    flow = [[0.01, 0.006, 0.005, 0.002], [0.01, -0.003, -0.004, 0.007]]
    flows = make_hydraulics(network, [0, 9000, 10**6], flow)
    transport = make_transport(network, flows, ["0"])

    def levels(edges):
        samples = Samples.each(np.arange(3), edges[1:] <= 18_000)
        return transport.advance(transport.initial_state(), flows, edges, 0.5, samples)

    short_steps = np.arange(0, 18_001, 60.0)
    one_is_long = np.r_[short_steps, 10**6]  # so that no link is slow
    assert np.ptp(levels(short_steps)) > 2
    assert levels(short_steps) == pytest.approx(levels(one_is_long), abs=1e-10)


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="the compiler may judge otherwise")
def test_the_compiler_vectorises_the_plan():
    numba.njit(lambda *given: slow.plan(*given))(unpacked(np.zeros(0, LINK), np.ones(0)), slow.empty_moves(0), 1.0)
    for loop, kind in ((slow._plan_rows, "i32"), (slow._plan_shares, "double")):  # noqa: SLF001
        assert re.search(rf"store <\d+ x {kind}>", loop.inspect_llvm(loop.signatures[0]))


def test_runs_that_share_a_passage_end_as_if_each_had_its_own():
    links = [(3, 0, 4.0), (0, 1, 30.0), (1, 2, 0.2), (0, 2, 900.0)]
    network = make_network([JUNCTION] * 3 + [RESERVOIR], links, [0.3, 1, 0, 2], -1e-5)
    turning = [[0.01, 0.006, 0.005, 0.002], [0.01, -0.003, -0.004, 0.007]]
    flows = make_hydraulics(network, [0, 1800, 3600], turning)
    transport, edges = make_transport(network, flows, ["0"]), np.arange(0, 3601, 60.0)
    passage = transport.passage(flows, edges)
    for dose, decay in ((0.5, 1.0), (0.0, 3.0), (2.0, 1.0)):
        sharing, alone = transport.initial_state(), transport.initial_state()
        passage.run(sharing, dose, decay=decay)
        transport.advance(alone, flows, edges, dose, decay=decay)
        assert transport.concentrations(sharing) == pytest.approx(transport.concentrations(alone), abs=1e-12)
