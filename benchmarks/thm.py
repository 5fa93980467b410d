"""Two reactants and a limit on THM, against EPANET-MSX."""

import numpy as np

import wqopt
from benchmarks.cases import case
from benchmarks.docs import apart, publish

NAMES = ("net3", "l-town", "net1", "net2")


def with_thm(name: str) -> wqopt.Study:
    water = wqopt.Study.load("net1-thm")
    changes = {"chemistry": water.chemistry, "band": water.band, "chlorine.bulk_per_day": None}
    return case(name).updated(changes | ({"duration": "30 h"} if name == "l-town" else {}))


def errors(study: wqopt.Study) -> list[str]:
    """Σ |model - MSX| / Σ MSX, at the taps on every full hour: for chlorine, and for THM."""
    model = wqopt.simulate(study.updated({"model.step": "60 s", "record_every": "1 h"}))
    plant, taps = wqopt.Plant(study), model.nodes["is_tap"].to_numpy()
    seen = [plant.advance({}, time_s) for time_s in model.concentrations.index[1:]]
    pairs = (model.concentrations, [each.nodes[-1] for each in seen]), (model.thm, [each.thm[-1] for each in seen])
    return [
        f"{100 * abs(ours.to_numpy()[1:] - theirs)[:, taps].sum() / np.array(theirs)[:, taps].sum():.2f}%"
        for ours, theirs in pairs
    ]


def row(name: str) -> dict:
    study = with_thm(name)
    summary = wqopt.run(study).summary
    return {
        "Network": name,
        **dict(zip(("Error, chlorine", "Error, THM"), errors(study), strict=True)),
        "In band and under 80 µg/L": f"{summary['compliant_percent']:.2f}%",
        "Peak THM": f"{summary['highest_thm_ug_per_l']:.1f}",
        "Peak mg/L": f"{summary['highest_mg_per_l']:.2f}",
        "kg a day": f"{summary['kg_per_day']:.3g}",
        "Decision, s": f"{summary['median_decision_s']:.2f}",
    }


def main() -> None:
    publish("thm", sorted(apart(row, NAMES), key=lambda each: (each["Network"] == "l-town", each["Network"])))
