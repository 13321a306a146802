"""Importance weights: the arithmetic that the online cloud and offline identification share."""

import numpy as np


def normalised(log_weights: np.ndarray) -> np.ndarray:
    """Weights that sum to 1."""
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def effective_count(weights: np.ndarray) -> float:
    """How many equally weighted samples these are worth (Kish)."""
    return float(1 / (weights @ weights))


def tempering(log_weights: np.ndarray, scores: np.ndarray, fewest: float, largest: float) -> float:
    """The power of exp(scores), up to `largest`, that leaves about `fewest` effective samples or more."""
    power = largest
    while power > 1e-9 and effective_count(normalised(log_weights + power * scores)) < fewest:
        power *= 0.7
    return power


def resample(rng: np.random.Generator, weights: np.ndarray, count: int) -> np.ndarray:
    """`count` indices, by systematic resampling."""
    positions = (np.arange(count) + rng.random()) / count
    return np.minimum(np.searchsorted(np.cumsum(weights), positions), len(weights) - 1)


def fit_gaussian(points: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weighted mean, and the symmetric square root of the covariance, which is never singular."""
    centre = weights @ points
    offsets = points - centre
    variances, axes = np.linalg.eigh((offsets.T * weights) @ offsets)
    return centre, (axes * np.sqrt(np.maximum(variances, 1e-10))) @ axes.T
