"""The bundled suite. Its rivals do not depend on the controller, so their runs are kept in `rivals/` and reused."""

import shutil
import tempfile
from collections import Counter
from pathlib import Path

import pandas as pd

import wqopt
from benchmarks.docs import picture, publish
from wqopt.analyses.experiments.outcome import Experiment
from wqopt.analyses.experiments.pairing import paired
from wqopt.analyses.experiments.rows import runs_table
from wqopt.analyses.experiments.summary import summarised
from wqopt.analyses.harness.store import rows_in
from wqopt.analyses.harness.supervisor import Row
from wqopt.reports.experiment import estimate
from wqopt.reports.numbers import amount, percent

RIVALS = Path(__file__).parent / "rivals"
MPC, TEST_SET = "mpc", "test set"
ON_THE_MODEL = ("setpoints", "schedule")
WITH_HINDSIGHT = ("setpoints, hindsight", "schedule, hindsight")
ALARMS = {
    "A sensor": r"Sensor \S+ (?:was|has|read|gave|jumped)",
    "A booster": r"Booster \S+ was found",
    "A supply or the decay": r"Supply \S+ (?:was|has)|The decay was found",
    "A link or a tank": r"its controls do not explain|has kept leaving|of its values were ignored",
    "The model": r"The readings have left the model|The model has missed",
}


def against(rivals: tuple[str, ...], rows: list[Row], outcome: Experiment) -> pd.Series:
    """The controller's chlorine over that of the best of these rivals on each plant, by network or group."""
    contest = paired([row for row in rows if row["variant"] in (MPC, *rivals)], rivals[0])
    summary = summarised(runs_table(contest), outcome.groups).set_index("network")
    summary.loc[~summary.index.isin(outcome.groups), "best_rival_ratio_low"] = None  # two seeds tell no spread
    return summary[summary["variant"] == MPC].apply(estimate, axis=1, name="best_rival_ratio")


def of_variant(variant: str, outcome: Experiment) -> pd.DataFrame:
    return outcome.summary[outcome.summary["variant"] == variant].set_index("network")


def shares(outcome: Experiment) -> pd.DataFrame:
    mpc, by_network = of_variant(MPC, outcome), outcome.runs[outcome.runs["variant"] == MPC].groupby("network")
    columns = {
        "Target": by_network["target_percent"].first().map("{:g}%".format),
        "Undosed": by_network["undosed_in_band_percent"].mean().map("{:.1f}%".format),
        "MPC": mpc["in_band_percent"].map(percent),
        **{
            rival.capitalize(): of_variant(rival, outcome)["in_band_percent"].map(percent)
            for rival in (*ON_THE_MODEL, *WITH_HINDSIGHT)
        },
        "MPC: kg a day": mpc["kg_per_day"].dropna().map(amount),
        "MPC: violation mg/L": mpc["mean_violation_mg_per_l"].map("{:.4f}".format),
        "MPC: peak mg/L": mpc["highest_mg_per_l"].map("{:.2f}".format),
        "MPC: failed decisions": mpc["failed_decisions"].map(str),
    }
    return pd.DataFrame(columns, mpc.index)


def ratios(rows: list[Row], outcome: Experiment) -> pd.DataFrame:
    return pd.DataFrame(
        {rival.capitalize(): against((rival,), rows, outcome) for rival in ON_THE_MODEL + WITH_HINDSIGHT}
    )


def headline(rows: list[Row], outcome: Experiment) -> pd.DataFrame:
    runs, networks = outcome.runs[outcome.runs["best_rival"] != ""], [*outcome.groups[TEST_SET]]
    winners = runs.groupby("network")["best_rival"].agg(lambda names: Counter(names).most_common(1)[0][0])
    table = shares(outcome)[["Target", "MPC"]].rename(columns={"MPC": "In band"})
    table["Ratio to the best rival tuned on the model"] = against(ON_THE_MODEL, rows, outcome)
    table["Ratio to the best rival of all"] = against(ON_THE_MODEL + WITH_HINDSIGHT, rows, outcome)
    table["Which is most often"] = winners
    return table.loc[[*networks, TEST_SET]]


def alarms(outcome: Experiment) -> list[dict]:
    """No part of these plants fails, so every alarm but the model's is false."""
    runs = outcome.runs[outcome.runs["variant"] == MPC]
    warnings = {name: runs.loc[runs["network"].isin(group), "warnings"] for name, group in outcome.groups.items()}
    return [
        {"Runs with an alarm about": f"{name}, of {len(texts)}"}
        | {subject: str(texts.str.contains(pattern).sum()) for subject, pattern in ALARMS.items()}
        for name, texts in warnings.items()
    ]


def publish_table(name: str, table: pd.DataFrame) -> None:
    labelled = table.rename(index=lambda network: network.removeprefix("suite/")).rename_axis("Network")
    publish(name, labelled.reset_index().to_dict("records"))


def publish_all(outcome: Experiment) -> None:
    rows = list(rows_in(outcome.folder).values())
    order = outcome.summary["network"].unique()
    publish_table("suite-shares", shares(outcome))
    publish_table("suite-ratios", ratios(rows, outcome).loc[order])
    publish_table("suite", headline(rows, outcome))
    publish("suite-alarms", alarms(outcome))
    picture("suite", outcome.plot())


def keep_rivals(folder: Path) -> None:
    shutil.rmtree(RIVALS, ignore_errors=True)
    (RIVALS / "cells").mkdir(parents=True)
    for key, row in rows_in(folder).items():
        if row.get("curve"):
            shutil.copy(folder / "cells" / f"{key}.json", RIVALS / "cells")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        outcome = wqopt.experiment("suite", out=folder, reuse=RIVALS if RIVALS.exists() else None)
        keep_rivals(outcome.folder)
        publish_all(outcome)
