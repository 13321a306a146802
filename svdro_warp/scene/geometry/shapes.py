"""Distances, overlaps and triangles of shapes, in NumPy: for checking, placing and drawing."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from svdro_warp.scene.geometry.rotations import rotation_matrix
from svdro_warp.scene.geometry.vectors import unit
from svdro_warp.scene.model import GROUND, Scene, Shape

PLANE_HALF_WIDTH = 5.0  # m; how much of an endless plane is drawn

_CORNERS = np.array(list(itertools.product((-0.5, 0.5), repeat=3)))
_FACES = np.array([[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]])
_FAN = [[0, 1, 2], [0, 2, 3]]


def tessellate(shape: Shape, *, segments: int = 32) -> tuple[np.ndarray, np.ndarray]:
    """Vertices (V, 3) in the body's frame, and triangles (T, 3), anticlockwise from outside."""
    r, half = shape.radius, shape.height / 2
    match shape.kind:
        case "box":
            vertices, triangles = _CORNERS * shape.size, _FACES[:, _FAN].reshape(-1, 3)
        case "cylinder":
            vertices, triangles = lathe([(0, -half), (r, -half), (r, half), (0, half)], segments)
        case "sphere" | "capsule":
            top = [
                (r * np.cos(a), half + r * np.sin(a)) for a in np.linspace(0, np.pi / 2, segments // 4 + 1)
            ]
            bottom = [(x, -z) for x, z in reversed(top)]
            vertices, triangles = lathe(bottom + top[0 if half else 1 :], segments)
        case "plane":
            vertices, triangles = 2 * PLANE_HALF_WIDTH * _CORNERS[_FACES[5]] * (1, 1, 0), np.array(_FAN)
        case _:
            vertices, triangles = np.array(shape.vertices), np.array(shape.triangles)
    return vertices @ rotation_matrix(shape.orientation).T + shape.position, triangles


def lathe(profile: Sequence[tuple[float, float]], segments: int) -> tuple[np.ndarray, np.ndarray]:
    """The closed surface swept about z by (radius, height) points that start and end on the axis."""
    angles = np.linspace(0, 2 * np.pi, segments, endpoint=False)
    rings = [(r * np.cos(a), r * np.sin(a), z) for r, z in profile[1:-1] for a in angles]
    vertices = np.array([(0, 0, profile[0][1]), *rings, (0, 0, profile[-1][1])], dtype=float)
    grid = np.arange(1 - segments, len(rings) + 1 + segments).clip(0, len(rings) + 1).reshape(-1, segments)
    turned = np.roll(grid, -1, axis=1)
    rising = np.stack([grid[1:-1], turned[1:-1], turned[2:]], axis=-1)
    falling = np.stack([grid[:-2], turned[1:-1], grid[1:-1]], axis=-1)
    return vertices, np.concatenate([rising, falling]).reshape(-1, 3)


def bounds(shapes: Sequence[Shape], orientation: ArrayLike = (0, 0, 0, 1)) -> np.ndarray:
    """(2, 3): the lowest and highest corner of the box around the turned shapes. Planes are left out."""
    pose = np.concatenate([np.zeros(3), np.asarray(orientation)])
    boxes = [_Placed.of(shape, pose).bounds() for shape in shapes if shape.kind != "plane"]
    corners = np.concatenate(boxes) if boxes else np.zeros((1, 3))
    return np.array([corners.min(axis=0), corners.max(axis=0)])


def signed_distance(shapes: Sequence[Shape], points: ArrayLike) -> np.ndarray:
    """(N,) distances from points (N, 3) in the body's frame to the nearest shape; negative inside."""
    array = np.asarray(points, dtype=float).reshape(-1, 3)
    each = [
        _distance(shape, (array - shape.position) @ rotation_matrix(shape.orientation)) for shape in shapes
    ]
    return np.min(each, axis=0)


def _distance(shape: Shape, points: np.ndarray) -> np.ndarray:
    """Signed distances of points in the shape's own frame."""
    radial, beyond_ends = np.hypot(points[:, 0], points[:, 1]), np.abs(points[:, 2]) - shape.height / 2
    match shape.kind:
        case "plane":
            return points[:, 2]
        case "sphere" | "capsule":
            return np.hypot(radial, beyond_ends.clip(min=0)) - shape.radius
        case "mesh":
            return _hull_distance(np.array(shape.vertices)[np.array(shape.triangles)], points)
        case "box":
            excess = np.abs(points) - np.array(shape.size) / 2
        case _:
            excess = np.stack([radial - shape.radius, beyond_ends], axis=1)
    return np.linalg.norm(excess.clip(min=0), axis=1) + excess.max(axis=1).clip(max=0)


def _hull_distance(corners: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Signed distances to the convex hull with triangles `corners` (T, 3, 3)."""
    edges = np.roll(corners, -1, axis=1) - corners
    normals = unit(np.cross(edges[:, 0], edges[:, 1]))
    offsets = points[:, None, None] - corners
    heights = np.einsum("nti,ti->nt", offsets[:, :, 0], normals)
    over_face = (np.einsum("ntki,tki->ntk", offsets, np.cross(normals[:, None], edges)) >= 0).all(axis=2)
    along = (np.einsum("ntki,tki->ntk", offsets, edges) / np.square(edges).sum(axis=2)).clip(0, 1)
    to_edge = np.linalg.norm(offsets - along[..., None] * edges, axis=3).min(axis=2)
    outside = np.where(over_face, np.abs(heights), to_edge).min(axis=1)
    return np.where(heights.max(axis=1) > 0, outside, heights.max(axis=1))


def overlap(scene: Scene, state: ArrayLike) -> tuple[float, str, str]:
    """The deepest overlap among the scene's contacts in `state` (bodies, 13): metres, and the two names.

    It is (0.0, "", "") when nothing overlaps.
    """
    return max(overlaps(scene, state), default=(0.0, "", ""))


def overlaps(scene: Scene, state: ArrayLike) -> list[tuple[float, str, str]]:
    """(depth, name, name) of each contact whose bodies overlap."""
    placed = {GROUND: [_Placed(Shape("plane"), np.zeros(3), np.eye(3))]}
    for body, pose in zip(scene.bodies, np.asarray(state, dtype=float), strict=True):
        placed[body.name] = [_Placed.of(shape, pose) for shape in body.shapes]
    boxes = {name: np.array([shape.bounds() for shape in shapes]) for name, shapes in placed.items()}
    found = []
    for a, b in (contact.between for contact in scene.contacts):
        near = (boxes[a][:, None, 0] < boxes[b][:, 1]) & (boxes[b][:, 0] < boxes[a][:, None, 1])
        depths = [_penetration(placed[a][i], placed[b][j]) for i, j in np.argwhere(near.all(axis=2))]
        if max(depths, default=0.0) > 1e-9:
            found.append((max(depths), a, b))
    return found


@dataclass(frozen=True)
class _Placed:
    """A shape in the world."""

    shape: Shape
    centre: np.ndarray
    rotation: np.ndarray

    @classmethod
    def of(cls, shape: Shape, pose: np.ndarray) -> "_Placed":
        turn = rotation_matrix(pose[3:7])
        return cls(shape, pose[:3] + turn @ shape.position, turn @ rotation_matrix(shape.orientation))

    def reach(self, directions: np.ndarray) -> np.ndarray:
        """The support function: how far the shape extends along each unit direction (N, 3)."""
        shape, local = self.shape, directions @ self.rotation
        if shape.kind == "mesh":
            extent = (local @ np.array(shape.vertices).T).max(axis=1)
        elif shape.kind == "box":
            extent = np.abs(local) @ shape.size / 2
        else:
            rounding = np.hypot(local[:, 0], local[:, 1]) if shape.kind == "cylinder" else 1.0
            extent = shape.radius * rounding + np.abs(local[:, 2]) * shape.height / 2
        return directions @ self.centre + extent

    def bounds(self) -> np.ndarray:
        if self.shape.kind == "plane":
            return np.array([[-np.inf] * 3, [np.inf] * 3])
        return np.array([-self.reach(-np.eye(3)), self.reach(np.eye(3))])

    def normals_and_edges(self) -> tuple[np.ndarray, np.ndarray]:
        if self.shape.kind != "mesh":
            return self.rotation.T, self.rotation.T
        corners = (np.array(self.shape.vertices) @ self.rotation.T)[np.array(self.shape.triangles)]
        edges = np.roll(corners, -1, axis=1) - corners
        longest = np.argsort(-np.linalg.norm(edges, axis=2), axis=None)[:72]
        return np.cross(edges[:, 0], edges[:, 1]), edges.reshape(-1, 3)[longest]


def _penetration(a: _Placed, b: _Placed) -> float:
    """The shortest move that parts two convex shapes; not positive if they are apart."""
    for one, other in ((a, b), (b, a)):
        if one.shape.kind == "sphere":
            centre = (one.centre - other.centre) @ other.rotation
            return one.shape.radius - float(_distance(other.shape, centre[None])[0])
    for one, other in ((a, b), (b, a)):
        if one.shape.kind == "plane":
            up = one.rotation[:, 2]
            return 0.0 if other.shape.kind == "plane" else float(up @ one.centre + other.reach(-up[None])[0])
    # Separating axes are exact for flat faces; a shrinking search about the best one handles curved sides.
    (normals_a, edges_a), (normals_b, edges_b) = a.normals_and_edges(), b.normals_and_edges()
    axes = np.concatenate([normals_a, normals_b, np.cross(edges_a[:, None], edges_b).reshape(-1, 3)])
    axes = unit(axes[axes.any(axis=1)])
    directions, rng = np.concatenate([axes, -axes]), np.random.default_rng(0)
    for spread in 2 * 0.85 ** np.arange(50):
        depths = a.reach(directions) + b.reach(-directions)
        if depths.min() <= 1e-9:
            break
        best = directions[np.argmin(depths)]
        directions = unit(np.vstack([best, best + spread * rng.normal(size=(256, 3))]))
    return float(depths.min())
