"""The closed loop by hand, with a way to tamper with what the controller is told."""

import pandas as pd

import wqopt


def drive(study, hours, tamper=lambda time_s, signals: None):
    """Return the controller, its doses, and the plant's concentrations at each minute."""
    controller, plant, doses, levels = wqopt.Controller(study), wqopt.Plant(study), {}, []
    for time_s in range(0, round(hours * 3600), 900):
        signals = {"readings": plant.read(), **plant.telemetry()}
        tamper(time_s, signals)
        doses[time_s] = controller.step(time_s, **signals)
        seen = plant.advance(doses[time_s], time_s + 900)
        levels.append(pd.DataFrame(seen.nodes, seen.time_s, plant.network.node_ids))
    return controller, pd.DataFrame.from_dict(doses, "index"), pd.concat(levels)
