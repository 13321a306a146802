"""Convex hulls with as few vertices as their shape allows, since each one costs time in every step."""

from typing import Any

import numpy as np

from svdro_warp.scene import limits
from svdro_warp.scene.errors import SceneError
from svdro_warp.scene.meshes import Mesh
from svdro_warp.scene.model import Shape
from svdro_warp.scene.rotations import quaternion_of
from svdro_warp.scene.vectors import frozen, unit

_DENSE = 2_000


def hull_shape(points: np.ndarray, *, vertices: int | None = None, tolerance: float = 1e-5) -> Shape:
    """The convex hull of points (N, 3), without those within `tolerance` x its size of the others' hull.

    With `vertices`, the least prominent points are dropped until only so many are left.
    """
    if is_flat(points):
        raise SceneError("the points lie in one plane, and enclose nothing. Give the shape some thickness.")
    corners = outermost(points)
    corners = corners[_prominent(corners, vertices or limits.HULL_VERTICES + 16, tolerance)]
    if len(corners) > limits.HULL_VERTICES:
        raise SceneError(f"the hull has over {limits.HULL_VERTICES} vertices, the limit. Use fewer points.")
    corners = corners[np.lexsort(corners.T[::-1])]
    corners = corners[np.sort(convex_hull(corners).vertices)]
    hull = convex_hull(corners)
    inward = np.einsum("ti,ti->t", Mesh(corners, hull.simplices).area_vectors, hull.equations[:, :3]) < 0
    triangles = np.where(inward[:, None], hull.simplices[:, ::-1], hull.simplices)
    return Shape("mesh", vertices=frozen(corners), triangles=frozen(triangles))


def box_or_hull(hull: Shape, *, slack: float) -> Shape:
    """A box, which is cheaper to collide, if one holds the hull with under `slack` of its volume to spare."""
    vertices, triangles = np.array(hull.vertices), np.array(hull.triangles)
    areas = Mesh(vertices, triangles).area_vectors
    z = unit(areas[np.argmax(np.linalg.norm(areas, axis=1))])
    sideways = np.cross(z, areas)
    y = unit(sideways[np.argmax(np.linalg.norm(sideways, axis=1))])
    for axes in (np.eye(3), np.stack([np.cross(y, z), y, z], axis=1)):
        low, high = (vertices @ axes).min(axis=0), (vertices @ axes).max(axis=0)
        if np.prod(high - low) < (1 + slack) * convex_hull(vertices).volume:
            return Shape(
                "box", frozen(axes @ (low + high) / 2), frozen(quaternion_of(axes)), frozen(high - low)
            )
    return hull


def outermost(points: np.ndarray) -> np.ndarray:
    """The vertices of the points' hull or, of a dense cloud, the furthest in each of many directions."""
    if len(points) > _DENSE:
        # Directions are even in the cloud's own proportions, so that a thin one keeps its faces.
        whitened = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)[0]
        directions = np.random.default_rng(0).normal(size=(_DENSE, 3))
        furthest = [np.argmax(whitened @ direction) for direction in directions]
        points = points[np.unique([*furthest, *points.argmin(axis=0), *points.argmax(axis=0)])]
    return points[convex_hull(points).vertices]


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
    """Indices of up to `count` points: a tetrahedron, then always the furthest outside the hull so far."""
    chosen = [int(np.argmax(np.linalg.norm(points - points.mean(axis=0), axis=1)))]
    rest = points - points[chosen[0]]
    size = np.linalg.norm(rest, axis=1).max()
    for _ in range(3):
        chosen.append(int(np.argmax(np.linalg.norm(rest, axis=1))))
        axis = rest[chosen[-1]] / np.linalg.norm(rest[chosen[-1]])
        rest = rest - np.outer(rest @ axis, axis)
    while len(chosen) < count:
        heights = heights_above(points, convex_hull(points[chosen]))
        if heights.max() <= tolerance * size:
            break
        chosen.append(int(np.argmax(heights)))
    # A point that was chosen early may have ended up in the middle of an edge or a face.
    for index in list(chosen):
        others = points[[other for other in chosen if other != index]]
        if not is_flat(others) and heights_above(points[[index]], convex_hull(others)) <= tolerance * size:
            chosen.remove(index)
    return chosen


def heights_above(points: np.ndarray, hull: Any) -> np.ndarray:
    """(N,) how far each point is beyond the hull's face planes; negative inside."""
    return (points @ hull.equations[:, :3].T + hull.equations[:, 3]).max(axis=1)
