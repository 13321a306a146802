"""Importance samples: weighted points in normalised coordinates."""

import numpy as np

from svdro_warp.belief.gaussian import fit_gaussian
from svdro_warp.belief.resampling import effective_count, normalised, resample


class WeightedPoints:
    """(count, size) points with log weights."""

    def __init__(self, points: np.ndarray, log_weights: np.ndarray) -> None:
        self.points, self.weights = points, np.exp(normalised(log_weights))
        self.effective_count = effective_count(self.weights)

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return self.points[resample(rng, self.weights, count)]

    def gaussian(self) -> tuple[np.ndarray, np.ndarray]:
        return fit_gaussian(self.points, self.weights)

    def slopes(self, values: np.ndarray) -> np.ndarray:
        """(rows, size): the regression of (rows, count) values on the points, per standard deviation."""
        centre, spread = self.gaussian()
        whitened = np.linalg.solve(spread, (self.points - centre).T).T
        return (values * self.weights) @ whitened
