import math

import pytest

from wqopt.analyses.experiments.pairing import paired
from wqopt.analyses.experiments.rows import runs_table
from wqopt.analyses.experiments.summary import summarised

CURVE = [[50, 0], [90, 2], [98, 6]]


def row(variant, percent, kg, network="a", seed=1, **more):
    labels = {"network": network, "variant": variant, "seed": seed, "status": "done"}
    return labels | {"in_band_percent": percent, "counted_kg_per_day": kg, "mean_violation_mg_per_l": 0.01} | more


@pytest.mark.parametrize(
    ("ours", "reference", "ratio"),
    [
        (row("x", 94, 3), row("r", 90, 2, curve=CURVE), 3 / 4),
        (row("x", 90, 2, curve=CURVE), row("r", 94, 3), 4 / 3),
        (row("x", 94.05, 3), row("r", 94, 6), 1 / 2),
        (row("x", 90.05, 3), row("r", 90, 2, curve=[[50, 0], [90, 2], [90.1, 9]]), 3 / 2),
        (row("x", 93, 3), row("r", 94, 6), None),
        (row("x", 99, 3), row("r", 90, 2, curve=CURVE), None),
        (row("x", 50, 0), row("r", 90, 2, curve=CURVE), None),
        (row("x", 94, 3), row("r", 94, 6, status="crashed"), None),
    ],
)
def test_chlorine_is_compared_only_at_the_same_share(ours, reference, ratio):
    compared = paired([ours, reference], "r")[0]
    assert compared.get("chlorine_ratio") == pytest.approx(ratio)
    assert bool(compared["unpaired"]) == (ratio is None)


def test_the_best_rival_is_the_cheapest_of_those_that_keep_the_share():
    rivals = [
        row("dear", 90, 2, curve=CURVE),
        row("cheap", 90, 1, curve=[[50, 0], [90, 1], [98, 3]]),
        row("weak", 80, 0.1, curve=[[50, 0], [80, 0.1]]),
        row("elsewhere", 99, 0.1, curve=[[50, 0], [99, 0.1]], seed=2),
    ]
    compared = paired([row("x", 94, 3), *rivals], "dear")[0]
    assert (compared["best_rival"], compared["best_rival_ratio"]) == ("cheap", 1.5)


def test_intervals_are_students_over_seeds_and_then_over_networks():
    ratios = {("a", 1): 0.5, ("a", 2): 1.0, ("a", 3): 2.0, ("b", 1): 4.0}
    rows = [each for at, kg in ratios.items() for each in (row("x", 95, kg, *at), row("r", 95, 1, *at))]
    summary = summarised(runs_table(paired(rows, "r")), {"both": ["a", "b"]}).set_index(["network", "variant"])
    interval = ["chlorine_ratio", "chlorine_ratio_low", "chlorine_ratio_high"]
    spread = 2 ** (4.3027 / math.sqrt(3))  # t for two degrees of freedom, from a table
    assert list(summary.loc[("a", "x"), interval]) == pytest.approx([1, 1 / spread, spread], rel=1e-3)
    assert list(summary.loc[("b", "x"), interval]) == pytest.approx([4, math.nan, math.nan], nan_ok=True)
    assert list(summary.loc[("both", "x"), interval]) == pytest.approx([2, 2 / 2**12.706, 2 * 2**12.706], rel=1e-3)
