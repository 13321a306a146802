"""Triangle meshes as modelling tools leave them: polygons, split vertices, open sheets, several shells."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from svdro_warp.scene import limits
from svdro_warp.scene.errors import SceneError
from svdro_warp.scene.geometry.vectors import unit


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

    @property
    def areas(self) -> np.ndarray:
        return np.linalg.norm(self.area_vectors, axis=1)

    @property
    def volume(self) -> float:
        """Of a closed mesh. It is negative if the faces point inward."""
        return float(np.linalg.det((self.vertices - self.vertices[0])[self.triangles]).sum() / 6)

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
        shares = np.einsum("fti,fi->ft", areas, normals)
        folded = (shares < 1e-6 * shares.sum(axis=1, keepdims=True)).any(axis=1)
        triangles.append(faces[~folded][:, fan].reshape(-1, 3))
        triangles += [_concave_triangles(points, faces[k], normals[k]) for k in np.flatnonzero(folded)]
    return np.concatenate(triangles)


def _concave_triangles(points: np.ndarray, face: np.ndarray, normal: np.ndarray) -> np.ndarray:
    import shapely  # Slow to import, and most scenes have no mesh.
    from scipy.spatial import KDTree

    if len(face) > limits.CONCAVE_FACE_CORNERS:
        raise SceneError(
            f"has a concave face of over {limits.CONCAVE_FACE_CORNERS} corners. Triangulate the mesh."
        )
    flat = np.delete(points[face], np.argmax(np.abs(normal)), axis=1)
    # A face may touch itself, to reach round a hole.
    polygon = shapely.make_valid(shapely.Polygon(flat), method="structure", keep_collapsed=False)
    corners = shapely.get_coordinates(shapely.constrained_delaunay_triangles(polygon)).reshape(-1, 4, 2)
    triangles = face[KDTree(flat).query(corners[:, :3])[1]]
    backward = Mesh(points, triangles).area_vectors @ normal < 0
    return np.where(backward[:, None], triangles[:, ::-1], triangles)


def unfolded(mesh: Mesh) -> Mesh:
    """The mesh with each fan of triangles that folds over itself cut again, as the polygon that it was.

    Mesh libraries cut every polygon into a fan, which is wrong for a concave one.
    """
    triangles, normals = mesh.triangles, unit(mesh.area_vectors)
    turns = np.einsum("ti,ti->t", normals[:-1], normals[1:])
    follows = (triangles[1:, 0] == triangles[:-1, 0]) & (triangles[1:, 1] == triangles[:-1, 2])
    follows &= (np.abs(turns) > 0.999) | ~normals[1:].any(axis=1) | ~normals[:-1].any(axis=1)
    fan_of = np.concatenate([[0], np.cumsum(~follows)])
    # A triangle with no area may hide a fold, so normals are compared with the whole fan's.
    totals = np.stack([np.bincount(fan_of, weights=x) for x in mesh.area_vectors.T], axis=1)
    folded = np.unique(fan_of[np.einsum("ti,ti->t", normals, unit(totals)[fan_of]) < -0.5])
    if not len(folded):
        return mesh
    fans = [triangles[slice(*np.searchsorted(fan_of, [fan, fan + 1]))] for fan in folded]
    polygons = [np.concatenate([fan[0, :2], fan[:, 2]]) for fan in fans]
    cut = triangulate(mesh.vertices, np.array([len(p) for p in polygons]), np.concatenate(polygons))
    return Mesh(mesh.vertices, np.concatenate([triangles[~np.isin(fan_of, folded)], cut]))


def welded(mesh: Mesh) -> Mesh:
    """The mesh with coincident vertices joined, and without unused vertices or collapsed triangles."""
    used, triangles = np.unique(mesh.triangles, return_inverse=True)
    vertices = mesh.vertices[used]
    cells = np.round((vertices - vertices.min(axis=0)) / (1e-7 * np.ptp(vertices, axis=0).max() or 1.0))
    first, index = _distinct_rows(cells)
    triangles = index[triangles.reshape(-1, 3)]
    return Mesh(vertices[first], triangles[(triangles != np.roll(triangles, 1, axis=1)).all(axis=1)])


def without_doubles(mesh: Mesh) -> Mesh:
    """A welded mesh with each triangle once. One that is two-sided throughout keeps one side."""
    lowest_first = (np.argmin(mesh.triangles, axis=1)[:, None] + np.arange(3)) % 3
    distinct, _ = _distinct_rows(np.take_along_axis(mesh.triangles, lowest_first, axis=1))
    triangles = mesh.triangles[np.sort(distinct)]
    one_sided = np.sort(_distinct_rows(np.sort(triangles, axis=1))[0])
    return Mesh(mesh.vertices, triangles[one_sided] if 2 * len(one_sided) == len(triangles) else triangles)


def _distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The index and the inverse of `np.unique(rows, axis=0)`, which is several times slower."""
    order = np.lexsort(rows.T[::-1])
    new = np.ones(len(rows), dtype=bool)
    new[1:] = np.diff(rows[order], axis=0).any(axis=1)
    return order[new], (np.cumsum(new) - 1)[np.argsort(order)]


def open_edges(mesh: Mesh) -> np.ndarray:
    """(E, 2) edges that no triangle runs back along. A closed, consistently wound mesh has none."""
    edges, count = mesh.edges, len(mesh.vertices)
    codes, reverses = edges @ (count, 1), np.sort(edges @ (1, count))
    return edges[reverses[np.searchsorted(reverses, codes) % max(len(codes), 1)] != codes]


def _paired_edges(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """Indices into `mesh.edges` of the two uses of each edge that exactly two triangles share."""
    codes = np.sort(mesh.edges, axis=1) @ (len(mesh.vertices), 1)
    order = np.argsort(codes)
    _, first, uses = np.unique(codes[order], return_index=True, return_counts=True)
    return order[first[uses == 2]], order[first[uses == 2] + 1]


def consistently_wound(mesh: Mesh) -> Mesh:
    """The mesh with triangles reversed where they disagree with most of their shell."""
    edges, faces, (a, b) = mesh.edges, len(mesh.triangles), _paired_edges(mesh)
    clash = edges[a, 0] == edges[b, 0]
    if not clash.any():
        return mesh
    # Each triangle stands twice, as it is and reversed. Linking those that agree separates the two windings.
    links = np.stack([a // 3, b // 3 + faces * clash], axis=1)
    count, labels = _components(np.concatenate([links, (links + faces) % (2 * faces)]), 2 * faces)
    votes = np.bincount(labels[:faces], minlength=count) * count + np.arange(count)
    reverse = votes[labels[faces:]] > votes[labels[:faces]]
    return Mesh(mesh.vertices, np.where(reverse[:, None], mesh.triangles[:, ::-1], mesh.triangles))


def patched(mesh: Mesh, *, largest_share: float) -> Mesh:
    """The mesh with its holes capped, unless the caps would add over `largest_share` to its area."""
    rims = open_edges(mesh)
    if not len(rims):
        return mesh
    _, holes = np.unique(_components(rims, len(mesh.vertices))[1][rims[:, 0]], return_inverse=True)
    sums = np.stack([np.bincount(holes, weights=x) for x in mesh.vertices[rims[:, 0]].T], axis=1)
    vertices = np.concatenate([mesh.vertices, sums / np.bincount(holes)[:, None]])
    caps = Mesh(vertices, np.column_stack([rims[:, ::-1], len(mesh.vertices) + holes]))
    if caps.areas.sum() > largest_share * mesh.areas.sum():
        return mesh
    return Mesh(vertices, np.concatenate([mesh.triangles, caps.triangles]))


def _components(links: np.ndarray, nodes: int) -> tuple[int, np.ndarray]:
    from scipy.sparse import coo_array, csgraph  # Slow to import, and most scenes have no mesh.

    return csgraph.connected_components(coo_array((np.ones(len(links)), links.T), (nodes, nodes)), False)


def shells(mesh: Mesh, *, at_most: int) -> list[Mesh]:
    """The connected parts of a welded mesh; the mesh itself if it has more than `at_most`."""
    # Closed parts that only share corners or edges are told apart. Any others hang together by those too.
    count, owners = _components(np.stack(_paired_edges(mesh), axis=1) // 3, len(mesh.triangles))
    unshared = mesh.triangles + len(mesh.vertices) * owners[:, None].astype(int)
    used, apart = np.unique(unshared, return_inverse=True)
    if count > at_most or len(open_edges(Mesh(used, apart.reshape(-1, 3)))):
        count, labels = _components(mesh.edges, len(mesh.vertices))
        owners = labels[mesh.triangles[:, 0]]
    if not 1 < count <= at_most:
        return [mesh]
    return [welded(Mesh(mesh.vertices, mesh.triangles[owners == owner])) for owner in np.unique(owners)]


def joined(meshes: Iterable[Mesh]) -> Mesh:
    parts = [Mesh(np.zeros((0, 3)), np.zeros((0, 3), dtype=int)), *meshes]
    starts = np.cumsum([0, *(len(part.vertices) for part in parts[:-1])])
    triangles = [part.triangles + start for part, start in zip(parts, starts, strict=True)]
    return Mesh(np.concatenate([part.vertices for part in parts]), np.concatenate(triangles))


def without_specks(mesh: Mesh, *, largest_share: float) -> Mesh:
    """A welded mesh without the loose bits of a scan, if together they have under that share of its area."""
    owners = _components(mesh.edges, len(mesh.vertices))[1][mesh.triangles[:, 0]]
    areas = np.bincount(owners, weights=mesh.areas)
    order = np.argsort(areas)
    specks = order[np.cumsum(areas[order]) < largest_share * areas.sum()]
    return welded(Mesh(mesh.vertices, mesh.triangles[~np.isin(owners, specks)])) if len(specks) else mesh


def thickened(sheet: Mesh, thickness: float) -> Mesh:
    """The slab behind a flat mesh."""
    normal, count = unit(sheet.area_vectors.sum(axis=0)), len(sheet.vertices)
    a, b = open_edges(sheet).T
    walls = [np.stack([b, a, a + count], axis=1), np.stack([b, a + count, b + count], axis=1)]
    triangles = np.concatenate([sheet.triangles, sheet.triangles[:, ::-1] + count, *walls])
    return Mesh(np.concatenate([sheet.vertices, sheet.vertices - thickness * normal]), triangles)
