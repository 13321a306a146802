"""A Gaussian fitted to weighted points, in one thread and for any number of dimensions."""

from typing import Any

import numpy as np
import warp as wp

from svdro_warp.physics.launches import download
from svdro_warp.physics.structs import struct_of

SMALLEST_VARIANCE = 1e-10
MOST_SWEEPS = 20  # of Jacobi's method, which converges quadratically and needs about five


@wp.struct
class Gaussian:
    """`spread` is the symmetric square root of the covariance: axes^T x diag(deviations) x axes."""

    centre: wp.array[float]
    spread: wp.array2d[float]
    deviations: wp.array[float]
    axes: wp.array2d[float]  # one to a row
    work: wp.array2d[wp.float64]  # float32 would lose the width of a long, thin ridge


def standard_gaussian(size: int, device: Any) -> Gaussian:
    return struct_of(
        Gaussian,
        centre=wp.zeros(size, dtype=float, device=device),
        spread=wp.array(np.eye(size), dtype=float, device=device),
        deviations=wp.ones(size, dtype=float, device=device),
        axes=wp.array(np.eye(size), dtype=float, device=device),
        work=wp.zeros((size, size), dtype=wp.float64, device=device),
    )


def read_gaussian(gaussian: Gaussian) -> tuple[np.ndarray, np.ndarray]:
    """Its centre and spread."""
    return download(gaussian.centre).astype(float), download(gaussian.spread).astype(float)


@wp.func
def _rotate(first: wp.array[Any], second: wp.array[Any], angle: Any) -> None:
    cosine, sine = wp.cos(angle), wp.sin(angle)
    for k in range(first.shape[0]):
        turned = cosine * first[k] - sine * second[k]
        second[k] = sine * first[k] + cosine * second[k]
        first[k] = turned


@wp.func
def _diagonalise(matrix: wp.array2d[wp.float64], axes: wp.array2d[float]) -> None:
    """Jacobi's method: rotate a symmetric `matrix`, and `axes` with it, until it is diagonal."""
    for _sweep in range(MOST_SWEEPS):
        rotations = int(0)
        for p in range(matrix.shape[0]):
            for q in range(p):
                coupling = matrix[p, q]
                if coupling * coupling > wp.float64(1e-16) * wp.abs(matrix[p, p] * matrix[q, q]):
                    angle = wp.float64(0.5) * wp.atan((coupling + coupling) / (matrix[q, q] - matrix[p, p]))
                    _rotate(matrix[p], matrix[q], angle)
                    _rotate(matrix[:, p], matrix[:, q], angle)
                    _rotate(axes[p], axes[q], float(angle))
                    rotations += 1
        if rotations == 0:
            return


@wp.func(inline=False)  # a copy at each call would only add to the time to compile
def rebuild_spread(gaussian: Gaussian) -> None:
    """Bring `spread` up to date with `axes` and `deviations`."""
    size = gaussian.centre.shape[0]
    for d in range(size):
        for e in range(size):
            total = float(0.0)
            for k in range(size):
                total += gaussian.axes[k, d] * gaussian.axes[k, e] * gaussian.deviations[k]
            gaussian.spread[d, e] = total


@wp.func(inline=False)
def fit_gaussian(points: wp.array2d[float], weights: wp.array[float], gaussian_out: Gaussian) -> None:
    """The weighted mean and covariance of the rows of `points`. The spread is never singular."""
    centre, covariance = gaussian_out.centre, gaussian_out.work
    for d in range(points.shape[1]):
        mean = wp.float64(0.0)
        for i in range(points.shape[0]):
            mean += wp.float64(weights[i] * points[i, d])
        centre[d] = float(mean)
        for e in range(d + 1):
            total = wp.float64(0.0)
            for i in range(points.shape[0]):
                product = wp.float64(points[i, d] - centre[d]) * wp.float64(points[i, e] - centre[e])
                total += wp.float64(weights[i]) * product
            covariance[d, e] = total
            covariance[e, d] = total
            gaussian_out.axes[d, e] = wp.where(d == e, 1.0, 0.0)
            gaussian_out.axes[e, d] = wp.where(d == e, 1.0, 0.0)
    _diagonalise(covariance, gaussian_out.axes)
    for d in range(points.shape[1]):
        gaussian_out.deviations[d] = wp.sqrt(wp.max(float(covariance[d, d]), SMALLEST_VARIANCE))
    rebuild_spread(gaussian_out)
