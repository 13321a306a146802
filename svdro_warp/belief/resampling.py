"""The steps of a particle filter, on points in normalised coordinates. Weights sum to 1."""

import numpy as np

from svdro_warp.belief.gaussian import fit_gaussian

TRUST = 0.8  # the power of a window's likelihood: the model's errors are not independent between windows
JITTER = 0.5  # of the cloud's standard deviation
REACH = 1.8  # of a jump, in standard deviations of the prior: a wide prior hides the truth in its tail


def normalised(log_weights: np.ndarray) -> np.ndarray:
    """The logarithms of weights that sum to 1."""
    shifted = log_weights - log_weights.max()
    return shifted - np.log(np.exp(shifted).sum())


def effective_count(weights: np.ndarray) -> float:
    """How many equally weighted samples these are worth (Kish)."""
    return float(1 / (weights @ weights))


def resample(rng: np.random.Generator, weights: np.ndarray, count: int) -> np.ndarray:
    """(count,) indices, by systematic resampling."""
    return np.searchsorted(np.cumsum(weights)[:-1], (np.arange(count) + rng.random()) / count)


def temper(log_weights: np.ndarray, scores: np.ndarray, fewest: float) -> np.ndarray:
    """Weigh by exp(scores), to a power of up to TRUST that leaves `fewest` of the effective points."""
    enough, power = fewest * effective_count(np.exp(log_weights)), TRUST
    while True:
        tempered = normalised(log_weights + power * scores)
        if power <= 1e-9 or effective_count(np.exp(tempered)) >= enough:
            return tempered
        power *= 0.7


def renewed(
    rng: np.random.Generator, points: np.ndarray, weights: np.ndarray, count: int, retention: float
) -> tuple[np.ndarray, np.ndarray]:
    """Equally weighted offspring of the points (Liu and West 2001), and their parents.

    Their moments are exactly those of posterior^retention x prior^(1 - retention), so that the luck of the
    draw does not add up in what is never measured.
    """
    (centre, spread), parents = fit_gaussian(points, weights), resample(rng, weights, count)
    jitter = JITTER * rng.standard_normal((count, len(centre))) @ spread
    offspring = np.sqrt(1 - JITTER**2) * (points[parents] - centre) + jitter
    drawn_centre, drawn_spread = fit_gaussian(offspring, np.full(count, 1 / count))
    deviations, axes = np.linalg.eigh(spread)
    growth = 1 / (retention + (1 - retention) * deviations**2)
    faded_centre = axes @ (retention * growth * (centre @ axes))
    faded_spread = axes * deviations * np.sqrt(growth) @ axes.T
    return faded_centre + (offspring - drawn_centre) @ np.linalg.solve(drawn_spread, faded_spread), parents


def jumped(rng: np.random.Generator, points: np.ndarray) -> np.ndarray:
    """Each point, moved along some axes by anything from a nudge to a fresh draw."""
    lengths = rng.random((len(points), 1)) * (rng.random(points.shape) < 0.6)
    return np.sqrt(1 - lengths**2) * points + lengths * REACH * rng.standard_normal(points.shape)
