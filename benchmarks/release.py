"""What users wait for, against the first release. The two take turns, each in a process of its own."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from time import perf_counter

import numpy as np
import tomli_w

from benchmarks.cases import settings
from benchmarks.docs import publish
from benchmarks.speed import row

RELEASE = "d68e196"
ROOT = Path(__file__).parents[1]
TURNS = 3
NEW_FORECASTS = """
import sys, time, statistics, wqopt
study = wqopt.Study.load(sys.argv[1])
controller, times = wqopt.Controller(study), []
for step in range(8):
    started = time.perf_counter()
    controller.step(900 * step, forecast=study.network)
    times.append(time.perf_counter() - started)
print(statistics.median(times[2:]))
"""


def checked_out(folder: Path, commit: str = RELEASE) -> Path:
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True)
    if archive.returncode:
        sys.exit(f"This benchmark needs a clone with commit {commit}: {archive.stderr.decode().strip()}")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder


def environment(source: Path) -> dict[str, str]:
    """Of a process that is to use the wqopt in `source`."""
    return {**os.environ, "PYTHONPATH": str(source)}


def python(source: Path, cache: Path, *arguments: object) -> tuple[float, str]:
    """The seconds that it takes with the wqopt in `source`, and what it prints."""
    variables, started = environment(source) | {"NUMBA_CACHE_DIR": str(cache)}, perf_counter()
    done = subprocess.run(
        [sys.executable, "-P", *map(str, arguments)], env=variables, stdout=subprocess.PIPE, check=True
    )
    return perf_counter() - started, done.stdout.decode()


def study_file(name: str, folder: Path) -> Path:
    (path := folder / f"{name}.toml").write_text(tomli_w.dumps(settings(name)), encoding="utf-8")
    return path


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        sides = {"new": ROOT, "old": checked_out(folder / "release")}

        def run(side: str, study: object, cache: str) -> float:
            out = "--out", folder / "out" / side, "--overwrite"
            return python(sides[side], folder / side / cache, "-m", "wqopt", "run", study, *out)[0]

        def decide(side: str, study: Path) -> float:
            return float(python(sides[side], folder / side / "kept", "-c", NEW_FORECASTS, study)[1])

        def compared(work: str, network: str, times: list[list[float]]) -> dict:
            ours_s, theirs_s = np.median(times, axis=0)
            return row(work, network, ours_s, RELEASE, theirs_s)

        first = [[run(side, "net1", f"empty-{turn}") for side in sides] for turn in range(TURNS)]
        rows = [compared("wqopt run, with an empty cache", "net1", first)]
        for name in ("net6", "bwsn2"):  # these also fill the cache
            times = [[decide(side, study_file(name, folder)) for side in sides] for _ in range(TURNS)]
            rows.append(compared("A decision on a new forecast", name, times))
        whole = [[run(side, study_file("net6", folder), "kept") for side in sides] for _ in range(TURNS)]
        rows.insert(1, compared("wqopt run", "net6", whole))
    publish("release", rows, 3)
