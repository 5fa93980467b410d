"""Two controllers in processes of their own, which take turns, a decision at a time."""

import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from statistics import mean, median

import tomli_w

from benchmarks.speed import row

ROOT = Path(__file__).parents[1]
WARM_AFTER = 4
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


def environment(source: Path) -> dict[str, str]:
    """Of a process that is to use the wqopt in `source`."""
    return {**os.environ, "PYTHONPATH": str(source)}


def study_file(path: Path, settings: dict) -> Path:
    path.write_text(tomli_w.dumps(settings), encoding="utf-8")
    return path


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
