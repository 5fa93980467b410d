"""The time of a decision against the number of boosters."""

import tempfile
from pathlib import Path

from benchmarks.cases import case, settings, with_spread_boosters
from benchmarks.docs import publish
from benchmarks.turns import ROOT, in_turn, study_file

FEW, MANY = 5, 100


def town_file(boosters: int, folder: Path) -> Path:
    nodes = [booster.node for booster in with_spread_boosters(case("l-town"), boosters).boosters]
    return study_file(folder / f"{boosters}.toml", settings("l-town") | {"boosters": nodes})


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        towns = ((ROOT, town_file(count, Path(folder))) for count in (MANY, FEW))
        measured = in_turn(f"A decision for {MANY} boosters", "l-town", f"One for {FEW}", 52, *towns)
    publish("decisions", [measured], 3)
