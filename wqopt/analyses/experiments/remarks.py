"""What a reader of an experiment's summary has to know about the runs behind it."""

from collections import Counter
from collections.abc import Iterator

from wqopt.analyses.experiments.rows import DONE, name_of
from wqopt.analyses.harness.supervisor import Row


def notes(rows: list[Row]) -> Iterator[str]:
    unpaired = Counter((row["variant"], row["unpaired"]) for row in rows if row.get("unpaired"))
    for (variant, obstacle), count in unpaired.items():
        yield f"“{variant}” has no chlorine ratio in {count} of its runs: {obstacle}."
    for variant, count in Counter(row["variant"] for row in rows if row.get("is_unrivalled")).items():
        yield f"“{variant}” keeps more water in band than any tuned rival can in {count} of its runs."
    if any(row.get("counted_from_hour") == 24 and row["counted_kg_per_day"] == row["kg_per_day"] for row in rows):
        yield "Shares in band leave out the first day, and chlorine covers the whole run, so dosing late saves some."
    if count := sum(row.get("settled") is False for row in rows):
        yield f"{count} of the runs are not settled: the starting values may still move their share. Run for longer."


def warnings(rows: list[Row]) -> Iterator[str]:
    for row in rows:
        if row["status"] != DONE:
            yield f"{name_of(row)}: {row['status']}. {row['reason']}"
        elif row["failed_decisions"]:
            yield f"{name_of(row)}: {row['warnings']}"
    if count := sum(bool(row.get("warnings")) for row in rows):
        yield f"{count} of the runs gave warnings, such as a missed target. See the column `warnings` of runs.csv."
    if len({row["versions"] for row in rows}) > 1:
        yield "The runs were made with different versions. See the column `versions` of runs.csv."
