"""Splits a concave mesh with planes, until the hull of each part lies close to it."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from trimesh.bounds import oriented_bounds
from trimesh.intersections import slice_faces_plane

from svdro_warp.scene.geometry.hulls import convex_hull, hull_volume, is_flat, outermost
from svdro_warp.scene.geometry.meshes import Mesh, thickened
from svdro_warp.scene.geometry.vectors import unit

WIDEST_GAP = 0.05  # of the mesh's diagonal: the hulls may fill in hollows this deep
PRICE_OF_A_PART = 0.2  # of that gap, which each further part has to close

_THIN_GAP = 0.4  # of the mesh's least extent, where that is less
_CELLS = 100  # along the diagonal
_BESIDE = 1e-4  # of the mesh's size: a cut passes this far from a flat face, to leave it on one side


class _Part(NamedTuple):
    surface: Mesh
    corners: np.ndarray
    gap: float  # the furthest that the hull's surface is from the solid


def split(mesh: Mesh, *, at_most: int) -> tuple[list[np.ndarray], float]:
    """The corners (N, 3) of each part's hull, and the widest gap filled in if that is over the tolerance."""
    axes = _main_axes(mesh)
    mesh = mesh.mapped(axes, np.zeros(3))
    distance = _DistanceGrid(mesh)
    tolerance = min(WIDEST_GAP * mesh.size, _THIN_GAP * np.ptp(mesh.vertices, axis=0).min())

    def measured(surface: Mesh) -> _Part:
        solid = thickened(surface, _BESIDE * 50 * mesh.size) if is_flat(surface.vertices) else surface
        corners = outermost(solid.vertices)
        return _Part(surface, corners, distance.furthest(Mesh(corners, convex_hull(corners).simplices)))

    def price(parts: list[_Part]) -> float:
        gap = parts[-1].gap / tolerance
        return gap + PRICE_OF_A_PART * len(parts) + at_most * (gap > 1)

    best = parts = [measured(mesh)]
    while len(parts) < at_most and PRICE_OF_A_PART * (len(parts) + 2) < price(best):
        halves = _halves(parts[-1].surface, _BESIDE * mesh.size)
        if len(halves) < 2:
            break
        parts = sorted([*parts[:-1], *map(measured, halves)], key=lambda part: part.gap)
        best = min(best, parts, key=price)
    best = parts if best[-1].gap > tolerance else best
    return [part.corners @ axes for part in best], best[-1].gap * (best[-1].gap > tolerance)


def _main_axes(mesh: Mesh) -> np.ndarray:
    """Rows of a rotation: the file's own axes, unless a turned box is much tighter."""
    transform, extents = oriented_bounds(_scattered(mesh, 2_000), angle_digits=0)
    return transform[:3, :3] if 1.1 * np.prod(extents) < np.prod(np.ptp(mesh.vertices, axis=0)) else np.eye(3)


def _scattered(mesh: Mesh, count: int) -> np.ndarray:
    """(count, 3) points spread over the surface, the same ones each time."""
    areas = np.cumsum(mesh.areas)
    faces = np.searchsorted(areas, (np.arange(count) + 0.5) / count * areas[-1])
    weights = np.random.default_rng(0).dirichlet(np.ones(3), count)
    return np.einsum("nk,nki->ni", weights, mesh.vertices[mesh.triangles[faces]])


class _DistanceGrid:
    """Distances to the solid: the surface, and all that it shuts in. Winding and cracks do not matter."""

    def __init__(self, mesh: Mesh):
        extents = np.ptp(mesh.vertices, axis=0)
        self.cell = np.minimum(mesh.size / _CELLS, extents / 16)
        self.low = mesh.vertices.min(axis=0) - 2.5 * self.cell
        self.shape = (extents / self.cell).astype(int) + 6
        surface = np.zeros(self.shape, dtype=bool)
        surface[self._cells(_scattered(mesh, 150_000))] = True
        solid = ndimage.binary_erosion(ndimage.binary_fill_holes(ndimage.binary_dilation(surface)))
        self.distances = ndimage.distance_transform_edt(~(solid | surface), sampling=self.cell)

    def _cells(self, points: np.ndarray) -> tuple[np.ndarray, ...]:
        return tuple(((points - self.low) / self.cell).astype(int).clip(0, self.shape - 1).T)

    def furthest(self, hull: Mesh) -> float:
        return float(self.distances[self._cells(_scattered(hull, 4_000))].max())


def _halves(surface: Mesh, beside: float) -> list[Mesh]:
    """The two sides of the plane that leaves the least volume in their hulls."""
    points = _scattered(surface, 1_500)
    flats = unit(surface.area_vectors)

    def cost(cut: tuple[np.ndarray, float]) -> float:
        above = points @ cut[0] > cut[1]
        if min(above.sum(), (~above).sum()) < 10:
            return np.inf
        volumes = hull_volume(points[above]), hull_volume(points[~above])
        return sum(volumes) + 0.1 * max(volumes)  # No single cut shrinks a ring, so it is halved.

    cuts = []
    for normal in np.eye(3):
        heights = surface.vertices @ normal
        low, high = heights.min(), heights.max()
        levels = list(np.linspace(low, high, 9)[1:-1])
        # A step in a machined part is best cut along its face.
        facing = np.abs(flats @ normal) > 0.9999
        rounded = np.round(heights[surface.triangles[facing, 0]] / beside)
        steps, face_of = np.unique(rounded, return_inverse=True)
        areas = np.bincount(face_of, np.abs(surface.area_vectors[facing] @ normal), len(steps))
        levels += [(step + side) * beside for step in steps[np.argsort(-areas)[:4]] for side in (-1, 1)]
        cuts += [(normal, level) for level in levels if low + 3 * beside < level < high - 3 * beside]
    normal, level = min(cuts, key=cost)
    sides = (slice_faces_plane(*surface, sign * normal, level * normal)[:2] for sign in (1, -1))
    return [Mesh(*side) for side in sides if len(side[1])]
