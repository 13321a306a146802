"""Convex hulls with as few vertices as their shape allows, since each one costs time in every step."""

from typing import Any

import numpy as np

from svdro_warp.scene import limits
from svdro_warp.scene.errors import SceneError
from svdro_warp.scene.geometry.meshes import Mesh
from svdro_warp.scene.geometry.rotations import quaternion_of
from svdro_warp.scene.geometry.vectors import frozen, unit
from svdro_warp.scene.model import Shape

_FLAT = "the points lie in one plane, or nearly, and enclose nothing. Give the shape some thickness."
_DENSE = 2_000
_TOO_MANY_FOR_A_HULL = 50_000
_SAME_SIDE = np.cos(np.radians(10))  # facets whose normals are this close make up one side
_BROAD = 0.04  # of the whole surface: a side that a body can be stood on
_LARGEST_FACETS = 400  # among which sides are sought
_SOLE = 100  # of a dense cloud's points, on each side
_LEVEL = 2e-4  # of the hull's size: a corner this near to the ground touches it


def hull_shape(points: np.ndarray, *, vertices: int | None = None, tolerance: float = 1e-5) -> Shape:
    """The convex hull of points (N, 3), without those within `tolerance` x its size of the others' hull.

    With `vertices`, the least prominent points are dropped until only so many are left. The faces that it
    can stand on are kept, so that it does not lean.
    """
    if is_flat(points):
        raise SceneError(_FLAT)
    corners = outermost(points)
    kept = _standing_corners(corners, most=3 * vertices // 4) if vertices else []
    corners = corners[_prominent(corners, vertices or limits.HULL_VERTICES + 16, tolerance, kept)]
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
    """The vertices of the points' hull. Of very many, the furthest all round and on each broad side."""
    if len(points) <= _TOO_MANY_FOR_A_HULL:
        points = points[convex_hull(points).vertices]
    if len(points) <= _DENSE:
        return points
    # Directions are even in the cloud's own proportions, so that a thin one keeps its faces.
    whitened = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)[0]
    directions = np.random.default_rng(0).normal(size=(_DENSE, 3))
    furthest = [np.argmax(whitened @ way) for way in directions]
    furthest += [*points.argmin(axis=0), *points.argmax(axis=0)]
    soles = [np.argsort(points @ side)[-_SOLE:] for side in _broad_sides(points[np.unique(furthest)])]
    points = points[np.unique(np.concatenate([furthest, *soles]))]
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
        raise SceneError(_FLAT) from None


def hull_volume(points: np.ndarray) -> float:
    return 0.0 if is_flat(points) else convex_hull(points).volume


def _broad_sides(points: np.ndarray) -> list[np.ndarray]:
    """The mean normal of each broad side of the points' hull, the broadest first."""
    hull = convex_hull(points)
    normals, areas = hull.equations[:, :3], Mesh(points, hull.simplices).areas
    directions = normals[np.argsort(-areas)[:_LARGEST_FACETS]]
    alike = directions @ normals.T > _SAME_SIDE
    breadths, sides = alike @ areas / areas.sum(), []
    while breadths.max() > _BROAD:
        sides.append(unit((alike[np.argmax(breadths)] * areas) @ normals))
        breadths[alike[:, alike[np.argmax(breadths)]].any(axis=1)] = 0
    return sides


def _standing_corners(points: np.ndarray, *, most: int) -> list[int]:
    """Indices of up to `most` points: those that their solid hull rests on, on each of its broad sides."""
    hull = convex_hull(points)
    normals, offsets = hull.equations[:, :3], hull.equations[:, 3]
    inside = points.mean(axis=0)
    volumes = Mesh(points, hull.simplices).areas * (normals @ inside + offsets)
    centre = volumes @ (points[hull.simplices].sum(axis=1) + inside) / (4 * volumes.sum())
    level = _LEVEL * np.linalg.norm(np.ptp(points, axis=0))
    kept: list[int] = []
    for side in _broad_sides(points):
        # It settles where its centre is lowest.
        facet = np.argmax(np.where(normals @ side > _SAME_SIDE, normals @ centre + offsets, -np.inf))
        touching = np.flatnonzero(points @ normals[facet] + offsets[facet] > -level)
        wider = list(dict.fromkeys(kept + touching[_widest_four(points[touching], normals[facet])].tolist()))
        kept = wider if len(wider) <= most else kept
    return kept


def _widest_four(points: np.ndarray, normal: np.ndarray) -> list[int]:
    """Of points in a plane: the ends of the longest diagonal, and the furthest to either side of it."""
    lengths = np.linalg.norm(points[:, None] - points, axis=-1)
    first, second = np.unravel_index(np.argmax(lengths), lengths.shape)
    aside = points @ np.cross(normal, points[second] - points[first])
    return [int(first), int(second), int(np.argmin(aside)), int(np.argmax(aside))]


def _prominent(points: np.ndarray, count: int, tolerance: float, kept: list[int]) -> list[int]:
    """Indices of up to `count` points: `kept`, a tetrahedron, then always the furthest outside their hull."""
    chosen = [int(np.argmax(np.linalg.norm(points - points.mean(axis=0), axis=1)))]
    rest = points - points[chosen[0]]
    size = np.linalg.norm(rest, axis=1).max()
    for _ in range(3):
        chosen.append(int(np.argmax(np.linalg.norm(rest, axis=1))))
        axis = rest[chosen[-1]] / np.linalg.norm(rest[chosen[-1]])
        rest = rest - np.outer(rest @ axis, axis)
    chosen = list(dict.fromkeys(chosen + kept))
    while len(chosen) < count:
        heights = heights_above(points, convex_hull(points[chosen]))
        if heights.max() <= tolerance * size:
            break
        chosen.append(int(np.argmax(heights)))
    # A point that was chosen early may have ended up in the middle of an edge or a face.
    for index in [index for index in chosen if index not in kept]:
        others = points[[other for other in chosen if other != index]]
        if not is_flat(others) and heights_above(points[[index]], convex_hull(others)) <= tolerance * size:
            chosen.remove(index)
    return chosen


def heights_above(points: np.ndarray, hull: Any) -> np.ndarray:
    """(N,) how far each point is beyond the hull's face planes; negative inside."""
    return (points @ hull.equations[:, :3].T + hull.equations[:, 3]).max(axis=1)
