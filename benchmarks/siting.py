"""Sites on Net3, and what the closed loop then achieves there."""

import wqopt
from benchmarks.cases import case
from benchmarks.docs import publish


def main() -> None:
    study = case("net3")
    sites = wqopt.site(study, 5)
    rows = sites.shown().to_dict("records")
    for row, boosters in zip(rows[1:], sites.table["boosters"][1:], strict=True):
        summary = wqopt.run(study.updated({"boosters": boosters})).summary
        row["Closed loop"] = f"{summary['in_band_percent']:.2f}% on {summary['kg_per_day']:.3g} kg"
    publish("siting", rows, 2)
