"""A table that is written in a random ordinary layout comes back with the same values, or is refused for a reason."""

import csv
import io
from random import Random

import numpy as np
import pandas as pd
import pytest
from conftest import DATA

import wqopt
from wqopt.analyses.calibration.bottle_sheet import read_bottle
from wqopt.analyses.calibration.samples import Samples
from wqopt.network.loading import model_network

START = pd.Timestamp("2026-06-09")
STUDY = wqopt.Study(network=DATA / "sheets" / "town.inp", calibration={"starts_at": str(START)})
DATES = "%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%Y", "%d-%b-%Y", "%b %d, %Y", "%Y/%m/%d", "%A, %d %B %Y"
CLOCKS = "%H:%M", "%H:%M:%S", "%I:%M %p", "%H:%M:%S.000"
SEEDS = range(40)


class Layout:
    def __init__(self, seed):
        self.random = random = Random(seed)
        self.separator, self.mark = random.choice(",;\t|"), random.choice(".,")
        self.date, self.clock = random.choice(DATES), random.choice(CLOCKS)
        self.unit, self.factor = random.choice([("", 1), (" (mg/L)", 1), (" [ppm]", 1), (" (µg/L)", 1000)])

    def numbers(self, values):
        return [f"{value:.6g}".replace(".", self.mark) for value in values]

    def times(self, stamps):
        if self.random.random() < 0.5:
            return {
                self.random.choice(["Time", "Timestamp", "Sample date"]): stamps.strftime(f"{self.date} {self.clock}")
            }
        return {"Date": stamps.strftime(self.date), "Time": stamps.strftime(self.clock)}

    def write(self, path, *groups):
        """Each group of columns stays together."""
        random = self.random
        columns = {name: cells for group in random.sample(groups, len(groups)) for name, cells in group.items()}
        rows = [list(columns), *map(list, zip(*columns.values(), strict=True))]
        for _ in range(random.randrange(3)):
            rows.insert(random.randrange(1, len(rows)), random.choice([[], [""] * len(columns)]))
        rows[:0] = random.choice([[], [["Chlorine by site and time"]], [["Printed", "2026-06-20 10:00"], []]])
        text, quoting = io.StringIO(), random.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
        csv.writer(
            text, delimiter=self.separator, quoting=quoting, lineterminator=random.choice(["\n", "\r\n"])
        ).writerows(rows)
        cased = random.choice([str, str, str.upper, str.lower])(text.getvalue()).replace("Μ", "µ")
        path.write_bytes(cased.encode(random.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))
        return path


def refusal_or(read, layout, stamps):
    """Only a date that could be either way round may be refused."""
    if layout.date in ("%m/%d/%Y", "%d/%m/%Y") and stamps.day.max() <= 12:
        with pytest.raises(wqopt.InputError, match="day and the month could be either way round"):
            read()
        return None
    return read()


def stamps_of(random, count):
    first = random.randrange(0, 4 * 96)
    return START + pd.to_timedelta([15 * (first + 7 * each) + 5 for each in range(count)], "min")


@pytest.fixture(scope="module")
def network():
    return model_network(STUDY)


@pytest.mark.parametrize("seed", SEEDS)
def test_samples(seed, network, tmp_path):
    layout = Layout(seed)
    random, stamps = layout.random, stamps_of(layout.random, 9)
    nodes, levels = (
        [str(random.randint(1, 12)) for _ in stamps],
        np.array([random.randint(5, 150) / 100 for _ in stamps]),
    )
    others = [
        {"ID": range(1, 10)},
        {"pH": layout.numbers(7 + levels)},
        {"Fluoride (mg/L)": layout.numbers(levels / 2)},
        {"Total chlorine": layout.numbers(levels + 0.1)},
        {"Date received": (stamps + pd.Timedelta("1D")).strftime("%Y-%m-%d %H:%M")},
        {"Comment": [random.choice(["", "", "cloudy; flushed, twice", 'the 2" tap\nleaks']) for _ in stamps]},
    ]
    path = layout.write(
        tmp_path / "s.csv",
        {random.choice(["Site", "Node ID", "Sampling point", "Junction"]): nodes},
        layout.times(stamps),
        {
            random.choice(["Free Cl", "Chlorine, free", "FAC", "free_residual"]) + layout.unit: layout.numbers(
                levels * layout.factor
            )
        },
        *random.sample(others, random.randrange(5)),
    )
    if (read := refusal_or(lambda: Samples(path, STUDY, network), layout, stamps)) is not None:
        assert read.table["node"].tolist() == nodes
        np.testing.assert_allclose(read.table[["time_s", "mg_per_l"]], np.c_[(stamps - START).total_seconds(), levels])
        assert read.accounts[0].rows == read.accounts[0].used == 9


@pytest.mark.parametrize("seed", SEEDS)
def test_exports(seed, tmp_path):
    layout = Layout(seed)
    stamps, levels = stamps_of(layout.random, 9), np.random.default_rng(seed).integers(5, 150, (2, 9)) / 100
    if layout.random.random() < 0.5:
        groups = [
            {name + layout.unit: layout.numbers(row * layout.factor)}
            for name, row in zip(("AIT6", "AIT7"), levels, strict=True)
        ]
        groups.append(layout.times(stamps))
    else:
        values = {f"Value{layout.unit}": layout.numbers(levels.T.ravel() * layout.factor)}
        groups = [{"Tag": ["AIT6", "AIT7"] * 9}, values, layout.times(stamps.repeat(2)), {"Quality": ["Good"] * 18}]
    path = layout.write(tmp_path / "e.csv", *groups)
    if (
        read := refusal_or(lambda: wqopt.read_readings(path, ["AIT6", "AIT7"], start=START), layout, stamps)
    ) is not None:
        np.testing.assert_allclose(read.reset_index(), np.c_[(stamps - START).total_seconds(), levels.T])


@pytest.mark.parametrize("seed", SEEDS)
def test_bottle_tests(seed, tmp_path):
    layout, hours = Layout(seed), np.array([0, 0.5, 2, 8, 24, 72])
    random, levels = layout.random, np.array([2, 1.8, 1.55, 1.2, 0.85, 0.4])
    stamps = START + pd.Timedelta("33h") + pd.to_timedelta(hours, "h")
    elapsed = random.choice([None, {"hours": layout.numbers(hours)}, {"Time (min)": layout.numbers(60 * hours)}])
    chlorine = {
        random.choice(["Chlorine", "Free Cl2", "Residual"]) + layout.unit: layout.numbers(levels * layout.factor)
    }
    others = [{"Bottle": ["A"] * 6}, {"Temperature": [20] * 6}, {"Total chlorine": layout.numbers(levels + 0.1)}]
    path = layout.write(
        tmp_path / "b.csv", elapsed or layout.times(stamps), chlorine, *random.sample(others, random.randrange(4))
    )
    if (read := read_bottle(path) if elapsed else refusal_or(lambda: read_bottle(path), layout, stamps)) is not None:
        np.testing.assert_allclose(read.table[["hours", "mg_per_l"]], np.c_[hours, levels])


@pytest.mark.parametrize("spelling", ["%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M:%S %p", "%Y-%m-%dT%H:%M%z", "%d %b %Y %H:%M"])
def test_a_long_export_has_the_times_that_were_written(spelling, tmp_path):
    stamps = pd.date_range("2026-02-20", periods=20_000, freq="17min", tz="Europe/Berlin")
    texts = stamps.strftime(spelling).str.replace(r"(^|[ /])0(?=\d[/:])", r"\1", regex=True)  # so their widths differ
    pd.DataFrame({"time": texts, "A": 0.5}).to_csv(tmp_path / "e.csv", index=False)
    read = wqopt.read_readings(tmp_path / "e.csv", "A", timezone="Europe/Berlin")
    assert list(read.index) == list((stamps - stamps[0]).total_seconds())
