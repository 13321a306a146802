"""Bodies seen from above. Points in the plane are complex numbers, so a product turns them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import contourpy
import numpy as np

from svdro_warp.scene.geometry import tessellate
from svdro_warp.scene.geometry.rotations import rotation_matrix
from svdro_warp.scene.model import Shape

FAR = 1e3  # m: the distance to nothing
STATIONS = 64  # places round a body from which to push it
_SIGHT_POINTS = 24
_PLANE_DEPTH = 1.0  # m of solid behind a plane
_MOST_CELLS = 192  # along each axis of a distance field


def to_world(pose: np.ndarray, points: Any) -> Any:
    """Points of a body whose planar `pose` is (x, y, yaw), in the world."""
    return pose[0] + 1j * pose[1] + np.exp(1j * pose[2]) * points


def to_body(pose: np.ndarray, points: Any) -> Any:
    return (points - pose[0] - 1j * pose[1]) * np.exp(-1j * pose[2])


def as_pairs(points: Any) -> np.ndarray:
    return np.stack([np.real(points), np.imag(points)], axis=-1)


def sight_lines(starts: Any, ends: np.ndarray) -> np.ndarray:
    """Points along straight lines, on a new last axis."""
    return np.asarray(starts)[..., None] + (ends - starts)[..., None] * np.linspace(0, 1, _SIGHT_POINTS)


def inside_box(low: np.ndarray, high: np.ndarray, points: Any) -> Any:
    """How far inside a box the points are; negative outside."""
    x, y = np.real(points), np.imag(points)
    return np.minimum(np.minimum(x - low[0], high[0] - x), np.minimum(y - low[1], high[1] - y))


@dataclass(frozen=True)
class DistanceField:
    """Signed distances on a grid, negative inside."""

    low: np.ndarray  # (2,)
    cell: np.ndarray  # (2,)
    values: np.ndarray

    @classmethod
    def of(cls, distance: Callable, low: np.ndarray, high: np.ndarray, cell: float) -> "DistanceField":
        counts = np.clip(np.ceil((high - low) / cell).astype(int) + 1, 2, _MOST_CELLS)
        x, y = (np.linspace(low[k], high[k], counts[k]) for k in range(2))
        return cls(low, (high - low) / (counts - 1), distance(x[:, None] + 1j * y))

    @property
    def points(self) -> np.ndarray:
        x, y = (self.low[k] + self.cell[k] * np.arange(self.values.shape[k]) for k in range(2))
        return x[:, None] + 1j * y

    def __call__(self, points: Any) -> np.ndarray:
        flat = np.ravel(points)
        x, y = (flat.real - self.low[0]) / self.cell[0], (flat.imag - self.low[1]) / self.cell[1]
        rows, columns = self.values.shape
        i, j = np.minimum(np.maximum(x, 0), rows - 1), np.minimum(np.maximum(y, 0), columns - 1)
        beyond = np.sqrt(((x - i) * self.cell[0]) ** 2 + ((y - j) * self.cell[1]) ** 2)
        row, column = np.fmin(i, rows - 2).astype(int), np.fmin(j, columns - 2).astype(int)
        corners = self.values.take(row * columns + column + np.array([[0], [columns], [1], [columns + 1]]))
        sides = corners[:2] + (j - column) * (corners[2:] - corners[:2])
        values = sides[0] + (i - row) * (sides[1] - sides[0])
        return (values + beyond).reshape(np.shape(points))

    def normals(self, points: Any, span: float = 0.0) -> np.ndarray:
        """Unit directions away from the body. Over a wider `span`, they lead out of a groove."""
        steps = max(self.cell.min(), span) * np.array([1, 1j, -1, -1j])
        slope = self(np.asarray(points)[..., None] + steps) @ steps
        return np.exp(1j * np.angle(slope))

    def stations(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        """Where a finger of radius `level` touches the body, and the outward normals there."""
        points = self.outline(level, STATIONS)
        return points, self.normals(points)

    def outline(self, level: float, count: int, *, holes: bool = True) -> np.ndarray:
        """Evenly spaced points at the distance `level` from the body: round it, and inside its holes."""
        lines = contourpy.contour_generator(z=self.values.T, line_type="Separate").lines(level)
        loops = [(self.low + self.cell * np.asarray(line)) @ [1, 1j] for line in lines]
        if not holes:
            areas = np.array([(np.conj(loop[:-1]) * loop[1:]).imag.sum() for loop in loops])
            loops = [loops[k] for k in np.flatnonzero(areas * areas[np.abs(areas).argmax()] > 0)]
        steps = np.concatenate([np.abs(np.diff(loop, prepend=loop[0])) for loop in loops])
        along = np.cumsum(steps)
        return np.interp((np.arange(count) + 0.5) / count * along[-1], along, np.concatenate(loops))


def corners_of(shape: Shape, rotation: np.ndarray) -> np.ndarray:
    """(N, 3): points whose hull is the shape, in a body with this rotation."""
    vertices, _ = tessellate(shape)
    if shape.kind == "plane":
        vertices = np.vstack([vertices, vertices - _PLANE_DEPTH * rotation_matrix(shape.orientation)[:, 2]])
    return vertices @ rotation.T


def shadows(pieces: Sequence[np.ndarray], bottom: float, top: float) -> list[np.ndarray]:
    """The anticlockwise polygon that each convex piece casts, from its part between two heights."""
    import shapely  # Slow to import, and only a driven finger needs it.

    polygons = []
    for corners in pieces:
        z, flat = corners[:, 2], corners[:, :2] @ [1, 1j]
        if z.max() <= bottom or z.min() >= top:
            continue
        points = [flat[(z >= bottom) & (z <= top)]]
        for level in (bottom, top):
            under, over = z < level, z > level
            share = (level - z[under, None]) / (z[over] - z[under, None])
            points.append((flat[under, None] * (1 - share) + flat[over] * share).ravel())
        cloud = np.concatenate(points)
        slack = 1e-4 * np.abs(cloud - cloud.mean()).max() + 1e-9
        hull = shapely.multipoints(as_pairs(cloud)).convex_hull
        hull = (hull if hull.area else hull.buffer(slack, cap_style="square")).simplify(slack)
        polygons.append(shapely.get_coordinates(hull)[:0:-1] @ [1, 1j])
    return polygons


def polygon_distance(polygons: Sequence[np.ndarray], points: np.ndarray) -> np.ndarray:
    """Exact signed distances to the nearest of some convex polygons."""
    nearest = np.full(points.shape, FAR)
    for polygon in polygons:
        height, squared = np.full(points.shape, -FAR), np.full(points.shape, FAR)
        for corner, edge in zip(polygon, np.roll(polygon, -1) - polygon, strict=True):
            local = (points - corner) * np.exp(-1j * np.angle(edge))
            past = local.real - np.clip(local.real, 0, abs(edge))
            height, squared = np.maximum(height, -local.imag), np.minimum(squared, past**2 + local.imag**2)
        nearest = np.minimum(nearest, np.where(height > 0, np.sqrt(squared), height))
    return nearest


def footprint(polygons: Sequence[np.ndarray], margin: float, cell: float) -> DistanceField:
    """The distance to some polygons, tabulated as far as `margin` round them."""
    corners = as_pairs(np.concatenate(polygons))
    low, high = corners.min(axis=0) - margin, corners.max(axis=0) + margin
    return DistanceField.of(lambda points: polygon_distance(polygons, points), low, high, cell)
