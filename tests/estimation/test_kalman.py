"""The filter and the fault test on their own, against closed forms."""

import numpy as np
import pytest
from scipy import linalg, stats

from wqopt.estimation.kalman import NO_STATE, Kalman, log_density
from wqopt.estimation.likelihood import CONVINCING, MOST_PER_READING, LikelihoodTest, Predictions, Prior

ONE, NO_JUMPS = np.ones((1, 1)), np.array([NO_STATE])


def read(kalman, H, readings, R, jumping=None):
    jumping = np.full(len(H), NO_STATE) if jumping is None else jumping
    return kalman.correct(H, np.asarray(readings) - H @ kalman.mean, np.asarray(R, float), jumping)


def test_readings_taken_one_at_a_time_give_the_weighted_least_squares_estimate():
    random = np.random.default_rng(1)
    H, R, prior = random.normal(size=(7, 3)), random.uniform(4, 5, 7), np.diag([4.0, 1.0, 9.0])
    readings = H @ [0.5, -0.2, 1.0] + random.uniform(-1, 1, 7)
    kalman = Kalman(np.zeros(3), prior)
    read(kalman, H, readings, R)
    covariance = np.linalg.inv(np.linalg.inv(prior) + H.T / R @ H)
    assert kalman.covariance == pytest.approx(covariance)
    assert kalman.mean == pytest.approx(covariance @ H.T @ (readings / R))


def test_the_variance_settles_at_the_solution_of_the_riccati_equation():
    kept, Q, H, R = np.array([0.9, 0.5]), np.array([0.1, 0.3]), np.array([[1.0, 2.0]]), 0.4
    kalman = Kalman(np.zeros(2), np.eye(2))
    for _ in range(200):
        read(kalman, H, [0.0], [R])
        kalman.predict(np.zeros(2), kept, Q)
    assert kalman.covariance == pytest.approx(linalg.solve_discrete_are(np.diag(kept), H.T, np.diag(Q), [[R]]))


def test_a_far_reading_moves_the_state_that_can_jump_and_hardly_the_other():
    kalman = Kalman(np.zeros(2), np.diag([0.01, 0.01]))
    read(kalman, np.ones((1, 2)), [30.0], [0.01], np.array([1]))
    # V becomes (3 V + 30²) / 4, of which the first state has 0.01.
    assert kalman.mean[0] == pytest.approx(30 * 0.01 / ((3 * 0.03 + 900) / 4))
    assert kalman.mean[1] == pytest.approx(30, rel=1e-3)


def test_a_state_that_is_held_keeps_its_variance_and_the_other_gets_josephs():
    prior, h, R = np.array([[2.0, 0.5], [0.5, 1.0]]), np.ones((1, 2)), 1.0
    kalman = Kalman(np.zeros(2), prior)
    gain = kalman.correct(h, np.ones(1), np.array([R]), NO_JUMPS, np.array([[True, False]])).gains.T
    kept = np.eye(2) - gain @ h
    assert gain.ravel() == pytest.approx([0, 1.5 / 5])
    assert kalman.covariance == pytest.approx(kept @ prior @ kept.T + R * gain @ gain.T)


def test_a_far_reading_with_no_state_that_can_jump_counts_for_little():
    kalman = Kalman(np.zeros(1), 0.01 * ONE)
    read(kalman, ONE, [30.0], [0.01])
    assert kalman.mean == pytest.approx([30 * 0.01 / ((3 * 0.02 + 900) / 4)])


def test_the_likelihood_is_students_t():
    assert log_density(np.array([0.0, 0.7, -9.0]), np.array(0.25)) == pytest.approx(
        stats.t(3, scale=0.5).logpdf([0.0, 0.7, -9.0])
    )


def watch(readings, signatures, prior, kalman, H=ONE, R=(1.0,), kept=1.0, Q=0.0):
    """Follow one hypothesis for each cause from the first reading on. `signatures` are by cause and signal."""
    causes, states = len(signatures), len(kalman.mean)
    test, kept = LikelihoodTest(causes, states, len(H)), np.full(states, kept)
    places = test.start(np.arange(causes), 0.0, prior)
    nothing = np.zeros(test.by_signal.shape)
    said = Predictions(
        nothing + signatures, nothing, np.full(nothing.shape[1:], np.nan), nothing > 0, nothing, nothing[0, 0]
    )
    for reading in readings:
        kalman.predict(np.zeros(states), kept, np.full(states, Q))
        test.predict(kept, 1.0)
        test.weigh(read(kalman, H, np.atleast_1d(reading), R), np.arange(len(H)), said)
    return test, places


def known(*sizes):
    return Prior(np.array(sizes), np.zeros(len(sizes)))


def test_the_evidence_for_a_known_shift_is_the_sum_of_the_log_likelihood_ratios():
    readings = np.array([1.2, 2.5, 1.9, 0.4])
    test, places = watch(readings, ONE, known(2.0), Kalman(np.zeros(1), 0 * ONE))
    assert test.evidence[places] == pytest.approx(np.sum(stats.t(3).logpdf(readings - 2) - stats.t(3).logpdf(readings)))


def test_the_size_of_a_shift_is_its_bayesian_estimate():
    readings = np.array([1.2, 1.9, 1.7, 0.8])
    test, places = watch(readings, ONE, Prior(np.zeros(1), np.array([3.0])), Kalman(np.zeros(1), 0 * ONE))
    variance = 1 / (1 / 9 + len(readings))
    assert (test.size[places], test.size_variance[places]) == pytest.approx((variance * readings.sum(), variance))


def test_what_the_filter_took_up_of_a_fault_is_what_parts_it_from_a_filter_that_saw_none():
    random = np.random.default_rng(2)
    H, signature = np.array([[1.0, 0.5], [1.0, -1.0]]), np.array([[0.8, 0.3]])
    healthy, filters = random.uniform(-0.1, 0.1, (12, 2)), [Kalman(np.zeros(2), np.eye(2)) for _ in range(2)]
    settings = {"H": H, "R": (1.0, 2.0), "kept": 0.9, "Q": 0.2}
    watch(healthy, signature, known(1.0), filters[0], **settings)
    test, places = watch(healthy + signature, signature, known(1.0), filters[1], **settings)
    assert test.taken_up[places][0] == pytest.approx(filters[1].mean - filters[0].mean)


def test_no_single_reading_is_convincing():
    test, places = watch([1e6], ONE, known(1e6), Kalman(np.zeros(1), 0 * ONE))
    assert test.evidence[places] == pytest.approx(MOST_PER_READING)
    assert MOST_PER_READING < CONVINCING


def test_the_fault_whose_signature_fits_wins_and_healthy_readings_convince_of_none():
    random, signatures = np.random.default_rng(3), np.array([[1.0, 0.0], [1.0, 1.0]])
    prior, noise = Prior(np.zeros(2), np.full(2, 3.0)), random.normal(size=(40, 2))

    def evidence(readings):
        test, places = watch(readings, signatures, prior, Kalman(np.zeros(1), 0 * ONE), np.ones((2, 1)), (1.0, 1.0))
        return test.evidence[places]

    assert evidence(noise).max() < 0
    for cause, signature in enumerate(signatures):
        found = evidence(noise + 2 * signature)
        assert found[cause] > max(CONVINCING, found[1 - cause] + CONVINCING)


def test_the_covariance_stays_positive_when_the_jumping_state_is_less_sure_than_the_reading():
    kalman = Kalman(np.zeros(2), np.array([[1.0, -0.99], [-0.99, 1.0]]))
    read(kalman, np.ones((1, 2)), [5.0], [1e-4], np.array([1]))
    assert np.linalg.eigvalsh(kalman.covariance).min() > 0
    assert kalman.mean.sum() == pytest.approx(5, abs=1e-3)
