"""The default controller against setpoint boosters."""

import tempfile

import wqopt
from benchmarks.cases import case
from benchmarks.docs import apart, picture, publish
from benchmarks.reference import chlorine_ratio


def row(name: str) -> dict:
    study = case(name)
    with tempfile.TemporaryDirectory() as folder:
        result = wqopt.run(study, out=folder)
    if name == "net1":
        picture("net1", wqopt.run("net1").plot())
    summary = result.summary
    return {
        "Network": name,
        "Nodes": len(result.nodes),
        "In band, undosed": f"{summary['undosed_in_band_percent']:.1f}%",
        "In band": f"{summary['in_band_percent']:.2f}%",
        "kg a day": f"{summary['kg_per_day']:.3g}",
        "Chlorine ratio": f"{chlorine_ratio(study, summary):.2f}",
        "Peak mg/L": f"{summary['highest_mg_per_l']:.2f}",
        "schedule.inp differs by": f"{summary['schedule_error_percent']:.2f}%",
    }


def main() -> None:
    rows = apart(row, ["net1", "net2", "net3", "l-town"])
    publish(
        "schedule", [{"Network": each["Network"], "Difference": each.pop("schedule.inp differs by")} for each in rows]
    )
    publish("control", rows)
