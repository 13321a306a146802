"""The filter bank of a bead on a frictionless wire, against a textbook Kalman filter."""

import numpy as np
import pytest
from scipy import stats

from svdro_warp.estimation import innovations
from svdro_warp.estimation.likelihood import NOISE_FLOOR, FilterBank
from svdro_warp.physics.launches import upload
from svdro_warp.scene import load_scene

BEAD = """
format: 1
physics: {dt: 0.005, gravity: [0, 0, 0]}
bodies:
  bead: {shape: {sphere: {radius: 0.05}}, mass: 1, free: [x], force_limit: {x: 10}}
uncertain:
  bead.mass: {normal: [1, 0.1]}
sensor:
  noise: {position: 0.002, velocity: 0.02}
"""
NOISE = np.diag(np.array([0.002, 0.02]) ** 2 + NOISE_FLOOR[:, 0] ** 2)
MASSES = np.array([1.0, 0.9, 1.2])
X = [0, 7]  # position and velocity in a state


@pytest.fixture
def bank(tmp_path):
    (tmp_path / "bead.yaml").write_text(BEAD)
    bank = FilterBank(load_scene(tmp_path / "bead.yaml"), 3)
    upload(bank.parameters, MASSES[:, None])
    upload(bank.weights, np.array([1, 0, 0]))
    return bank


def follow(bank, force, position, velocity):
    """Each copy's filtered position and velocity, after a window of ten steps."""
    measurement = np.full((1, 13), np.nan)
    measurement[0, X] = position, velocity
    bank.follow(np.full((10, 1), force), measurement)
    return bank.states.numpy()[:, 0, X]


def test_states_and_scores_are_those_of_a_kalman_filter(bank):
    rng, duration, force = np.random.default_rng(0), 0.05, 1.0
    motion = np.array([[1, duration], [0, 1]])
    impulse = np.array([[duration**2 / 3, duration / 2], [duration / 2, 1]])
    pushes = np.outer(force * duration / MASSES, [0.55 * duration, 1])  # ten steps of semi-implicit Euler
    unexplained = (innovations.DRIFT * duration) ** 2 + (innovations.RELATIVE_ERROR * pushes[0, 1]) ** 2
    rocking = (0.03 * pushes[0, 1]) ** 2 * impulse
    states, covariance = np.zeros((3, 2)), NOISE * [1, 0.01]
    for _ in range(5):
        states = states @ motion.T + pushes
        covariance = motion @ covariance @ motion.T + unexplained * impulse
        measurement = states[0] + rng.normal(0, [0.002, 0.02])
        errors = measurement - states
        scaled = errors / np.sqrt(np.diag(covariance + NOISE + rocking))
        student = stats.t(innovations.TAIL)
        scores = (student.logpdf(scaled) - student.logpdf(0)).sum(axis=1)
        gain = covariance @ np.linalg.inv(covariance + NOISE)
        states, covariance = states + errors @ gain.T, covariance - gain @ covariance

        np.testing.assert_allclose(follow(bank, force, *measurement), states, atol=1e-6)
        np.testing.assert_allclose(bank.scores.numpy(), scores, atol=1e-4)
        misfit = np.sqrt(np.mean(errors[0] ** 2 / np.diag(NOISE)))
        assert bank.misfit.numpy()[0] == pytest.approx(misfit, rel=1e-4)


def test_a_displaced_body_is_followed_from_its_second_frame(bank):
    assert np.abs(follow(bank, 0.0, 3.0, 0.0)).max() < 1e-6
    residual = innovations.LARGEST_RESIDUAL * np.sqrt(np.diag(NOISE))
    assert (np.abs(follow(bank, 0.0, 3.0, 0.0) - [3, 0]) <= 1.001 * residual).all()


def test_a_copy_goes_on_from_its_parent(bank):
    speeds = follow(bank, 2.0, np.nan, np.nan)[:, 1]
    np.testing.assert_allclose(speeds, 0.1 / MASSES, rtol=1e-5)
    bank.parents.assign(np.array([2, 0, 0], np.int32))
    np.testing.assert_allclose(follow(bank, 0.0, np.nan, np.nan)[:, 1], speeds[[2, 0, 0]], rtol=1e-5)


def test_a_copy_that_is_lost_ranks_last_and_does_not_spoil_the_others(bank):
    bank.states.numpy()[1, 0, X] = 9.99e5, 9e5
    assert np.abs(follow(bank, 0.0, 0.0, 0.0)[[0, 2]]).max() < 1e-6
    scores = bank.scores.numpy()
    assert np.isfinite(scores).all() and scores[1] < scores[0] - innovations.LOST_PENALTY
