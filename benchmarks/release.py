"""What users wait for, against an earlier commit. The table is for developers, and is only printed.

python -m benchmarks.release COMMIT
"""

import io
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from time import perf_counter

import numpy as np

from benchmarks.cases import settings
from benchmarks.docs import show
from benchmarks.speed import row
from benchmarks.turns import ROOT, environment, in_turn, study_file

FIRST_RUNS = 3
DECISIONS = {"net1": 384, "net6": 52}


def checked_out(commit: str, folder: Path) -> Path:
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True)
    if archive.returncode:
        sys.exit(f"This benchmark needs a clone with commit {commit}: {archive.stderr.decode().strip()}")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder


def first_run_s(source: Path) -> float:
    """Of the wqopt in `source`, with an empty cache."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-Pm", "wqopt", "run", "net1", "--out", Path(folder, "out")]
        variables, started = environment(source) | {"NUMBA_CACHE_DIR": str(Path(folder, "cache"))}, perf_counter()
        subprocess.run(command, env=variables, stdout=subprocess.DEVNULL, check=True)
        return perf_counter() - started


def main(commit: str) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder, rows = Path(scratch), []
        earlier = checked_out(commit, folder / "earlier")
        for name, steps in DECISIONS.items():
            study = study_file(folder / f"{name}.toml", settings(name))
            rows.append(in_turn("A decision", name, commit, steps, (ROOT, study), (earlier, study)))
        ours_s, theirs_s = np.median([[first_run_s(ROOT), first_run_s(earlier)] for _ in range(FIRST_RUNS)], axis=0)
    show([*rows, row("wqopt run, with an empty cache", "net1", ours_s, commit, theirs_s, as_cost=True)], 3)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(sys.argv[1])
