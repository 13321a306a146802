"""Convex hulls with as few vertices as their shape allows, since each one costs time in every step."""

from typing import Any

import numpy as np

from svdro_warp.scene import limits
from svdro_warp.scene.errors import SceneError
from svdro_warp.scene.frames import frozen
from svdro_warp.scene.model import Shape


def hull_shape(points: np.ndarray, *, vertices: int | None = None, tolerance: float = 1e-5) -> Shape:
    """The convex hull of points (N, 3), without those within `tolerance` x its size of the others' hull.

    With `vertices`, the least prominent points are dropped until only so many are left.
    """
    if is_flat(points):
        raise SceneError("the points lie in one plane, and enclose nothing. Give the shape some thickness.")
    corners = points[convex_hull(points).vertices]
    corners = corners[_prominent(corners, vertices or limits.HULL_VERTICES + 1, tolerance)]
    if len(corners) > limits.HULL_VERTICES:
        raise SceneError(f"the hull has over {limits.HULL_VERTICES} vertices, the limit. Use fewer points.")
    corners = corners[np.lexsort(corners.T[::-1])]
    corners = corners[np.sort(convex_hull(corners).vertices)]
    hull = convex_hull(corners)
    a, b, c = corners[hull.simplices].transpose(1, 0, 2)
    inward = np.einsum("ti,ti->t", np.cross(b - a, c - a), hull.equations[:, :3]) < 0
    triangles = np.where(inward[:, None], hull.simplices[:, ::-1], hull.simplices)
    return Shape("mesh", vertices=frozen(corners), triangles=frozen(triangles))


def is_flat(points: np.ndarray) -> bool:
    if len(points) < 4:
        return True
    spreads = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    return bool(spreads[2] <= max(1e-6 * spreads[0], 1e-9))


def convex_hull(points: np.ndarray) -> Any:
    from scipy.spatial import ConvexHull, QhullError  # Slow to import, and most scenes have no mesh.

    try:
        return ConvexHull(points)
    except QhullError:
        raise SceneError(
            "the points are too nearly flat to have a hull. Give the shape some thickness."
        ) from None


def _prominent(points: np.ndarray, count: int, tolerance: float) -> list[int]:
    """Indices of up to `count` points: a tetrahedron, then always the point furthest outside the hull so far."""
    chosen = [int(np.argmax(np.linalg.norm(points - points.mean(axis=0), axis=1)))]
    rest = points - points[chosen[0]]
    size = np.linalg.norm(rest, axis=1).max()
    for _ in range(3):
        chosen.append(int(np.argmax(np.linalg.norm(rest, axis=1))))
        axis = rest[chosen[-1]] / np.linalg.norm(rest[chosen[-1]])
        rest = rest - np.outer(rest @ axis, axis)
    while len(chosen) < count:
        planes = convex_hull(points[chosen]).equations
        heights = (points @ planes[:, :3].T + planes[:, 3]).max(axis=1)
        if heights.max() <= tolerance * size:
            break
        # Of points that tie, as those along an edge do, the outermost is a true corner.
        ties = np.flatnonzero(heights >= heights.max() - tolerance * size / 2)
        chosen.append(
            int(ties[np.argmax(np.linalg.norm(points[ties] - points[chosen].mean(axis=0), axis=1))])
        )
    return chosen
