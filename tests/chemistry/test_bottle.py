import json

import numpy as np
import pandas as pd
import pytest
from conftest import WATER
from scipy.integrate import solve_ivp

import wqopt

TRUE = {"fast_mg_per_l": 0.6, "slow_mg_per_l": 2.5, "fast_l_per_mg_h": 0.9, "slow_l_per_mg_h": 0.012}
HOURS = [0, 0.25, 0.5, 1, 2, 4, 8, 24, 48, 72, 120, 168]


def readings(start, hours=HOURS, added=(), seed=0, noise=0.015):
    """`added` are (hour, mg/L) pairs."""

    def rates(_, levels):
        fast, slow = 0.9 * levels[1] * levels[0], 0.012 * levels[2] * levels[0]
        return -fast - slow, -fast, -slow, 40 * (fast + slow)

    levels, rows, random = np.array([start, 0.6, 2.5, 12]), [], np.random.default_rng(seed)
    for before, hour in zip([0, *hours], hours, strict=False):
        levels = solve_ivp(rates, (before, hour + 1e-12), levels, rtol=1e-9, atol=1e-12).y[:, -1]
        more = dict(added).get(hour, 0)
        rows.append((hour, abs(random.normal(levels[0], noise)), random.normal(levels[3], 50 * noise), more))
        levels[0] += more
    return pd.DataFrame(rows, columns=["hours", "chlorine", "THM", "added"]).round(3)


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.slow
def test_two_bottles_give_the_reactants_and_the_yield(plain, seed):
    table = pd.concat([readings(dose, seed=seed + 10 * dose).assign(bottle=dose) for dose in (2, 4)])
    fit = wqopt.calibrate(plain, bottle=table)
    found = fit.study.chemistry.model_dump()
    expected = TRUE | {"thm_yield_ug_per_mg": 40, "supply_thm_ug_per_l": 12}
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=0.2)
    assert fit.summary["held_out_rmse_mg_per_l"] < 0.04 < 0.15 < fit.summary["first_order_rmse_mg_per_l"]
    assert fit.summary["warnings"] == []


def test_a_column_with_the_first_dose_adds_nothing(plain):
    table = readings(2.0).drop(columns="added").rename(columns={"hours": "Time since dose (h)"})
    plainly, with_dose = (wqopt.calibrate(plain, bottle=each) for each in (table, table.assign(**{"Dose (mg/L)": 2})))
    assert with_dose.study == plainly.study
    assert "'Dose (mg/L)' as the bottle" in with_dose.summary["assumptions"][0]


@pytest.mark.slow
def test_dosing_a_bottle_again_settles_what_one_low_dose_leaves_open(plain):
    once, twice = (wqopt.calibrate(plain, bottle=readings(0.8, added=added)) for added in ((), [(48, 2.0)]))
    assert "slow_mg_per_l" in " ".join(once.summary["warnings"])
    assert twice.parameters["value"]["slow_mg_per_l"] == pytest.approx(2.5, rel=0.15)


@pytest.mark.slow
def test_the_command_reads_a_laboratorys_sheet_and_its_study_runs(cli, network, tmp_path):
    table = readings(3.0, noise=0)
    lines = [
        f"{60 * hours:g};{1000 * level:.0f};{thm / 1000:.4f}".replace(".", ",") for hours, level, thm, _ in table.values
    ]
    header = ["Bottle test; works outlet", "Time (min);Free chlorine [µg/L];TTHM (mg/L)"]
    (tmp_path / "lab.csv").write_bytes("\r\n".join(header + lines).encode("cp1252"))
    status, printed = cli("calibrate", network(), "--bottle", "lab.csv", "--out", "fit")
    assert (status, "fast_mg_per_l" in printed) == (0, True)
    summary = json.loads((tmp_path / "fit" / "summary.json").read_text())
    assert [summary[key] for key in (*TRUE, "thm_yield_ug_per_mg")] == pytest.approx([*TRUE.values(), 40], rel=0.03)
    assert "report.html" in summary["files"]
    assert cli("simulate", "fit/study.toml", "--hours", 2, "--out", "s")[0] == 0
    assert (tmp_path / "s" / "thm.csv").exists()


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("0,2\n1,1.5", "no headings"),
        ("time,chlorine\n0,2\n5,1", "has no unit"),
        ("hours,chlorine raw,chlorine filtered\n0,2,2", "several columns of chlorine"),
        ("hours,chlorine (µmol/L)\n0,20", "has to be in mg/L"),
        ("t (min);chlorine\n0;2\n1,440;1", "line 3: '1,440' could be thousands"),
        ("hours,chlorine,added\n0,2,2", "line 2: this would start with both"),
        ("hours,chlorine\n0,2\n1,x", "line 3: 'x' is not a number"),
        ("hours,chlorine\n1,2\n2,1", "line 2: a bottle starts at hour 0"),
        ("hours,chlorine\n0,2\n5,1\n0,3", "line 4: the time goes back"),
        ("hours,chlorine\n0,2\n5,1\n6,2", "line 4: the chlorine rises"),
        ("hours,chlorine\n0,2000\n5,1000", "line 2: this is over 50 mg/L"),
        ("hours,chlorine\n0,2\n5,1", "2 readings of chlorine, and a fit needs 5"),
        ("hours,chlorine\n0,2\n1,2\n2,2\n3,2\n4,2", "hardly falls"),
        ("hours,chlorine,thm\n0,2\n1,1.8\n2,1.7\n3,1.6\n4,1.55,30", "needs THM at the start"),
    ],
)
def test_a_sheet_that_could_be_misread_is_refused(plain, tmp_path, text, said):
    (tmp_path / "b.csv").write_text(text, encoding="utf-8")
    with pytest.raises(wqopt.InputError, match=said):
        wqopt.calibrate(plain, bottle=tmp_path / "b.csv")


@pytest.mark.slow
def test_under_two_reactants_field_samples_fit_the_wall_alone(plain):
    study = plain.updated({"boosters": [], "chlorine": {"supply_mg_per_l": 1.5}, "chemistry": WATER})
    seen = wqopt.Plant(study.updated({"chlorine.wall_m_per_day": -0.2})).advance({}, 6 * 3600)
    rows = [(name, hour, seen.nodes[60 * hour - 1, i]) for i, name in enumerate(("J1", "J2")) for hour in (4, 5, 6)]
    fit = wqopt.calibrate(study, pd.DataFrame(rows, columns=["node", "hours", "chlorine"]))
    assert "bulk" not in fit.parameters.index
    assert fit.summary["wall_m_per_day"] == pytest.approx(-0.2, rel=0.1)
    assert fit.study.chemistry == study.chemistry
