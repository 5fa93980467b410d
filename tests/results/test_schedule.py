import numpy as np
import pytest
from oracle import EN, epanet, error_percent, hydraulics, opened

import wqopt
from wqopt.network.export import Schedule
from wqopt.network.file import NetworkFile
from wqopt.network.reader import read_network


@pytest.mark.parametrize(
    ("added", "booster", "changes"),
    [
        ("", "J1", {"dosing.kind": "mass"}),
        ("[PATTERNS]\n1 1 2 0.5\n[TIMES]\nPATTERN START 1:00", "R", {}),
        ("[SOURCES]\nJ1 MASS 30 s\n[PATTERNS]\ns 1 2", "J1", {"controller.interval": "10 min"}),
        ("[SOURCES]\nJ1 MASS 900 s\n[PATTERNS]\n1 1 3 0.5\ns 1 0.3 2\n[TIMES]\nPATTERN START 0:20", "R", {}),
        ("[SOURCES]\nJ1 SETPOINT 0.2", "J1", {"chlorine.initial_mg_per_l": 0.2}),
        ("", "J1", {"plant.booster_faults": [{"node": "J1", "at": "3 h", "share": 0.3}]}),
        ("[OPTIONS]\nQUALITY AGE", "J1", {}),
    ],
)
def test_the_schedule_reproduces_the_run_in_plain_epanet(added, booster, changes, plain, network, tmp_path):
    changes = changes | {"network": network(added), "boosters": booster, "duration": "12 h"}
    result = wqopt.run(plain.updated(changes), out=tmp_path / "out")
    assert result.summary["kg_per_day"] > 0.01
    assert error_percent(result.concentrations, epanet(tmp_path / "out" / "schedule.inp", 12)[0][["J1", "J2"]]) < 1


def test_the_schedule_keeps_the_rule_step_of_the_file(plain, tmp_path):
    with opened(wqopt.run(plain, out=tmp_path).folder / "schedule.inp") as api:
        assert api.gettimeparam(EN.EN_RULESTEP) == 360


def test_a_flow_control_valve_set_to_nothing_stays_so_in_a_timed_schedule(network, tmp_path):
    valve = "[VALVES]\nV J1 J2 300 FCV 4\n[CONTROLS]\nLINK V 0 AT TIME 2"
    text = Schedule(read_network(NetworkFile.load(network(valve))), {}, np.array([0, 4 * 3600]), True).text(
        np.zeros((1, 0))
    )
    (tmp_path / "timed.inp").write_text(text)
    assert hydraulics(tmp_path / "timed.inp", 4)["V"].iloc[[0, -1]].tolist() == pytest.approx([4, 0], abs=1e-3)


def test_a_schedule_with_nothing_to_compare_it_with_has_no_error(plain, tmp_path):
    result = wqopt.run(plain.updated({"duration": "30 min", "record_every": "1 h"}), out=tmp_path)
    assert "schedule.inp" in result.summary["files"]
    assert result.summary["schedule_error_percent"] is None
