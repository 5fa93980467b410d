"""Time and memory of closed-loop runs on ever more copies of bwsn2, joined into one network."""

import re
import tempfile
from pathlib import Path

import wqopt
from benchmarks.cases import case, settings
from benchmarks.docs import apart, publish
from benchmarks.footprint import footprint
from wqopt.network.lines import lines_of

SIZES = (1, 5), (2, 10), (4, 20), (8, 10), (8, 40)
"""Copies, and boosters in all."""
_ID = re.compile(r"\b(JUNCTION|RESERVOIR|TANK|LINK|PUMP|VALVE)-\d+")


def joined(copies: int) -> str:
    """A main runs from each copy to the next, and carries water: the copies draw a little more, one after another."""
    text, lines = Path(settings("bwsn2")["network"]).read_text("latin-1"), []
    for (_, section, tokens, is_heading), line in zip(lines_of(text), text.split("\n"), strict=False):
        if is_heading or not _ID.search(" ".join(tokens)):
            lines.append(line)
        else:
            lines += [_copied(section, tokens, copy) for copy in range(copies)]
        if is_heading and section == "PIPES":
            ends = [f"{settings('bwsn2')['boosters'][0]}.{copy}" for copy in range(copies)]
            lines += [f"MAIN-{i} {ends[i - 1]} {ends[i]} 2000 12 130" for i in range(1, copies)]
    return "\n".join(lines)


def _copied(section: str, tokens: list[str], copy: int) -> str:
    if section == "JUNCTIONS" and len(tokens) > 2:
        tokens = [*tokens[:2], f"{float(tokens[2]) * (1 + 0.002 * copy):.6g}", *tokens[3:]]
    elif section == "COORDINATES":
        tokens = [tokens[0], f"{float(tokens[1]) + 60_000 * copy:.2f}", tokens[2]]
    return _ID.sub(rf"\g<0>.{copy}", " ".join(tokens))


def study_of(copies: int, boosters: int, folder: Path) -> wqopt.Study:
    (path := folder / f"city-{copies}.inp").write_text(joined(copies))
    nodes = [f"{node}.{copy}" for node in settings("bwsn2")["boosters"] for copy in range(copies)]
    return case("bwsn2").updated({"network": path, "boosters": nodes[:boosters], "duration": "6 h"})


def measured(study: wqopt.Study) -> dict:
    wqopt.run(case("bwsn2").updated({"duration": "30 min"}))  # loads the compiled kernels
    result, run_s, peak = footprint(study)
    return {"run_s": run_s, "peak_gb": peak / 1e9, "nodes": len(result.nodes), **result.summary}


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        runs = apart(measured, [study_of(*size, Path(folder)) for size in SIZES], 1)
    sizes = [each["nodes"] * len(each["boosters"]) for each in runs]
    rows = [
        {
            "Nodes": f"{each['nodes']:,}",
            "Boosters": len(each["boosters"]),
            "Nodes × boosters": f"× {size / sizes[0]:.0f}",
            "Whole run, s": f"{each['run_s']:.0f} (× {each['run_s'] / runs[0]['run_s']:.1f})",
            "Decision, s": f"{each['median_decision_s']:.2f}",
            "Failed": each["failed_decisions"],
            "Peak GB": f"{each['peak_gb']:.1f} (× {each['peak_gb'] / runs[0]['peak_gb']:.1f})",
        }
        for size, each in zip(sizes, runs, strict=True)
    ]
    publish("city", rows, 0)
