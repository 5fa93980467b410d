import numpy as np
import pytest

import wqopt

STEADY = np.exp(-0.5 / 86_400 * np.pi * 0.15**2 * 1000 * (1 / 0.02 + 1 / 0.01))


def simulate(path, **more):
    return wqopt.simulate(wqopt.Study(network=path, **more))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_network_reads_alike_however_it_was_saved(encoding, line_end, network):
    path = network(
        name="mon réseau.INP",
        encoding=encoding,
        **{"J2": "Église", "\n": line_end, "[PIPES]": "[pipes]", "UNITS LPS": "units lps"},
    )
    result = simulate(path, duration="6 h")
    assert result.concentrations["Église"].iloc[-1] == pytest.approx(STEADY, abs=1e-3)
    assert any("cp1252" in note for note in result.summary["assumptions"]) == (encoding == "cp1252")


def test_another_code_page_can_be_named(network):
    assert "Łódź" in simulate(network(encoding="cp1250", J2="Łódź"), encoding="cp1250", duration="1 h").concentrations


@pytest.mark.parametrize("quality", ["Chlorine µg/L", "Chlorine UG/L", "Chemical ug/L"])
def test_micrograms_become_milligrams_in_reactions_and_doses(quality, network):
    second_order = {"Chlorine mg/L": quality, "R 1\n": "R 1000\n", "BULK -0.5": "BULK -0.003\nORDER BULK 2"}
    plant = wqopt.Plant(wqopt.Study(network=network(**second_order), boosters="J2"))
    plant.advance({"J2": 0.5}, 21_600)
    expected = 1 / (1 - 6 * np.log(STEADY))
    assert plant.read()["J2"] == pytest.approx(expected + 0.5, abs=2e-3)
    assert simulate(network(**second_order)).concentrations["J2"].iloc[-1] == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("quality", ["NONE", "AGE", "TRACE R"])
def test_ages_and_traces_are_not_taken_for_chlorine(quality, network):
    result = simulate(network(**{"Chlorine mg/L": quality, "R 1\n": "R 100\nJ2 48\n", "24:00": "0"}))
    assert result.concentrations["J2"].iloc[[0, -1]].tolist() == pytest.approx([0.5, STEADY], abs=1e-3)
    assert "supply_mg_per_l = 1, initial_mg_per_l = 0.5." in result.summary["assumptions"][0]
    assert "24 h was assumed" in result.summary["assumptions"][1]


@pytest.mark.parametrize(
    ("replaced", "said"),
    [
        ({"P2 J1 J2": "P2 J1 J9"}, r"undefined node J9.*line 8: P2 J1 J9"),
        ({"J2 0 10": "J2 0 1O"}, r"illegal numeric value 1O.*line 3"),
        ({"J2 0 10": "J2 0 10\nJ3 0 1"}, "unconnected node.*J3"),
        ({"mg/L": "mmol/L"}, "'mmol/L' is neither"),
        ({"BULK -0.5": "BULK nan"}, "line 12: 'nan' is not a finite number"),
        ({"[JUNCTIONS]": "\0\0\1[JUNCTIONS]"}, "not a text file"),
    ],
)
def test_a_bad_network_is_refused_with_the_cause_and_the_line(replaced, said, network):
    with pytest.raises(wqopt.InputError, match=said):
        simulate(network(**replaced))


def test_an_empty_file_is_refused(tmp_path):
    (tmp_path / "empty.inp").touch()
    with pytest.raises(wqopt.InputError, match="not enough nodes"):
        simulate(tmp_path / "empty.inp")


def test_a_hydraulic_warning_says_what_it_means(network):
    (warning,) = simulate(network(**{"J2 0 10": "J2 80 10"}), duration="1 h").summary["warnings"]
    assert "pressures are negative, so the model delivers water that the real network could not" in warning
