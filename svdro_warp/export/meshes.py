"""The triangles that a body is drawn as."""

from dataclasses import dataclass

import numpy as np

from svdro_warp.scene.geometry import tessellate
from svdro_warp.scene.geometry.vectors import unit
from svdro_warp.scene.model import Body, Vec3

SQUARE = np.array([[-1, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]])
_CREASE = np.radians(35.0)

# Linear RGB, for bodies that bring no colour of their own.
_ROBOT = (0.80, 0.24, 0.03)
_OBJECT = (0.04, 0.20, 0.58)
_FIXED = (0.30, 0.32, 0.36)
_FLOOR = (0.66, 0.68, 0.72)
_GHOST, _IN_GLASS = (0.03, 0.55, 0.22), (0.88, 0.88, 1.015)


@dataclass(frozen=True)
class Mesh:
    """Triangles in a body's frame, anticlockwise from outside, with a linear RGB colour."""

    vertices: np.ndarray  # (V, 3)
    triangles: np.ndarray  # (F, 3)
    color: Vec3
    opacity: float = 1.0


def body_meshes(body: Body) -> list[Mesh]:
    """The body's visuals, or else its shapes."""
    color = body.color or (_ROBOT if body.controls else _OBJECT if body.free else _FIXED)
    if body.visuals:
        return [
            Mesh(np.array(visual.vertices), np.array(visual.triangles), visual.color or color, visual.opacity)
            for visual in body.visuals
        ]
    return [Mesh(*tessellate(shape), color) for shape in body.shapes]


def box_corners(meshes: list[Mesh]) -> np.ndarray:
    """(8, 3): the corners of the box that bounds the meshes."""
    vertices = np.concatenate([mesh.vertices for mesh in meshes])
    upper = np.indices((2, 2, 2)).reshape(3, 8).T
    return np.where(upper, vertices.max(axis=0), vertices.min(axis=0))


def quads(corners: np.ndarray, color: Vec3) -> Mesh:
    """Of (Q, 4, 3) corners."""
    indices = np.arange(4 * len(corners)).reshape(-1, 4)
    return Mesh(corners.reshape(-1, 3), indices[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3), color)


def floor_under(points: np.ndarray, height: float) -> Mesh:
    """A plain floor that fills any picture of the (N, 3) points."""
    low, high = points.min(axis=0), points.max(axis=0)
    return quads([*(low + high)[:2] / 2, height] + 40 * np.max(high - low) * SQUARE[None], _FLOOR)


def ghost_of(meshes: list[Mesh]) -> list[Mesh]:
    """What a goal is drawn as.

    It is a little larger, to share no surface with a body on its goal. Of glass it is narrower, to sink into
    a liquid and not discolour it.
    """
    centre = box_corners(meshes).mean(axis=0)
    scaled = ((mesh.vertices - centre) * (1.015 if mesh.opacity == 1 else _IN_GLASS) for mesh in meshes)
    return [Mesh(centre + x, mesh.triangles, _GHOST, 0.25) for x, mesh in zip(scaled, meshes, strict=True)]


def corner_normals(mesh: Mesh) -> np.ndarray:
    """(3F, 3): a unit normal at each triangle's corners, smooth across gentle edges and split at creases."""
    corners = mesh.vertices[mesh.triangles]
    ahead, behind = (unit(np.roll(corners, shift, axis=1) - corners).reshape(-1, 3) for shift in (-1, 1))
    flat = unit(np.cross(ahead, behind))
    angle = np.arccos(np.clip(np.sum(ahead * behind, axis=1), -1.0, 1.0))

    # Each corner is paired with every corner at its vertex, itself included.
    vertex = mesh.triangles.ravel()
    valence = np.bincount(vertex)
    by_vertex = np.argsort(vertex, kind="stable")
    first = (np.cumsum(valence) - valence)[vertex]
    normals = np.zeros_like(flat)
    for k in range(valence.max()):
        own = np.flatnonzero(valence[vertex] > k)
        other = by_vertex[first[own] + k]
        gentle = np.sum(flat[own] * flat[other], axis=1) > np.cos(_CREASE)
        normals[own] += (gentle * angle[other])[:, None] * flat[other]
    normals[~normals.any(axis=1), 2] = 1.0  # a triangle with no area
    return unit(normals)
