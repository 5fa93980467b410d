import numpy as np
import pytest
from conftest import DATA, HALTING, WATER

import wqopt

OWN = """[OPTIONS]
RATE_UNITS DAY
SOLVER RK5
TIMESTEP 300
[SPECIES]
BULK TOC MG
BULK HOCl UG
WALL FILM MG
[PIPES]
RATE TOC 0
RATE HOCl -0.5*TOC*HOCl
RATE FILM 0
[TANKS]
RATE TOC 0
RATE HOCl -0.5*TOC*HOCl
[QUALITY]
GLOBAL TOC 4
NODE R HOCl 150
"""


def seen(study, simulator, hours=12):
    plant = wqopt.Plant(study.updated({"plant.simulator": simulator, "model.step": f"{study.plant.step} s"}))
    return plant.advance({booster.node: 0.7 for booster in study.boosters}, 3600 * hours)


def error(ours, theirs):
    return abs(ours - theirs).sum() / theirs.sum()


@pytest.mark.parametrize(
    "name",
    ["tank-fifo", "tank-two-compartments", "source-pattern", "setpoint-source", "zero-order-wall", "recirculation"],
)
@pytest.mark.slow
def test_two_reactants_agree_with_msx(name):
    study = wqopt.Study(network=DATA / "inputs" / f"{name}.inp", boosters="J2", chemistry=WATER)
    if name == "recirculation":  # MSX takes a whole step to go round a loop, however short that is
        study = study.updated({"plant.step": "5 s"})
    ours, theirs = seen(study, "model"), seen(study, "epanet")
    assert error(ours.nodes, theirs.nodes) < 0.005
    assert error(ours.thm - 45, theirs.thm - 45) < 0.02
    assert ours.mass_mg == pytest.approx(theirs.mass_mg, rel=1e-6)


@pytest.mark.slow
def test_sources_of_different_water_mix_as_in_msx(network):
    added = "[RESERVOIRS]\nR2 50\n[JUNCTIONS]\nW 0 -3\n[PIPES]\nP3 R2 J2 1500 200 100\nP4 W J2 100 100 100"
    sources = {
        "R2": {"slow_mg_per_l": 1, "supply_thm_ug_per_l": 5},
        "W": {"fast_mg_per_l": 0, "supply_thm_ug_per_l": 90},
    }
    study = wqopt.Study(
        network=network(added), boosters="R2", chlorine={"supply_mg_per_l": 1}, chemistry=WATER | {"sources": sources}
    )
    ours, theirs = seen(study, "model"), seen(study, "epanet")
    assert ours.thm[-1, 2:] == pytest.approx([90, 45, 5])
    assert error(ours.nodes, theirs.nodes) < 0.005
    assert error(ours.thm, theirs.thm) < 0.005


@pytest.mark.parametrize(
    "name", ["roughness-correlation", "zero-order-wall", "mass-source", "micrograms", "tank-mixed"]
)
def test_msx_with_first_order_decay_gives_epanets_chlorine(name):
    study = wqopt.Study(network=DATA / "inputs" / f"{name}.inp", boosters="J1", plant={"demand_error": 0.3})
    with_thm = study.updated({"chemistry.thm_yield_ug_per_mg": 30})
    assert error(seen(with_thm, "epanet").nodes, seen(study, "epanet").nodes) < 0.003


def test_a_users_own_file_is_the_plant_and_is_kept_with_the_result(plain, tmp_path):
    (tmp_path / "own.msx").write_text(OWN, encoding="utf-16")
    study = plain.updated({"chlorine.initial_mg_per_l": 0, "chlorine.initial_tank_mg_per_l": 0, "plant": {}})
    own = study.updated({"plant": {"msx": str(tmp_path / "own.msx"), "msx_chlorine": "HOCl"}})
    result = wqopt.run(own, out=tmp_path / "out")
    assert result.summary["plant"] == "epanet-msx"
    assert result.thm is None
    assert "shortened to 60 s" in " ".join(result.summary["assumptions"])
    # The file is the study's own decay in other terms, but for the water that starts in the first pipe.
    assert result.concentrations.iloc[-4:].to_numpy() == pytest.approx(
        wqopt.run(study).concentrations.iloc[-4:], abs=0.01
    )
    (tmp_path / "own.msx").unlink()
    assert wqopt.run(tmp_path / "out" / "study.toml").doses.equals(result.doses)


@pytest.mark.parametrize(
    ("old", "new", "chlorine", "said"),
    [
        (
            "RATE TOC 0\nRATE HOCl -0.5*TOC*HOCl\nRATE FILM",
            "RATE TOC 0\nRATE HOCl -k*HOCl\nRATE FILM",
            "HOCl",
            r"own.msx:\s+.*line 11.*-k\*HOCl",
        ),
        ("NODE R", "NODE nowhere", "HOCl", "line 18.*nowhere"),
        ("RATE FILM 0\n", "", "HOCl", "refuses own.msx.*\n.*too few pipe reaction"),
        ("", "", "HOCL2", "no species 'HOCL2'. The nearest is 'HOCl'"),
        ("[QUALITY]", "[QUALTY]", "HOCl", "line 16: MSX has no section"),
        ("", "", "FILM", "on the wall"),
        ("HOCl UG", "HOCl MMOL", "HOCl", "in MMOL"),
        ("[QUALITY]", "[SOURCES]\nFLOWPACED J1 HOCl 1\n[QUALITY]", "HOCl", "source at booster 'J1'"),
    ],
    ids=["rate", "node", "missing rate", "name", "section", "wall", "unit", "source"],
)
def test_a_file_that_msx_cannot_run_is_refused_with_its_reason(plain, tmp_path, old, new, chlorine, said):
    (tmp_path / "own.msx").write_text(OWN.replace(old, new))
    with pytest.raises(wqopt.InputError, match=said):
        wqopt.Plant(plain.updated({"plant": {"msx": str(tmp_path / "own.msx"), "msx_chlorine": chlorine}}))


def test_two_plants_run_side_by_side_and_hold_setpoints(torn):
    first, second = wqopt.Plant(torn), wqopt.Plant(torn)
    held, undosed = first.hold(np.array([0.8]), np.array([4.0]), 6 * 3600), second.advance({}, 6 * 3600)
    assert held.nodes[-1, 0] == pytest.approx(0.8, abs=1e-4)
    assert undosed.nodes[-1, 0] < 0.1
    wanted_mg = 1000 * (0.8 - undosed.nodes[:, 0]).sum() * 60 * 0.0122
    assert held.mass_mg[0] == pytest.approx(wanted_mg, rel=0.01)
    with pytest.raises(wqopt.InputError, match="steps of 60 s"):
        second.advance({}, 6 * 3600 + 30)


def test_msx_runs_up_to_where_the_hydraulics_stop(network):
    plant = wqopt.Plant(wqopt.Study(network=network(HALTING), chemistry=WATER))
    assert plant.advance({}, 3 * 3600).thm[-1, 0] > 45
    with pytest.raises(wqopt.WqoptError, match="stop at 3:00"):
        plant.advance({}, 4 * 3600)
