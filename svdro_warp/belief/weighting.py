"""Importance weights: the arithmetic that the online cloud and offline identification share.

Each function runs in one thread. `WeightedPoints` offers them to NumPy.
"""

from typing import Any

import numpy as np
import warp as wp

from svdro_warp.belief.gaussian import Gaussian, fit_gaussian, read_gaussian, standard_gaussian

wp.set_module_options({"enable_backward": False, "max_unroll": 0})


@wp.func(inline=False)
def normalise(log_weights: wp.array[float], weights_out: wp.array[float]) -> None:
    """Shift `log_weights` so that the weights sum to 1."""
    largest = log_weights[0]
    for i in range(log_weights.shape[0]):
        largest = wp.max(largest, log_weights[i])
    total = float(0.0)
    for i in range(log_weights.shape[0]):
        weights_out[i] = wp.exp(log_weights[i] - largest)
        total += weights_out[i]
    log_total = wp.log(total)
    for i in range(log_weights.shape[0]):
        weights_out[i] = weights_out[i] / total
        log_weights[i] = log_weights[i] - largest - log_total


@wp.func(inline=False)
def effective_count(weights: wp.array[float]) -> float:
    """How many equally weighted samples these are worth (Kish)."""
    total = float(0.0)
    for i in range(weights.shape[0]):
        total += weights[i] * weights[i]
    return 1.0 / total


@wp.func(inline=False)
def resample(weights: wp.array[float], uniform: float, indices_out: wp.array[int]) -> None:
    """Systematic resampling, from one `uniform` number in [0, 1). The weights may have any sum."""
    total = float(0.0)
    for i in range(weights.shape[0]):
        total += weights[i]
    index = int(0)
    below = float(weights[0])
    for k in range(indices_out.shape[0]):
        position = total * (float(k) + uniform) / float(indices_out.shape[0])
        while below < position and index < weights.shape[0] - 1:
            index += 1
            below += weights[index]
        indices_out[k] = index


@wp.kernel
def _weigh(log_weights: wp.array[float], weights_out: wp.array[float], count_out: wp.array[float]) -> None:
    normalise(log_weights, weights_out)
    count_out[0] = effective_count(weights_out)


@wp.kernel
def _resample(weights: wp.array[float], uniform: float, indices_out: wp.array[int]) -> None:
    resample(weights, uniform, indices_out)


@wp.kernel
def _fit(points: wp.array2d[float], weights: wp.array[float], gaussian_out: Gaussian) -> None:
    fit_gaussian(points, weights, gaussian_out)


class WeightedPoints:
    """(count, size) points with log weights, for offline work on the CPU."""

    def __init__(self, points: np.ndarray, log_weights: np.ndarray) -> None:
        self._points = points
        self._weights, count = wp.zeros(len(points), device="cpu"), wp.zeros(1, device="cpu")
        # A whole log's likelihood is too large a number for float32 to keep its differences.
        _launch(_weigh, _array(log_weights - log_weights.max()), self._weights, count)
        self.effective_count = float(count.numpy()[0])

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """(count, size) points, drawn by weight."""
        indices = wp.zeros(count, dtype=int, device="cpu")
        _launch(_resample, self._weights, rng.random(), indices)
        return self._points[indices.numpy()]

    def gaussian(self) -> tuple[np.ndarray, np.ndarray]:
        """The weighted mean, and the symmetric square root of the covariance."""
        fitted = standard_gaussian(self._points.shape[1], "cpu")
        _launch(_fit, _array(self._points), self._weights, fitted)
        return read_gaussian(fitted)


def _array(values: np.ndarray) -> wp.array:
    return wp.array(values, dtype=float, device="cpu")


def _launch(kernel: wp.Kernel, *arguments: Any) -> None:
    wp.launch(kernel, 1, arguments, device="cpu")
