"""The live service over 90 days, and the speed of reading exports."""

import tempfile
import timeit
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from time import perf_counter, process_time

import numpy as np
import pandas as pd
import psutil

import wqopt
from benchmarks.cases import disturbed_case
from benchmarks.docs import apart, publish
from wqopt.live.station import STATE, Station

DAYS, START = 90, datetime(2026, 2, 28, 23, tzinfo=UTC)
KINDS = {"levels_m": "level", "is_open": "is_open", "flows_l_per_s": "flow"}


def labelled(plant: wqopt.Plant) -> dict[str, float]:
    telemetry = plant.telemetry().items()
    return plant.read() | {
        f"{KINDS[kind]} {name}": float(x) for kind, values in telemetry for name, x in values.items()
    }


def months(_: None) -> list[dict]:
    study = disturbed_case("net3", 1).updated({"duration": f"{DAYS} days", "plant.step": "5 min"})
    plant, steps = wqopt.Plant(study), []
    tags = {label: dict([label.split()]) for label in labelled(plant) if " " in label}
    with tempfile.TemporaryDirectory() as folder:
        station = Station(study.updated({"live": {"timezone": "Europe/Berlin", "tags": tags}}), Path(folder))
        for time_s in range(0, DAYS * 86_400, 900):
            values, started = labelled(plant), perf_counter()
            station.decide(START + timedelta(seconds=time_s), values)
            seconds, size = perf_counter() - started, Path(folder, STATE).stat().st_size
            steps.append((time_s // 86_400 + 1, 1000 * seconds, psutil.Process().memory_info().rss / 1e6, size / 1000))
            plant.advance(station.doses, time_s + 900)
    table = pd.DataFrame(steps, columns=["day", "Step, ms", "Memory, MB", "Checkpoint, kB"]).set_index("day")
    weeks = {f"{first} to {first + 6}": table.loc[first : first + 6].median() for first in (8, 43, 84)}
    first, *_, last = weeks.values()
    rows = [{"Days": days, **week.map("{:.0f}".format)} for days, week in weeks.items()]
    return [*rows, {"Days": "Last over first", **(last / first).map("{:.2f}".format)}]


def _least_s(work: Callable[[], object]) -> float:
    return min(timeit.repeat(work, timer=process_time, repeat=3, number=1))


def exports() -> list[dict]:
    tags, random, rows = [f"AIT-{i}.PV" for i in range(20)], np.random.default_rng(0), []
    times = pd.date_range("2025-01-01", periods=860_000, freq="min", tz="UTC").tz_convert("Europe/Berlin")
    wide = pd.DataFrame(random.uniform(0, 2, (len(times), 20)).round(2), times.strftime("%d.%m.%Y %H:%M"), tags)
    long = wide.iloc[:140_000].stack().rename_axis(["time", "tag"]).rename("value").to_frame().assign(quality="Good")
    for name, table in {"Wide": wide.rename_axis("time"), "Long": long}.items():
        with tempfile.TemporaryDirectory() as folder:
            table.to_csv(path := Path(folder, "export.csv"), sep=";", decimal=",")
            ours = _least_s(partial(wqopt.read_readings, path, tags[:8], timezone="Europe/Berlin"))
            theirs, size = _least_s(partial(pd.read_csv, path, sep=";", decimal=",")), path.stat().st_size / 1e6
        times_taken = {"wqopt, s": f"{ours:.1f}", "pandas, s": f"{theirs:.1f}", "Ratio": f"{ours / theirs:.1f}"}
        rows.append({"8 tags of 20, in local time": name, "MB": f"{size:.0f}", **times_taken})
    return rows


def main() -> None:
    publish("exports", exports())
    publish("live", apart(months, [None], 1)[0])
