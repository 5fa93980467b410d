"""Files that EPANET explains badly, or that would be misread. The values are EPANET 2.2's, or a closed form's."""

import locale
import os
import subprocess
import sys

import numpy as np
import pytest
from conftest import DATA
from oracle import error_percent, ordinary_run

import wqopt

FAULTS = DATA / "faults"
STEADY = np.exp(-0.5 / 86_400 * np.pi * 0.15**2 * 1000 * (1 / 0.02 + 1 / 0.01))


def said(result):
    return " ".join([*result.summary["assumptions"], *result.summary["warnings"]])


@pytest.mark.parametrize(
    ("name", "node", "level", "note"),
    [
        ("age-file-growth", "B", 0.40, "bulk_per_day = -0.5"),
        ("positive-bulk", "B", 0.66, "It is positive"),
        ("tank-fed", "T", 0.18, "starting value in its tanks and pipes is its only chlorine"),
        ("inflow-second-category", "B", 1.0, "supply_mg_per_l = 1"),
        ("quoted-id", "Mill Lane", 0.29, "'Mill Lane' have a space"),
        ("long-accented-id", "Réservoir_Château_Côte_Élevée", 0.29, "cp1252"),
        ("old-multiply", "B", 0.24, "MULTIPLY 0.75 was read as"),
        ("old-pump-line", "B", 0.24, "EPANET 1's form"),
        ("old-section-name", "B", 0.29, "[REACTION] was read as [REACTIONS] (line 11)"),
        ("two-word-chemical", "B", 0.29, ""),
    ],
)
def test_the_file_gives_the_right_value_says_how_and_can_be_dosed(name, node, level, note, tmp_path):
    result = wqopt.simulate(FAULTS / f"{name}.inp")
    assert result.concentrations[node].iloc[-1] == pytest.approx(level, abs=0.01)
    assert note in said(result)
    dosed = wqopt.run(wqopt.Study(network=FAULTS / f"{name}.inp", boosters=node, duration="2 h"), out=tmp_path)
    assert dosed.summary["schedule_error_percent"] < 0.5


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("runaway-growth", "bulk coefficient of pipe 'P1' is 8640 a day"),
        ("island", "Isle1"),
        ("rule-typo", "Rule 1: line 16: THEN PIPE P9"),
    ],
)
def test_the_file_is_refused_with_its_cause(name, message, cli):
    status, printed = cli("simulate", FAULTS / f"{name}.inp")
    assert status == 2
    assert message in printed


def test_a_tank_fed_network_is_not_told_to_set_a_supply():
    assert "supply_mg_per_l" not in said(wqopt.simulate(FAULTS / "tank-fed.inp"))


def test_a_tap_that_is_cut_off_is_named_with_its_link_and_gets_no_water():
    summary = wqopt.simulate(FAULTS / "cut-off-tap.inp").summary
    assert summary["in_band_percent"] == 100
    assert ["(link Gate, node Farm)" in line for line in summary["warnings"]] == [True]


def test_all_of_many_taps_that_are_cut_off_for_a_while_get_no_water_meanwhile(network):
    street = "\n".join(f"S{i} H{i} H{i + 1} 10 100 100" for i in range(14))
    houses = "\n".join(f"H{i} 0 0.1" for i in range(15))
    added = f"[PIPES]\nGate J2 H0 10 100 100\n{street}\n[CONTROLS]\nLINK Gate CLOSED AT TIME 6"
    result = wqopt.simulate(network(added, **{"J2 0 10": f"J2 0 10\n{houses}"}))
    assert result.nodes["delivered_m3"].filter(like="H").to_numpy() == pytest.approx(0.1 * 6 * 3.6, rel=1e-3)
    assert "first at 6:00" in result.summary["warnings"][0]


def test_every_warning_of_one_solve_is_given_with_its_place(network):
    valve = {"P2 J1 J2": "P2 J1 J3", "J2 0 10": "J2 80 10\nJ3 0 0"}
    warnings = wqopt.simulate(network("[VALVES]\nV J3 J2 300 FCV 50", **valve)).summary["warnings"]
    assert [line.rpartition("(")[2] for line in warnings] == ["valve V).", "node J2)."]


@pytest.mark.parametrize("leak", ["[LEAKAGE]\nP2 5 0", "[EMITTERS]\nB 0.1"])
def test_no_chlorine_is_spent_on_a_leak(leak, tmp_path):
    (tmp_path / "n.inp").write_text((FAULTS / "leak-is-no-tap.inp").read_text().replace("[LEAKAGE]\nP2 5 0", leak))
    result = wqopt.run(wqopt.Study(network=tmp_path / "n.inp", boosters="A", duration="30 h"))
    assert result.concentrations["B"].iloc[-1] < 0.2
    assert (result.summary["in_band_percent"], result.nodes.loc["B", "is_tap"]) == (100, False)
    assert result.doses["A"].iloc[-1] == 0


def test_a_demand_that_its_pattern_turns_negative_is_a_supply(network):
    path = network("[PATTERNS]\nwell -1", **{"J2 0 10": "J2 0 5 well", "Chlorine mg/L": "NONE"})
    assert wqopt.simulate(path).concentrations["J2"].iloc[-1] == pytest.approx(1)


@pytest.mark.parametrize(
    ("pump", "new"),
    [
        ("3", "POWER 3"),
        ("45 20", "HEAD c\n[CURVES]\nc 20 45"),
        ("60 45 20 20 40 50", "HEAD c\n[CURVES]\nc 0 60\nc 20 45\nc 40 20"),
    ],
)
def test_an_old_pump_line_is_the_pump_that_it_describes(pump, new, pumped):
    old, new = (wqopt.simulate(pumped({"HEAD lift": words}, f"{i}.inp")) for i, words in enumerate((pump, new)))
    assert old.concentrations.equals(new.concentrations)


def test_an_error_after_an_upgrade_keeps_its_line(network):
    with pytest.raises(wqopt.InputError, match="line 8: P2 J1 J9"):
        wqopt.simulate(network("[DEMAND]\nMULTIPLY 2", **{"P2 J1 J2": "P2 J1 J9"}))


@pytest.mark.parametrize(
    "quality", ["Free Chlorine", "Total Chlorine Residual mg/L", "Chemical TIME", "Chlorine mg/L R"]
)
def test_a_chemical_may_have_several_words(quality, network):
    result = wqopt.simulate(network(**{"Chlorine mg/L": quality}))
    assert result.concentrations["J2"].iloc[-1] == pytest.approx(STEADY, abs=1e-3)
    assert not said(result)


def test_long_ids_of_links_and_patterns_survive_in_their_own_code_page(network, tmp_path):
    name = "Водопроводная_насосная_станция"
    replaced = {"J2 0 10": f"J2 0 10 {name}", "P2": name}
    path = network(f"[PATTERNS]\n{name} 1 1", encoding="cp1251", **replaced)
    result = wqopt.run(
        wqopt.Study(network=path, encoding="cp1251", boosters="J1", duration="2 h"), out=tmp_path / "out"
    )
    assert name in wqopt.Result.load(result.folder).links.index
    assert name.encode("cp1251") in (result.folder / "schedule.inp").read_bytes()
    assert error_percent(result.concentrations.iloc[1:], ordinary_run(result.folder / "schedule.inp", 2)) < 1


@pytest.mark.parametrize("word", ["USE", "SAVE"])
def test_a_hydraulics_file_is_neither_read_nor_written(word, network, tmp_path):
    (tmp_path / "saved.hyd").write_bytes(b"mine")
    result = wqopt.simulate(network(f"[OPTIONS]\nHYDRAULICS {word} {tmp_path / 'saved.hyd'}"))
    assert result.concentrations["J2"].iloc[-1] == pytest.approx(STEADY, abs=1e-3)
    assert f"HYDRAULICS {word} was left out" in said(result)
    assert (tmp_path / "saved.hyd").read_bytes() == b"mine"


@pytest.mark.parametrize("times", ["PATTERN START 0:20", "PATTERN START 7:30", "REPORT START 0:25"])
@pytest.mark.slow
def test_a_late_pattern_or_report_gives_what_an_ordinary_run_does(times, pumped):
    source = "[SOURCES]\nB FLOWPACED 1 pulse\n[PATTERNS]\npulse 0.1 1\n[TIMES]\n"
    path = pumped({"[OPTIONS]": f"{source}{times}\n[OPTIONS]"})
    truth, study = ordinary_run(path, 36).iloc[1:], wqopt.Study(network=path, record_every="1 min")
    assert error_percent(wqopt.simulate(study.updated({"model.step": "1 min"})).concentrations, truth) < 1
    assert error_percent(wqopt.run(study.updated({"boosters": "D"}), "none").concentrations, truth) < 0.3


@pytest.mark.parametrize("reaction", ["GLOBAL BULK 4\nORDER BULK 3", "GLOBAL WALL 900", "BULK P1 90"])
def test_other_growth_without_bound_is_refused_too(reaction, network):
    path = network(**{"GLOBAL BULK -0.5": reaction, "J2 0 10": "J2 0 0.01"})
    with pytest.raises(wqopt.InputError, match="coefficient of pipe"):
        wqopt.simulate(wqopt.Study(network=path, duration="4 days"))


def test_a_concentration_that_is_not_a_number_is_not_in_band(plain):
    from wqopt.results.tally import Tally

    plant = wqopt.Plant(plain.updated({"chlorine.supply_mg_per_l": 1}))
    seen, tally = plant.advance({}, 3600), Tally(plant.network, plain.band, 900)
    seen.nodes[:, 0] = np.nan
    tally.add(seen)
    assert tally.in_band_percent == pytest.approx(50)


def run_apart(code, **environment):
    command = [sys.executable, "-c", f"import locale, wqopt\nwqopt.Plant('net1')\n{code}"]
    return subprocess.run(command, env=os.environ | environment, check=True, capture_output=True, text=True).stdout


def test_epanet_gets_an_ascii_folder_when_the_temporary_one_is_not(monkeypatch, tmp_path):
    from wqopt.network.file import NetworkFile

    (tmp_path / "Jürgen").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "Jürgen"))
    with NetworkFile.load("wntr:Net1").open() as project:
        assert str(report := project.folder / "report").isascii()
    assert not report.parent.exists()


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX locales")
def test_opening_a_network_leaves_the_numeric_locale_alone():
    assert run_apart(f"print(locale.setlocale({locale.LC_NUMERIC}))", LC_ALL="C.UTF-8") == "C\n"


@pytest.mark.parametrize(
    ("replaced", "message"),
    [
        ({"-0.5": "\u22120.5"}, "line 12.*minus sign"),
        ({"-0.5": "\u20130.5"}, "line 12.*en dash"),
        ({"J2 0 10": "J2 0\xa010"}, "line 3.*no-break space"),
        ({"J2 0 10": "J2 0 nan"}, "line 3: 'nan' is not a finite number"),
        ({"UNITS": "DIFFUSIVITY NaN\nUNITS"}, "line 16: 'NaN'"),
        ({"[TIMES]": "[DEMANDS]\nMultnomah 5\n[TIMES]"}, "line 14: Multnomah 5"),
    ],
)
def test_what_epanet_would_misread_is_refused_with_its_line(replaced, message, network):
    with pytest.raises(wqopt.InputError, match=message):
        wqopt.simulate(network(**replaced))


@pytest.mark.parametrize(
    "replaced",
    [
        {"J1": "Mill\xa0Lane\u2013N"},
        {"J1": "Nan"},
        {"R 50": "R 50 ;" + "\u0416" * 600},
        {"mg/L": "(mg/L)"},
        {"Chlorine mg/L": "Cloro Libre"},
    ],
)
def test_harmless_oddities_change_nothing(replaced, network):
    assert wqopt.simulate(network(**replaced)).concentrations["J2"].iloc[-1] == pytest.approx(STEADY, abs=1e-3)


@pytest.mark.parametrize("added", ["[JUNCTIONS]\nW 0 -1\n[PIPES]\nP3 W J2 10 100 100", "[OPTIONS]\nDEMAND MODEL PDA"])
def test_a_cut_off_tap_that_epanet_overlooks_is_named_and_not_counted(added, network):
    result = wqopt.simulate(network(f"{added}\n[STATUS]\nP2 CLOSED"))
    assert result.nodes.loc["J2", "delivered_m3"] == 0
    assert "(link P2, node J2)" in said(result)


def test_a_well_without_chlorine_is_named(network):
    result = wqopt.simulate(network("[JUNCTIONS]\nW 0 -1\n[PIPES]\nP3 W J2 10 100 100"))
    assert "enters at junction W with no chlorine" in said(result)


@pytest.mark.parametrize("named", [None, "cp1250"])
def test_a_result_that_is_saved_again_keeps_the_bytes_of_its_ids(named, network, plain, tmp_path):
    path = network(encoding="cp1250", J2="Šťáva")
    wqopt.run(plain.updated({"network": path, "encoding": named, "duration": "1 h"}), out=tmp_path / "first")
    again = wqopt.Result.load(tmp_path / "first").save(tmp_path / "again")
    assert all(
        "P2 J1 Šťáva".encode("cp1250") in (again / name).read_bytes() for name in ("schedule.inp", "network.inp")
    )
