import os
from pathlib import Path

import pytest

import wqopt

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # two workers' threads only get in each other's way
ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
HALTING = (
    "[PIPES]\nP3 R J2 900 100 100 0 CLOSED\n[CONTROLS]\nLINK P3 OPEN AT TIME 3\n[OPTIONS]\nTRIALS 2\nUNBALANCED STOP"
)
"""Added to plain.inp, it stops EPANET's hydraulics at 3:00."""


@pytest.fixture
def plain():
    """A reservoir and two junctions in a line, too weak without its booster."""
    return wqopt.Study(
        network=DATA / "inputs" / "plain.inp",
        boosters=["J1"],
        duration="6 h",
        chlorine={"supply_mg_per_l": 0.15, "initial_mg_per_l": 0.3, "bulk_per_day": -2},
        controller={"horizon": "6 h"},
    )


@pytest.fixture
def pumped(tmp_path):
    """Writes pumped.inp again with some text replaced, and gives its path."""

    def write(replaced=(), name="pumped.inp"):
        text = (DATA / "pumped.inp").read_text()
        for old, new in dict(replaced).items():
            assert old in text
            text = text.replace(old, new)
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


@pytest.fixture(scope="session")
def net1_result():
    return wqopt.run("net1")


@pytest.fixture
def network(tmp_path):
    """Writes plain.inp again, with some text replaced and some sections added."""

    def write(added="", name="network.inp", encoding="utf-8", **replaced):
        text = (DATA / "inputs" / "plain.inp").read_text().replace("[END]", added + "\n[END]")
        for old, new in replaced.items():
            text = text.replace(old, new)
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return write


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """Runs the command in this process, in an empty folder; returns its exit status and all that it printed."""
    from wqopt.cli import main

    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["wqopt", *map(str, arguments)])
        with pytest.raises(SystemExit) as exit:
            main()
        printed = capsys.readouterr()
        return exit.value.code, printed.out + printed.err

    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("WQOPT_TRACEBACK", raising=False)
    return run


WATER = {
    "model": "two-reactant",
    "fast_mg_per_l": 0.4,
    "slow_mg_per_l": 5.0,
    "fast_l_per_mg_h": 0.5,
    "slow_l_per_mg_h": 0.02,
    "thm_yield_ug_per_mg": 35,
    "supply_thm_ug_per_l": 45,
}


@pytest.fixture
def torn(network):
    """J2's water is nine hours from the booster. Keeping it in band makes 56 µg/L of THM there, and the limit is 54."""
    return wqopt.Study(
        network=network(**{"J2 0 10": "J2 0 2.2"}),
        boosters=["J1"],
        duration="30 h",
        chlorine={"supply_mg_per_l": 0.1, "initial_mg_per_l": 0.2},
        chemistry=WATER,
        band={"thm_ug_per_l": 54},
        controller={"horizon": "12 h", "interval": "1 h", "thm_beyond": "6 h"},
    )
