"""What the fault test makes of a given amount of evidence."""

import numpy as np
import pytest

from wqopt.control.assembly import Assembly
from wqopt.estimation.faults import Circumstances, FaultTest
from wqopt.estimation.hypotheses import catalogue
from wqopt.estimation.parameters import DECAY, GAIN

HOUR_S = 3600


@pytest.fixture
def with_evidence(plain):
    """A test in which a parameter has 20 nats for a jump, from the first of three sensors."""
    water = Assembly(plain.updated({"boosters": ["J1"], "sensors": ["J1", "J2", "R"]})).belief().water

    def make(kind, onset_h, size):
        test = FaultTest(water.parameters, water.sites)
        cause = np.argmax(catalogue(water.parameters, water.sites).parameter == water.parameters[kind][0])
        saved = test.saved()
        for name, value in {"is_live": True, "onset_s": onset_h * HOUR_S, "size": size}.items():
            saved["test"][name][0, cause] = value
        saved["test"]["by_signal"][0, cause, 0] = 20
        test.restore(saved)
        return test

    return make


def findings(test, hour, is_model_wrong=False):
    return test.findings(hour * HOUR_S, Circumstances(np.ones(3, bool), np.zeros(1, bool), is_model_wrong))


def test_evidence_from_a_time_when_the_model_was_wrong_does_not_count_once_it_is_right_again(with_evidence):
    """Two hours at 2 nats for each of two sensors leave 12 of the 14 that are needed."""
    right, wrong = with_evidence(DECAY, 24, 1.0), with_evidence(DECAY, 24, 1.0)
    assert len(findings(right, 26)) == 1
    assert findings(wrong, 26, is_model_wrong=True) == findings(wrong, 26.25) == []


def test_a_model_has_to_prove_itself_before_a_change_is_named(with_evidence):
    assert findings(with_evidence(DECAY, 1, 1.0), 3) == []


@pytest.mark.parametrize(("change", "is_suspected"), [(-0.1, False), (-0.6, True)])
def test_only_a_change_large_enough_to_be_a_fault_puts_a_booster_under_suspicion(change, is_suspected, with_evidence):
    test = with_evidence(GAIN, 24, change)
    findings(test, 25)
    assert (test.suspicions(least_change=0.3)[0] > 0) == is_suspected
