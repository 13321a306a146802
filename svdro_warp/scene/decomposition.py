"""Turns any mesh into convex colliders. A concave one is cut up by CoACD, and the pieces are cached."""

import contextlib
import hashlib
import json
import os
import tempfile
from pathlib import Path

import numpy as np

from svdro_warp.scene.errors import SceneError
from svdro_warp.scene.extras import MissingExtra, require
from svdro_warp.scene.hulls import box_or_hull, convex_hull, heights_above, hull_shape, is_flat, outermost
from svdro_warp.scene.meshes import Mesh, open_edges, shells
from svdro_warp.scene.model import Shape

CONVEX_VERTICES = 64  # kept of a convex mesh
PIECE_VERTICES = 32  # kept of each piece of a concave one
DENT = 0.005  # of a mesh's size; with no deeper dent, it counts as convex

_PIECE_TOLERANCE = 0.004  # of a piece's size
_SLIVER = 0.002  # of the volume of all pieces
_COACD_OPTIONS = {"threshold": 0.05, "mcts_iterations": 60, "seed": 0}


def convex_pieces(mesh: Mesh) -> list[Shape]:
    """Convex shapes that together fill a welded mesh."""
    parts = shells(mesh, at_most=32)
    if any(is_flat(part.vertices) for part in parts):
        parts = [mesh]
    return [
        piece for part in parts for piece in ([outer_hull(part)] if is_convex(part) else _decompose(part))
    ]


def outer_hull(mesh: Mesh) -> Shape:
    return box_or_hull(hull_shape(mesh.vertices, vertices=CONVEX_VERTICES, tolerance=1e-4), slack=1e-4)


def is_convex(mesh: Mesh) -> bool:
    """Whether the mesh covers its hull, and lies nowhere deep inside it."""
    hull = convex_hull(outermost(mesh.vertices))
    if abs(mesh.area / hull.area - 1) > 0.05:
        return False
    # A dense mesh is judged on an even sample of its triangles.
    centres = mesh.vertices[mesh.triangles[:: 1 + len(mesh.triangles) // 50_000]].mean(axis=1)
    deepest = -DENT * mesh.size
    chunks = np.array_split(centres, 1 + len(centres) // 500)
    return all(heights_above(chunk, hull).min() > deepest for chunk in chunks)


def _decompose(mesh: Mesh) -> list[Shape]:
    digest = hashlib.sha256(
        repr(_COACD_OPTIONS).encode() + mesh.vertices.tobytes() + mesh.triangles.tobytes()
    )
    cached = _cache_folder() / f"{digest.hexdigest()[:32]}.json"
    try:
        pieces = [np.array(points, dtype=float) for points in json.loads(cached.read_text())]
    except (OSError, ValueError):
        planes = convex_hull(outermost(mesh.vertices)).equations
        pieces = [_pressed_inside(points, planes) for points in _run_coacd(mesh)]
        _store(cached, json.dumps([points.tolist() for points in pieces]))
    volumes = [0.0 if is_flat(points) else convex_hull(points).volume for points in pieces]
    kept = [points for points, volume in zip(pieces, volumes, strict=True) if volume > _SLIVER * sum(volumes)]
    if not kept:
        raise SceneError("could not be cut into convex pieces. Repair the mesh, or give the body a `shape`.")
    hulls = [hull_shape(points, vertices=PIECE_VERTICES, tolerance=_PIECE_TOLERANCE) for points in kept]
    return [box_or_hull(hull, slack=0.01) for hull in hulls]


def _pressed_inside(points: np.ndarray, planes: np.ndarray) -> np.ndarray:
    """The points, moved behind the planes (P, 4).

    CoACD inflates a mesh that it has to repair, and an object must still stand on its own base.
    """
    for _ in range(8):
        heights = points @ planes[:, :3].T + planes[:, 3]
        points = points - heights.max(axis=1, keepdims=True).clip(min=0) * planes[heights.argmax(axis=1), :3]
    return points


def _run_coacd(mesh: Mesh) -> list[np.ndarray]:
    try:
        coacd = require("coacd", extra="mesh")
    except MissingExtra as missing:
        raise SceneError(
            "is concave, so it must be cut into convex pieces, unless you give the body a `shape` or "
            f'the mesh physics:approximation = "convexHull". {missing}'
        ) from None
    coacd.set_log_level("off")
    inside_out = not len(open_edges(mesh)) and np.linalg.det(mesh.vertices[mesh.triangles]).sum() < 0
    triangles = np.ascontiguousarray(mesh.triangles[:, ::-1] if inside_out else mesh.triangles)
    return [points for points, _ in coacd.run_coacd(coacd.Mesh(mesh.vertices, triangles), **_COACD_OPTIONS)]


def _cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "svdro_warp" / "pieces"


def _store(path: Path, text: str) -> None:
    """Atomic, as the workers of a sweep may all write at once. An unwritable cache is skipped."""
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile("w", dir=path.parent, delete=False) as file:
            file.write(text)
        os.replace(file.name, path)
