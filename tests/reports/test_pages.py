from dataclasses import replace

import pytest

import wqopt
from wqopt.reports import feed
from wqopt.reports.live_map import live_map


def test_the_report_leads_with_the_verdict_and_needs_no_other_file(net1_result, tmp_path):
    page = (net1_result.save(tmp_path) / "report.html").read_text(encoding="utf-8")
    body = page[page.index("<body>") :]
    assert body.index(f"{net1_result.summary['in_band_percent']:.2f}% of the delivered water") < body.index("<table>")
    assert page.count("src=") == page.count('src="data:image/png') == 2
    assert "not a certified safety system" in page


def test_feed_rates_and_clock_times_are_the_closed_forms(plain, network):
    changes = {"network": network("[TIMES]\nSTART CLOCKTIME 10 PM"), "chemical.strength_g_per_l": 100}
    result = wqopt.run(plain.updated(changes | {"baselines.schedule": {"J1": [0.5] + [0.1] * 23}}), "schedule")
    pump = feed.pumps(result).loc["J1"]
    assert pump["peak_kg_per_h"] == pytest.approx(0.5 * 20 * 3600 / 1e6, rel=1e-3)
    assert pump["peak_l_per_h"] == pytest.approx(0.36, rel=1e-3)
    assert feed.by_clock(result)["J1", "mean"].to_dict() == pytest.approx(
        {22: 0.1, 23: 0.1, 0: 0.5, 1: 0.1, 2: 0.1, 3: 0.1}
    )


def test_a_setpoint_is_averaged_over_the_time_for_which_its_station_is_on(plain):
    result = wqopt.run(plain.updated({"dosing.kind": "setpoint"}))
    result.doses["J1"] = [0.4, 0] * 10 + [0] * 4
    assert feed.pumps(result).at["J1", "mean"] == pytest.approx(0.4)
    assert feed.by_clock(result)["J1", "mean"].tolist() == pytest.approx([0.4] * 5 + [0])


def test_a_distant_reservoir_does_not_squeeze_the_map_and_the_worst_tap_is_named(net1_result):
    result = replace(net1_result, nodes=net1_result.nodes.copy())
    result.nodes.loc["9", "x"] = -5000
    drawn = live_map(result)
    xs = {name: x for x, _, name, _ in drawn["nodes"]}
    assert xs["9"] < 0 < xs["11"] < xs["13"] - 200
    assert drawn["has_more"]
    assert next(name for _, name, is_worst, _ in drawn["labels"] if is_worst) == result.nodes["below_m3"].idxmax()
