import math
from dataclasses import dataclass

import numpy as np
import pytest

import wqopt
from formulations import CondensedQP

SOURCE = """
import wqopt
class Mine(wqopt.Policy):
    def decide(self, observation):
        return {booster: 0.5 for booster in observation.boosters}
"""


@dataclass
class Fixed(wqopt.Policy):
    setting: float

    def decide(self, observation):
        return dict.fromkeys(observation.boosters, self.setting)


class Answering(wqopt.Policy):
    def __init__(self, answer):
        self.decide = answer

    def decide(self, observation): ...


class Integrating(wqopt.Policy):
    total = 0.0

    def decide(self, observation):
        self.total += 0.1 * (0.8 - observation.readings["J1"])
        return {"J1": self.total}

    def saved(self):
        return {"total": self.total}

    def restore(self, saved):
        self.total = saved["total"]


def test_a_constant_policy_from_a_file_equals_the_constant_baseline(plain, tmp_path):
    (tmp_path / "mine.py").write_text(SOURCE)
    study = plain.updated({"plant.disturbed": True, "plant.seed": 3})
    mine, constant = wqopt.run(study, f"{tmp_path / 'mine.py'}:Mine"), wqopt.run(study, "constant")
    assert mine.doses.equals(constant.doses)
    assert mine.concentrations.equals(constant.concentrations)
    assert mine.summary["kg_per_day"] > 0.5


def test_a_policy_stands_behind_the_limits_and_the_guard(plain):
    greedy = wqopt.run(plain.updated({"dosing.max_dose": 50}), Fixed(40))
    assert 3 < greedy.summary["highest_mg_per_l"] <= 4
    limited = wqopt.run(plain.updated({"dosing": {"max_dose": 1, "max_change": 0.4}}), Fixed(40))
    assert list(limited.doses["J1"][:4]) == pytest.approx([0.4, 0.8, 1, 1])


def test_a_policy_sets_a_mass_booster_in_its_own_unit(plain):
    result = wqopt.run(plain.updated({"dosing.kind": "mass"}), Fixed(600))
    assert result.summary["kg_per_day"] == pytest.approx(600 * 1440 / 1e6, rel=1e-4)  # mg/min


def test_an_observation_holds_the_readings_the_telemetry_and_the_estimate():
    seen = []

    def note(observation):
        seen.append((observation, observation.estimate()))
        return {"11": 0.4}

    result = wqopt.run(wqopt.Study.load("net1").updated({"duration": "8 h"}), Answering(note))
    last, estimate = seen[-1]
    truth = result.concentrations.loc[last.time_s]
    assert (last.time_s, last.clock_hour, last.boosters) == (7.75 * 3600, 7.75, ("11", "22", "31"))
    assert last.settings == pytest.approx({"11": 0.4, "22": 0, "31": 0})
    assert last.readings == pytest.approx(truth[["11", "22", "31"]].to_dict())
    assert (last.is_open, list(last.levels_m)) == ({"9": 1}, ["2"])
    assert last.flows_l_per_s["9"] == pytest.approx(113, rel=0.1)  # EPANET's 1,800 gpm
    assert np.median(abs(estimate["mg_per_l"] - truth)) < 0.005


@pytest.mark.parametrize(
    ("answer", "reason"), [(lambda _: 1 / 0, "ZeroDivisionError"), (lambda _: {"J1": math.nan}, "not all finite")]
)
def test_a_policy_that_fails_gives_the_safe_dose_and_a_warning(answer, reason, plain):
    result = wqopt.run(plain.updated({"dosing.safe_dose": 0.3, "duration": "1 h"}), Answering(answer))
    assert list(result.doses["J1"]) == pytest.approx([0.3] * 4)
    assert result.summary["failed_decisions"] == result.summary["decisions_on_safe_dose"] == 4
    assert reason in result.summary["warnings"][0]


@pytest.mark.parametrize(
    ("answer", "message"),
    [({"J9": 1}, "'J9' is not one of the study's boosters"), ([1], "expected settings by"), ({"J1": "1"}, "a number")],
)
def test_an_answer_of_the_wrong_shape_is_refused(answer, message, plain):
    with pytest.raises(wqopt.InputError, match=f"Answering.decide, at .*{message}"):
        wqopt.run(plain, Answering(lambda _: answer))


def test_a_checkpoint_keeps_a_policys_memory(plain, tmp_path):
    controller = wqopt.Controller(plain, Integrating())
    controller.step(0, {"J1": 0.3})
    controller.save(tmp_path / "state.npz")
    resumed = wqopt.Controller.load(tmp_path / "state.npz", Integrating())
    assert resumed.step("15 min", {"J1": 0.4}) == pytest.approx({"J1": 0.05 + 0.04})


def test_compare_tells_instances_of_one_class_apart_and_runs_policies_as_given(plain):
    comparison = wqopt.compare(plain, [CondensedQP(), CondensedQP(), Fixed(0.2), Fixed(0.4)])
    assert list(comparison.results) == ["condensed-qp 1", "condensed-qp 2", "Fixed(setting=0.2)", "Fixed(setting=0.4)"]
    assert comparison.results["Fixed(setting=0.4)"].doses["J1"].to_numpy() == pytest.approx(0.4)


def test_compare_tunes_the_constant_dose_unless_the_study_gives_it(plain):
    def dose(study):
        return wqopt.compare(study, ["condensed-qp", "constant"]).results["constant"].doses["J1"].iloc[-1]

    assert dose(plain.updated({"baselines.constant_dose_mg_per_l": 0.5})) == pytest.approx(0.5)
    assert dose(plain) < 0.2


@pytest.mark.parametrize("memory", [{"table": {3: 1.0}}, {"seen": [{1, 2}]}, {"all": np.array([None])}])
def test_a_memory_that_would_not_come_back_is_refused_when_it_is_saved(memory, plain, tmp_path):
    policy = Integrating()
    policy.saved = lambda: memory
    with pytest.raises(wqopt.InputError, match=r"Integrating.saved\(\)\['\w+'\].* checkpoint keeps"):
        wqopt.Controller(plain, policy).save(tmp_path / "state.npz")
    assert not (tmp_path / "state.npz").exists()


def test_a_memory_that_an_edited_policy_cannot_take_is_named(plain, tmp_path):
    wqopt.Controller(plain, Integrating()).save(tmp_path / "state.npz")
    edited = Integrating()
    edited.restore = lambda saved: saved["sum"]
    with pytest.raises(wqopt.InputError, match=r"Integrating.restore .*state.npz.*KeyError: 'sum' \(test_policy.py"):
        wqopt.Controller.load(tmp_path / "state.npz", edited)


def test_a_policy_that_is_named_like_a_baseline_does_not_pass_for_it(plain):
    class Setpoints(Fixed): ...

    assert wqopt.run(plain, Setpoints(0.3)).summary["units"] == ["mg/L"]


def test_a_policy_may_import_the_module_beside_it(plain, tmp_path):
    (tmp_path / "gains_of_mine.py").write_text("DOSE = 0.7")
    (tmp_path / "mine.py").write_text("from gains_of_mine import DOSE" + SOURCE.replace("0.5", "DOSE"))
    assert wqopt.Controller(plain, f"{tmp_path / 'mine.py'}:Mine").step(0) == {"J1": 0.7}
