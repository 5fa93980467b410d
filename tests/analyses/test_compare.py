import pandas as pd
import pytest

import wqopt
from wqopt.network import loading


def test_a_comparison_reads_its_network_once_and_gives_what_separate_runs_do(plain, monkeypatch, tmp_path):
    study, names = plain.updated({"chlorine.initial_mg_per_l": 0.6}), ["condensed-qp", "constant"]
    apart, reads, read = [wqopt.run(study, name) for name in names], [], loading.read_network
    monkeypatch.setattr(loading, "read_network", lambda file: reads.append(file.name) or read(file))
    together = wqopt.compare(study, names, out=tmp_path).results.values()
    assert reads == ["plain.inp"]
    for ours, theirs in zip(together, apart, strict=True):
        pd.testing.assert_frame_equal(ours.ranges, theirs.ranges)


def test_an_interrupted_comparison_counts_the_undosed_plant_over_the_same_hours(plain):
    def interrupt(share):
        if share >= 0.75:
            raise KeyboardInterrupt

    study = plain.updated({"chlorine.initial_mg_per_l": 0.6})
    with pytest.raises(KeyboardInterrupt) as stop:
        wqopt.compare(study, ["constant", "none"], progress=interrupt)
    whole, cut = (result.summary for result in stop.value.partial.results.values())
    assert cut["hours"] == 3
    assert cut["undosed_in_band_percent"] == cut["in_band_percent"] > whole["undosed_in_band_percent"]
