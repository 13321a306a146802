"""One window of the cloud's particle filter, under Gaussian likelihoods whose posterior has a closed form."""

import numpy as np
import pytest
from scipy import special

from svdro_warp.belief.cloud import FEWEST, FRESH_JUMPS, SHORT, HypothesisCloud
from svdro_warp.belief.resampling import TRUST
from svdro_warp.scene import load_scene

CORE, RETENTION, HAZARD = SHORT


def take_in(width):
    """The cloud after a measurement of the sum of two parameters, its points before, and their scores."""
    cloud = HypothesisCloud(load_scene("pusht"))
    points = cloud.points.copy()
    scores = -0.5 * ((points[:, 0] + points[:, 1] - 0.7) / width) ** 2
    cloud.take_in(scores)
    return cloud, points, scores


def test_weak_evidence_reweighs_the_core_and_replaces_the_worst_jumps():
    cloud, points, scores = take_in(2.0)
    posterior, weights = special.softmax(TRUST * scores), np.exp(cloud.log_weights)
    replaced = np.flatnonzero(cloud.parents[: len(points)] != np.arange(len(points)))
    assert set(replaced) == set(CORE + np.argsort(scores[CORE:])[:FRESH_JUMPS])
    taught = special.rel_entr(posterior, 1 / len(points)).sum()
    assert cloud.information == pytest.approx(0.3 * taught, rel=1e-3)
    posterior[replaced] = HAZARD / FRESH_JUMPS
    np.testing.assert_allclose(weights, posterior / posterior.sum(), rtol=1e-4)
    np.testing.assert_array_equal(cloud.points[:CORE], points[:CORE])


@pytest.mark.parametrize("width", [0.25, 0.003])
def test_strong_evidence_resamples_the_core_with_the_moments_of_the_tempered_and_faded_posterior(width):
    cloud, points, scores = take_in(width)
    tempered = (special.softmax(TRUST * 0.7**k * scores) for k in range(60))
    weights = next(w for w in tempered if 1 / (w @ w) >= FEWEST * len(points))
    precision = RETENTION * np.linalg.inv(np.cov(points.T, aweights=weights, bias=True))
    covariance = np.linalg.inv(precision + (1 - RETENTION) * np.eye(3))
    core = cloud.points[:CORE]
    np.testing.assert_allclose(core.mean(axis=0), covariance @ precision @ (weights @ points), atol=1e-4)
    np.testing.assert_allclose(np.cov(core.T, bias=True), covariance, atol=1e-4)
    children = np.bincount(cloud.parents[:CORE], minlength=len(points))
    assert (np.abs(children - CORE * weights) < 1.001).all()
