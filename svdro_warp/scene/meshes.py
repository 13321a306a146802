"""Triangle meshes as modelling tools leave them: polygons, split vertices, open sheets, several shells."""

from typing import NamedTuple

import numpy as np

from svdro_warp.scene.errors import SceneError
from svdro_warp.scene.frames import unit

_LARGEST_CONCAVE_FACE = 2_000


class Mesh(NamedTuple):
    vertices: np.ndarray  # (V, 3)
    triangles: np.ndarray  # (T, 3), anticlockwise from outside

    @property
    def size(self) -> float:
        return float(np.linalg.norm(np.ptp(self.vertices, axis=0)))

    @property
    def edges(self) -> np.ndarray:
        """(3 T, 2), directed as the triangles are wound."""
        return self.triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)

    @property
    def area_vectors(self) -> np.ndarray:
        a, b, c = self.vertices[self.triangles].transpose(1, 0, 2)
        return np.cross(b - a, c - a) / 2

    def mapped(self, linear: np.ndarray, offset: np.ndarray) -> "Mesh":
        """The image under x -> linear x + offset. A mirror reverses the winding, so it is reversed back."""
        triangles = self.triangles if np.linalg.det(linear) > 0 else self.triangles[:, ::-1]
        return Mesh(self.vertices @ linear.T + offset, triangles)


def triangulate(points: np.ndarray, counts: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """(T, 3) triangles of polygons that have `counts` corners each, concave ones included."""
    starts = np.cumsum(counts) - counts
    triangles = [np.zeros((0, 3), dtype=int)]
    for count in np.unique(counts[counts >= 3]):
        faces = indices[starts[counts == count, None] + np.arange(count)]
        fan = np.array([(0, i, i + 1) for i in range(1, count - 1)])
        areas = Mesh(points, faces[:, fan].reshape(-1, 3)).area_vectors.reshape(len(faces), -1, 3)
        normals = areas.sum(axis=1)
        folded = (np.einsum("fti,fi->ft", areas, normals) < -1e-9 * np.square(normals).sum(1)[:, None]).any(1)
        triangles.append(faces[~folded][:, fan].reshape(-1, 3))
        triangles += [_clip_ears(points, *face) for face in zip(faces[folded], normals[folded], strict=True)]
    return np.concatenate(triangles)


def _clip_ears(points: np.ndarray, face: np.ndarray, normal: np.ndarray) -> np.ndarray:
    if len(face) > _LARGEST_CONCAVE_FACE:
        raise SceneError(f"has a concave face of over {_LARGEST_CONCAVE_FACE} corners. Triangulate the mesh.")
    triangles, misses = [], 0
    while len(face) > 3:
        ear = points[face[:3]]
        inward = np.cross(normal, np.roll(ear, -1, axis=0) - ear)
        others = points[face[3:], None] - ear
        blocked = (np.einsum("nki,ki->nk", others, inward) >= 0).all(axis=1) & others.any(axis=2).all(axis=1)
        # A face that crosses itself has no ear, and is cut anyway after a full turn.
        if (inward[0] @ (ear[2] - ear[0]) > 0 and not blocked.any()) or misses > len(face):
            triangles.append(face[:3])
            face, misses = np.delete(face, 1), misses if misses > len(face) else 0
        else:
            misses += 1
        face = np.roll(face, -1)
    return np.array([*triangles, face])


def welded(mesh: Mesh) -> Mesh:
    """The mesh with coincident vertices joined, and without unused vertices or collapsed triangles."""
    used, triangles = np.unique(mesh.triangles, return_inverse=True)
    vertices = mesh.vertices[used]
    cells = np.round((vertices - vertices.min(axis=0)) / (1e-7 * np.ptp(vertices, axis=0).max() or 1.0))
    _, first, index = np.unique(cells, axis=0, return_index=True, return_inverse=True)
    triangles = index.reshape(-1)[triangles.reshape(-1, 3)]
    return Mesh(vertices[first], triangles[(triangles != np.roll(triangles, 1, axis=1)).all(axis=1)])


def open_edges(mesh: Mesh) -> np.ndarray:
    """(E, 2) edges that no triangle runs back along. A closed, consistently wound mesh has none."""
    edges, count = mesh.edges, len(mesh.vertices)
    return edges[~np.isin(edges @ (count, 1), edges @ (1, count))]


def shells(mesh: Mesh, *, at_most: int) -> list[Mesh]:
    """The connected parts of a welded mesh; the mesh itself if it has more than `at_most`."""
    from scipy.sparse import coo_array, csgraph

    links = coo_array((np.ones(len(mesh.edges)), mesh.edges.T), shape=(len(mesh.vertices),) * 2)
    count, labels = csgraph.connected_components(links, directed=False)
    if not 1 < count <= at_most:
        return [mesh]
    owners = labels[mesh.triangles[:, 0]]
    return [welded(Mesh(mesh.vertices, mesh.triangles[owners == owner])) for owner in np.unique(owners)]


def thickened(sheet: Mesh, thickness: float) -> Mesh:
    """The slab behind a flat mesh."""
    normal, count = unit(sheet.area_vectors.sum(axis=0)), len(sheet.vertices)
    a, b = open_edges(sheet).T
    walls = [np.stack([b, a, a + count], axis=1), np.stack([b, a + count, b + count], axis=1)]
    triangles = np.concatenate([sheet.triangles, sheet.triangles[:, ::-1] + count, *walls])
    return Mesh(np.concatenate([sheet.vertices, sheet.vertices - thickness * normal]), triangles)
