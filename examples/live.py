"""Dose from a file of readings, without a simulator.

    python examples/live.py examples/live.toml examples/readings.csv state.npz

For a real network use `wqopt live`, which keeps the patterns on local time and takes up an edited study.

Run it again as the file grows or rolls: it carries on from its saved state, with the study that it started with. The
very first reading is the network file's time 0.
readings.csv was simulated, on a Net3 whose chlorine decays 1.5 times as fast as live.toml says.
"""

import argparse
import csv
import sys
from pathlib import Path

import wqopt


def follow(study_file: Path, readings_file: Path, state: Path) -> None:
    resumed = state.exists()
    controller = wqopt.Controller.load(state) if resumed else wqopt.Controller(study_file)
    anchor = state.with_name(f"{state.name}.start")
    start = anchor.read_text() if resumed and anchor.exists() else None
    readings = wqopt.read_readings(readings_file, list(controller.summary()["sensors"]), start=start)
    anchor.write_text(readings.attrs["start"].isoformat())
    if resumed:
        readings = readings[readings.index > controller.time_s]
        print("Going on with the study in the saved state; `wqopt live` takes up edits.", file=sys.stderr)

    output = csv.writer(sys.stdout, lineterminator="\n")
    output.writerow(["time_s", *(f"booster {name} ({unit})" for name, unit in controller.units.items())])
    for time_s, row in readings.iterrows():
        doses = controller.step(time_s, row)
        controller.save(state)
        output.writerow([f"{time_s:.0f}", *(f"{dose:.3f}" for dose in doses.values())])

    summary = controller.summary()
    print(f"Decay is {summary['decay_factor']:.2f} times the model's.", *summary["warnings"], sep="\n", file=sys.stderr)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for name in ("study", "readings", "state"):
        parser.add_argument(name, type=Path)
    try:
        follow(*vars(parser.parse_args()).values())
    except wqopt.WqoptError as error:
        parser.exit(2, f"Error: {error}\n")
