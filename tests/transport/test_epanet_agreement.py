"""The model against EPANET itself."""

import numpy as np
import pandas as pd
import pytest
from conftest import DATA
from oracle import EN, epanet, error_percent

import wqopt
from wqopt.network.file import packaged_path

EXPECTED = pd.read_csv(DATA / "inputs" / "expected.csv", index_col="file")


def simulate(path, hours=24, **more):
    return wqopt.simulate(
        wqopt.Study(network=path, duration=f"{hours} h", model={"step": "60 s"}, **more)
    ).concentrations


@pytest.mark.parametrize("name", EXPECTED.index)
def test_awkward_files_give_epanets_values_and_can_be_dosed(name):
    path = DATA / "inputs" / name
    assert simulate(path)["J2"][[3 * 3600, 11 * 3600, 23 * 3600]].to_numpy() == pytest.approx(
        EXPECTED.loc[name], abs=0.01
    )
    summary = wqopt.run(wqopt.Study(network=path, boosters="J1", duration="2 h")).summary
    assert (summary["decisions"], summary["failed_decisions"]) == (8, 0)


def test_net1_with_its_wall_decay_in_feet_is_within_half_a_percent():
    path = packaged_path("wntr:Net1")
    assert error_percent(simulate(path), epanet(path, 24)[0]) < 0.5


def test_net2_with_its_patterned_source_is_within_one_percent():
    path = packaged_path("wntr:Net2")
    assert error_percent(simulate(path, 55), epanet(path, 55)[0]) < 1


TANK = (DATA / "inputs" / "tank-mixed.inp").read_text()
PHYSICS = {
    "lifo tank": {"T MIXED": "T LIFO"},
    "second-order tank": {"[REACTIONS]": "[REACTIONS]\nORDER TANK 2"},
    "zero-order bulk": {"BULK -1.5": "BULK -0.3\nORDER BULK 0\nORDER TANK 0"},
    "limited decay": {"[REACTIONS]": "[REACTIONS]\nLIMITING POTENTIAL 0.3"},
    "limited growth": {"BULK -1.5": "BULK 1.5\nLIMITING POTENTIAL 2"},
    "michaelis-menten": {"BULK -1.5": "BULK -0.05\nORDER BULK -1\nORDER TANK -1\nLIMITING POTENTIAL 3"},
    "first-order wall": {"[REACTIONS]": "[REACTIONS]\nGLOBAL WALL -0.5"},
    "wall without mass transfer": {
        "[REACTIONS]": "[REACTIONS]\nGLOBAL WALL -0.2",
        "[OPTIONS]": "[OPTIONS]\nDIFFUSIVITY 0",
    },
    "wall limited by mass transfer": {"[REACTIONS]": "[REACTIONS]\nGLOBAL WALL -2000\nORDER WALL 0"},
    "mass source at a tank": {"[SOURCES]": "[SOURCES]\nT MASS 300"},
    "setpoint at a tank": {"[SOURCES]": "[SOURCES]\nT SETPOINT 0.9"},
    "patterned setpoint": {"[SOURCES]": "[SOURCES]\nJ1 SETPOINT 1.5 fill"},
    "shifted source pattern": {"[SOURCES]": "[SOURCES]\nJ1 FLOWPACED 1 fill", "[TIMES]": "[TIMES]\nPATTERN START 6:00"},
    "inflow without a source": {"J0 CONCEN 1.2": ""},
    **{
        f"overflowing {mixing} tank": {
            "T 30 2 0 9 9 0": "T 30 3 0 5 9 0 * YES",
            "T MIXED": f"T {mixing}",
            "-25": "-40",
            # EPANET lets a FIFO tank overflow throughout the period at whose end it is full.
            "[TIMES]": "[TIMES]\nHYDRAULIC TIMESTEP 0:10",
        }
        for mixing in ("MIXED", "FIFO", "LIFO", "2COMP 0.4")
    },
    **{
        f"emptying {mixing} tank": {
            "T 30 2 0 9 9 0": "T 30 0.5 0 9 9 0",
            "T MIXED": f"T {mixing}",
            "-25": "-16",
            "[RESERVOIRS]": "[RESERVOIRS]\nR 25",
            "[PATTERNS]": "P3 R J1 100 200 100 0 CV\n[PATTERNS]",
            "[QUALITY]": "[QUALITY]\nR 0.7",
        }
        for mixing in ("MIXED", "FIFO", "LIFO", "2COMP 0.4")
    },
}


@pytest.mark.parametrize("case", PHYSICS)
def test_epanets_physics_is_followed_within_one_percent(case, tmp_path):
    text = TANK
    for old, new in PHYSICS[case].items():
        assert old in text
        text = text.replace(old, new)
    (tmp_path / "n.inp").write_text(text)
    assert error_percent(simulate(tmp_path / "n.inp"), epanet(tmp_path / "n.inp", 24)[0][["J1", "J2"]]) < 1


@pytest.mark.parametrize("source", ["R CONCEN 2 s", "R MASS 1200 s", "R FLOWPACED 2 s", "R SETPOINT 3"])
def test_a_source_replaces_a_reservoirs_quality_and_lingers_at_zero(source, network):
    path = network(f"[SOURCES]\n{source}\n[PATTERNS]\ns 1 0 0.5\n[TIMES]\nPATTERN TIMESTEP 4:00")
    truth = epanet(path, 24)[0][["J2"]].rolling(2).mean().dropna()  # EPANET's setpoint alternates from step to step
    assert error_percent(simulate(path), truth) < 1


@pytest.mark.parametrize("simulator", ["epanet", "model"])
@pytest.mark.parametrize(
    ("added", "booster", "at_j1"),
    [
        ("", "R", 1.5),
        ("[SOURCES]\nR CONCEN 2", "R", 2.5),
        ("[SOURCES]\nJ1 MASS 1200", "J1", 2.5),
        ("[SOURCES]\nJ1 FLOWPACED 2 s\n[PATTERNS]\ns 0.5", "J1", 2.5),
        ("[SOURCES]\nJ1 SETPOINT 2", "J1", 2.5),
        ("[SOURCES]\nJ1 SETPOINT 0.8", "J1", 1.5),
    ],
)
def test_a_dose_adds_to_what_the_files_own_source_gives(added, booster, at_j1, simulator, network):
    study = wqopt.Study(network=network(added), boosters=booster, sensors="J1", chlorine={"bulk_per_day": 0})
    plant = wqopt.Plant(study.updated({"plant.simulator": simulator}))
    plant.advance({booster: 0.5}, 7200)
    assert plant.read()["J1"] == pytest.approx(at_j1, abs=2e-3)
    plant.advance({booster: 0.0}, 14_400)
    assert plant.read()["J1"] == pytest.approx(at_j1 - 0.5, abs=2e-3)


@pytest.mark.parametrize("simulator", ["epanet", "model"])
@pytest.mark.parametrize(("kind", "code", "dose"), [("flow-paced", EN.EN_FLOWPACED, 0.7), ("mass", EN.EN_MASS, 400.0)])
def test_a_tanks_booster_doses_its_outflow_as_in_epanet(kind, code, dose, simulator):
    path = DATA / "inputs" / "tank-mixed.inp"
    study = wqopt.Study(
        network=path, boosters="T", dosing={"kind": kind}, model={"step": "60 s"}, plant={"simulator": simulator}
    )
    seen = wqopt.Plant(study).advance({"T": dose}, 86_400)
    truth = epanet(path, 24, pd.DataFrame({"T": [dose]}), code)[0]
    assert error_percent(pd.DataFrame(seen.nodes, seen.time_s.astype(int), truth.columns), truth) < 0.5
    assert seen.mass_mg == pytest.approx([dose * 720 * (1 if kind == "mass" else 720)], rel=1e-4)  # 12 h at 12 L/s


@pytest.mark.parametrize("scheme", ["parcel", "lax-wendroff"])
def test_a_dose_into_a_tanks_contents_raises_it_by_mass_over_volume(scheme):
    model = {"tank_dosing": "contents", "scheme": scheme, "step": "1 s"}
    study = wqopt.Study(network=DATA / "inputs" / "tank-mixed.inp", boosters="T", sensors="T", dosing={"kind": "mass"})
    plant = wqopt.Plant(study.updated({"model": model, "plant.simulator": "model", "chlorine.bulk_per_day": 0}))
    plant.advance({"T": 60_000}, 10)
    assert plant.read()["T"] - 0.2 == pytest.approx(10 / (np.pi * 4.5**2 * 2), rel=2e-3)


def test_a_wntr_model_gives_what_its_file_does():
    import wntr

    path = packaged_path("wntr:Net1")
    assert error_percent(simulate(wntr.network.WaterNetworkModel(str(path))), simulate(path)) < 0.01


def test_a_wntr_models_mass_source_is_flagged():
    import wntr

    model = wntr.network.WaterNetworkModel(str(DATA / "inputs" / "mass-source.inp"))
    assert "60,000" in wqopt.simulate(wqopt.Study(network=model, duration="1 h")).summary["assumptions"][0]
