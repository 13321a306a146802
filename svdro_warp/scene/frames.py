"""Rotations and poses in NumPy. Quaternions are (x, y, z, w); matrices act on column vectors."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike


def quaternion_of(rotation: np.ndarray) -> np.ndarray:
    """The unit quaternion of a rotation matrix, with w >= 0."""
    r, trace = rotation, np.trace(rotation)
    outer = np.empty((4, 4))  # 4 q q^T, of which the largest row is the best conditioned
    outer[:3, :3] = r + r.T + (1.0 - trace) * np.eye(3)
    outer[3, :3] = outer[:3, 3] = r[2, 1] - r[1, 2], r[0, 2] - r[2, 0], r[1, 0] - r[0, 1]
    outer[3, 3] = 1.0 + trace
    row = outer[np.argmax(np.diag(outer))]
    return row / np.linalg.norm(row) * (-1.0 if row[3] < 0 else 1.0)


def unit(vectors: ArrayLike) -> np.ndarray:
    """Vectors along the last axis, scaled to length one. A zero vector stays zero."""
    array = np.asarray(vectors, dtype=float)
    return array / np.maximum(np.linalg.norm(array, axis=-1, keepdims=True), 1e-300)


def frozen(array: ArrayLike) -> Any:
    """A vector or a matrix as tuples of Python numbers, as a `Scene` holds them."""
    values = np.asarray(array)
    return tuple(values.tolist()) if values.ndim == 1 else tuple(map(tuple, values.tolist()))
