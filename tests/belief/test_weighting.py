"""Weights, resampling and the fitted Gaussian, against NumPy and SciPy."""

import numpy as np
import pytest
from scipy import linalg, special

from svdro_warp.belief.gaussian import fit_gaussian
from svdro_warp.belief.resampling import effective_count, normalised, resample


def weighed(points, log_weights):
    """The effective count, the indices of 100 draws, and the Gaussian's centre and spread."""
    weights = np.exp(normalised(log_weights))
    return (
        effective_count(weights),
        resample(np.random.default_rng(0), weights, 100),
        *fit_gaussian(points, weights),
    )


@pytest.mark.parametrize("size", [1, 2, 3, 20])
def test_the_fit_is_the_mean_and_the_root_of_the_covariance(size):
    rng = np.random.default_rng(size)
    points, log_weights = (
        1 + rng.normal(size=(160, size)) @ rng.normal(size=(size, size)),
        rng.normal(size=160),
    )
    weights = special.softmax(log_weights)
    count, _, centre, spread = weighed(points, log_weights)
    np.testing.assert_allclose(centre, weights @ points, atol=1e-5)
    covariance = np.atleast_2d(np.cov(points.T, aweights=weights, bias=True))
    np.testing.assert_allclose(spread, linalg.sqrtm(covariance), atol=2e-5)
    assert count == pytest.approx(1 / (weights @ weights), rel=1e-5)


@pytest.mark.parametrize(("width", "fitted"), [(1e-4, 1e-4), (0.0, 1e-5)])
def test_a_thin_ridge_keeps_its_width_and_is_never_singular(width, fitted):
    along, across = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
    points = np.array([a * along + b * width * across for a in (-1, 1) for b in (-1, 1)])
    spread = weighed(points, np.zeros(4))[-1]
    np.testing.assert_allclose(np.linalg.eigvalsh(spread), [fitted, 1], rtol=0.02)


def test_each_point_is_drawn_as_often_as_its_weight_says():
    weights = np.array([1e-30, 0.5, 0.123, 1e-30, 0.377, 1e-30])
    drawn = weighed(np.zeros((6, 1)), np.log(weights))[1]
    assert (np.abs(np.bincount(drawn, minlength=6) - 100 * weights) < 1).all()
