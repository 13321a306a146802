"""Turns any mesh into convex colliders: its hull, prisms, a few split parts, or the pieces of CoACD."""

import contextlib
import hashlib
import json
import os
import sys
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

from svdro_warp._version import __version__
from svdro_warp.scene import limits
from svdro_warp.scene.errors import SceneError
from svdro_warp.scene.extras import require
from svdro_warp.scene.geometry import hulls, meshes
from svdro_warp.scene.geometry.hulls import box_or_hull, convex_hull, hull_shape, is_flat, outermost
from svdro_warp.scene.geometry.mass import Solid, combine, mesh_solid, shape_solid
from svdro_warp.scene.geometry.meshes import Mesh, open_edges, shells
from svdro_warp.scene.geometry.union import opened, union
from svdro_warp.scene.model import Shape

CONVEX_VERTICES = 64  # kept of a convex mesh
PIECE_VERTICES = 32  # kept of each piece of a concave one
DENT = 0.005  # of a mesh's size; with no deeper dent, it counts as convex
SHEET_THICKNESS = 0.01  # of a flat mesh's size
MOST_PIECES = 32

_PIECE_TOLERANCE = 0.008  # of the mesh's size
_SLIVER = 0.002  # of the volume of all pieces
_COACD_OPTIONS = {"threshold": 0.05, "mcts_iterations": 60, "seed": 0}

Cut = tuple[list[np.ndarray], float]  # each piece's corners, and the deepest hollow that they fill in


def repaired(mesh: Mesh, *, largest_holes: float) -> Mesh:
    """A welded mesh wound one way, with holes of up to that share of its area capped."""
    mesh = meshes.consistently_wound(meshes.without_doubles(mesh))
    if not is_flat(mesh.vertices):
        return meshes.patched(mesh, largest_share=largest_holes)
    if len(mesh.triangles):
        mesh = meshes.thickened(mesh, SHEET_THICKNESS * mesh.size)
    if is_flat(mesh.vertices):
        raise SceneError("has faces with no area. Repair the mesh.")
    return mesh


def enclosed_solid(mesh: Mesh, colliders: list[Shape]) -> Solid:
    """At unit density. An open mesh encloses nothing definite, so it weighs what its colliders do."""
    solid = mesh_solid(*(union(shells(mesh, at_most=limits.SHAPES)) or mesh))
    return combine(map(shape_solid, colliders)) if solid.mass == 0 or len(open_edges(mesh)) else solid


def convex_pieces(mesh: Mesh, name: str, colliders: str = "auto") -> list[Shape]:
    """Convex shapes that fill a repaired mesh, as an asset's `colliders` asks. Messages use `name`."""
    if colliders == "hull":
        return [outer_hull(mesh)]
    parts = shells(mesh, at_most=MOST_PIECES)
    parts = [mesh] if any(is_flat(part.vertices) for part in parts) else opened(parts)
    return [piece for part in parts for piece in _pieces(part, name, coacd=colliders == "coacd")]


def _pieces(mesh: Mesh, name: str, *, coacd: bool) -> list[Shape]:
    if is_convex(mesh):
        return [outer_hull(mesh)]
    from svdro_warp.scene.geometry.prisms import prism_pieces  # Shapely and trimesh are slow to import.

    if prisms := prism_pieces(mesh):
        return [box_or_hull(hull_shape(corners), slack=1e-3) for corners in prisms]
    if coacd:
        pieces, gap = _cached(mesh, repr(_COACD_OPTIONS), lambda: (_run_coacd(mesh, name), 0.0))
    else:
        from svdro_warp.scene.geometry.splitting import split

        pieces, gap = _cached(mesh, f"split {MOST_PIECES}", lambda: split(mesh, at_most=MOST_PIECES))
    if gap:
        message = f"{name} collides as {len(pieces)} convex pieces, which fill in hollows of up to"
        cure = "`asset: {path: ..., colliders: coacd}` may do better, and takes a minute or so."
        warnings.warn(f"{message} {1000 * gap:.2g} mm. {cure}", stacklevel=2)
    volumes = list(map(hulls.hull_volume, pieces))
    kept = [points for points, volume in zip(pieces, volumes, strict=True) if volume > _SLIVER * sum(volumes)]
    if not kept:
        raise SceneError("could not be cut into convex pieces. Repair the mesh, or give the body a `shape`.")
    return [_simplified(points, _PIECE_TOLERANCE * mesh.size) for points in kept]


def _simplified(points: np.ndarray, tolerance: float) -> Shape:
    share = min(tolerance / np.linalg.norm(np.ptp(points, axis=0)), 0.03)
    return box_or_hull(hull_shape(points, vertices=PIECE_VERTICES, tolerance=share), slack=0.01)


def outer_hull(mesh: Mesh) -> Shape:
    return box_or_hull(hull_shape(mesh.vertices, vertices=CONVEX_VERTICES, tolerance=1e-4), slack=1e-4)


def is_convex(mesh: Mesh) -> bool:
    """Whether the mesh covers its hull, and lies nowhere deep inside it."""
    hull = convex_hull(outermost(mesh.vertices))
    if abs(mesh.areas.sum() / hull.area - 1) > 0.05:
        return False
    # A dense mesh is judged on an even sample of its triangles.
    centres = mesh.vertices[mesh.triangles[:: 1 + len(mesh.triangles) // 50_000]].mean(axis=1)
    deepest = -DENT * mesh.size
    chunks = np.array_split(centres, 1 + len(centres) // 500)
    return all(hulls.heights_above(chunk, hull).min() > deepest for chunk in chunks)


def _cached(mesh: Mesh, method: str, cut: Callable[[], Cut]) -> Cut:
    """Computed once for each mesh and release."""
    digest = hashlib.sha256(b"".join([f"{__version__} {method}".encode(), *map(np.ndarray.tobytes, mesh)]))
    path = _cache_folder() / f"{digest.hexdigest()[:32]}.json"
    try:
        stored = json.loads(path.read_text(encoding="utf-8"))
        return [np.array(points, dtype=float) for points in stored["pieces"]], float(stored["gap"])
    except (OSError, ValueError, LookupError, TypeError):
        pieces, gap = cut()
    with contextlib.suppress(OSError):  # An unwritable cache is skipped, and a half-written one is no JSON.
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps({"pieces": [points.tolist() for points in pieces], "gap": gap}), "utf-8")
    return pieces, gap


def _pressed_inside(points: np.ndarray, planes: np.ndarray) -> np.ndarray:
    """The points, moved behind the planes (P, 4).

    CoACD inflates a mesh that it has to repair, and an object must still stand on its own base.
    """
    for _ in range(8):
        heights = points @ planes[:, :3].T + planes[:, 3]
        points = points - heights.max(axis=1, keepdims=True).clip(min=0) * planes[heights.argmax(axis=1), :3]
    return points


def _run_coacd(mesh: Mesh, name: str) -> list[np.ndarray]:
    coacd = require("coacd", extra="mesh")
    coacd.set_log_level("off")
    inside_out = not len(open_edges(mesh)) and mesh.volume < 0
    triangles = np.ascontiguousarray(mesh.triangles[:, ::-1] if inside_out else mesh.triangles)
    print(f"Cutting {name} into pieces with CoACD. It can take minutes, and is done once.", file=sys.stderr)
    pieces = coacd.run_coacd(coacd.Mesh(mesh.vertices, triangles), **_COACD_OPTIONS)
    planes = convex_hull(outermost(mesh.vertices)).equations
    return [_pressed_inside(points, planes) for points, _ in pieces]


def _cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "svdro_warp" / "pieces"
