"""The time of a decision: against the last release, and against the number of boosters.

The two sides of each ratio are processes that take turns, a decision at a time.
"""

import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from statistics import mean, median

import tomli_w

from benchmarks.cases import case, settings, with_spread_boosters
from benchmarks.docs import publish
from benchmarks.release import ROOT, checked_out, environment, study_file
from benchmarks.speed import row

RELEASE = "ee2c488"
WARM_AFTER = 4
FEW, MANY = 5, 100
DECIDING = """
import sys, time, wqopt
study = wqopt.Study.load(sys.argv[1])
controller, plant = wqopt.Controller(study), wqopt.Plant(study)
for _ in sys.stdin:
    readings, telemetry, started = plant.read(), plant.telemetry(), time.perf_counter()
    doses = controller.step(plant.time_s, readings, **telemetry)
    seconds = time.perf_counter() - started
    plant.advance(doses, plant.time_s + 900)
    print(seconds, controller.summary()["failed_decisions"], flush=True)
"""


def in_turn(work: str, network: str, rival: str, steps: int, *sides: tuple[Path, Path]) -> dict:
    """Each side is the folder of a wqopt, and a study file."""
    times, failed = [[], []], ["0", "0"]
    with ExitStack() as stack:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        children = [
            stack.enter_context(
                subprocess.Popen([sys.executable, "-Pc", DECIDING, study], env=environment(source), **pipes)
            )
            for source, study in sides
        ]
        for _ in range(steps):
            for side, child in enumerate(children):
                print(file=child.stdin, flush=True)
                seconds, failed[side] = child.stdout.readline().split()
                times[side].append(float(seconds))
    ours, theirs = (each[WARM_AFTER:] for each in times)
    measured = row(work, network, median(ours), rival, median(theirs), as_cost=True)
    return measured | {"Of the means": f"{mean(ours) / mean(theirs):.2f}", "Failed": " and ".join(failed)}


def town_file(boosters: int, folder: Path) -> Path:
    nodes = [booster.node for booster in with_spread_boosters(case("l-town"), boosters).boosters]
    (path := folder / f"{boosters}.toml").write_text(tomli_w.dumps(settings("l-town") | {"boosters": nodes}), "utf-8")
    return path


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        released, rows = checked_out(folder / "release", RELEASE), []
        for name, steps in (("net1", 384), ("net6", 52)):
            study = study_file(name, folder)
            rows.append(in_turn("A decision", name, RELEASE, steps, (ROOT, study), (released, study)))
        towns = ((ROOT, town_file(count, folder)) for count in (MANY, FEW))
        rows.append(in_turn(f"A decision for {MANY} boosters", "l-town", f"One for {FEW}", 52, *towns))
    publish("decisions", rows, 3)
