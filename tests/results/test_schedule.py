import pytest
from oracle import epanet, error_percent

import wqopt


@pytest.mark.parametrize(
    ("added", "booster", "changes"),
    [
        ("", "J1", {"dosing.kind": "mass"}),
        ("[PATTERNS]\n1 1 2 0.5\n[TIMES]\nPATTERN START 1:00", "R", {}),
        ("[SOURCES]\nJ1 MASS 30 s\n[PATTERNS]\ns 1 2", "J1", {"controller.interval": "10 min"}),
        ("[SOURCES]\nJ1 SETPOINT 0.2", "J1", {}),
        ("", "J1", {"plant.booster_faults": [{"node": "J1", "at": "3 h", "share": 0.3}]}),
        ("[OPTIONS]\nQUALITY AGE", "J1", {}),
    ],
)
def test_the_schedule_reproduces_the_run_in_plain_epanet(added, booster, changes, plain, network, tmp_path):
    changes = changes | {"network": network(added), "boosters": booster, "duration": "12 h"}
    result = wqopt.run(plain.updated(changes), out=tmp_path / "out")
    assert result.summary["kg_per_day"] > 0.01
    assert error_percent(result.concentrations, epanet(tmp_path / "out" / "schedule.inp", 12)[0][["J1", "J2"]]) < 1
