"""Importance samples: weighted points in normalised coordinates."""

import numpy as np
from scipy import special

SMALLEST_VARIANCE = 1e-10


class WeightedPoints:
    """(count, size) points with log weights."""

    def __init__(self, points: np.ndarray, log_weights: np.ndarray) -> None:
        self.points, self.weights = points, special.softmax(log_weights)
        self.effective_count = float(1 / (self.weights @ self.weights))

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """(count, size) points, by systematic resampling."""
        below = (np.arange(count) + rng.random()) / count
        return self.points[np.searchsorted(np.cumsum(self.weights)[:-1], below)]

    def gaussian(self) -> tuple[np.ndarray, np.ndarray]:
        """The weighted mean, and the symmetric square root of the covariance."""
        covariance = np.atleast_2d(np.cov(self.points.T, aweights=self.weights, bias=True))
        variances, axes = np.linalg.eigh(covariance)
        return self.weights @ self.points, axes * np.sqrt(variances.clip(SMALLEST_VARIANCE)) @ axes.T

    def slopes(self, values: np.ndarray) -> np.ndarray:
        """(rows, size): the regression of (rows, count) values on the points, per standard deviation."""
        centre, spread = self.gaussian()
        whitened = np.linalg.solve(spread, (self.points - centre).T).T
        return (values * self.weights) @ whitened
