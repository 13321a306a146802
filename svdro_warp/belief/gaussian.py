"""A Gaussian as its centre and its *spread*: the symmetric square root of its covariance."""

from typing import Any

import numpy as np
import warp as wp

from svdro_warp.physics.structs import struct_of

SMALLEST_VARIANCE = 1e-10


@wp.struct
class Gaussian:
    centre: wp.array[float]
    spread: wp.array2d[float]


def standard_gaussian(size: int, device: Any) -> Gaussian:
    centre, spread = (wp.array(x, dtype=float, device=device) for x in (np.zeros(size), np.eye(size)))
    return struct_of(Gaussian, centre=centre, spread=spread)


def fit_gaussian(points: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """To (count, size) points, whose weights sum to 1. The spread is never singular."""
    centre = weights @ points
    offsets = points - centre
    variances, axes = np.linalg.eigh((offsets.T * weights) @ offsets)
    return centre, axes * np.sqrt(np.maximum(variances, SMALLEST_VARIANCE)) @ axes.T
