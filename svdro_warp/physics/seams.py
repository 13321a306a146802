"""Finds the lines where the convex shapes of a body, or of fixed bodies, meet within one flat surface."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from svdro_warp.physics.features import Row, faces_of
from svdro_warp.scene.geometry import bounds, signed_distance, tessellate
from svdro_warp.scene.geometry.rotations import rotation_matrix
from svdro_warp.scene.geometry.vectors import unit
from svdro_warp.scene.model import Body, Quat, Scene, Shape, Vec3
from svdro_warp.scene.readers.asset import moved_shape

FLUSH = 1e-4  # m: the highest step that is no step
CRACK = 5e-4  # m: and the widest crack
_PARALLEL = 1 - 1e-4  # as a cosine
_SHORTEST = 6e-3  # m


_Placed = tuple[tuple[Shape, ...], Vec3, Quat]


class _Seam(NamedTuple):
    start: np.ndarray
    end: np.ndarray
    normal: np.ndarray


def seams_between(scene: Scene, body: Body, other: Body) -> list[Row]:
    """Those of `body`, in its frame. The first of each plane says how many are `coplanar`."""
    moved = {*scene.truth.start, *(name for event in scene.events for name in event.displace)}
    touched = {name for pair in scene.contacts if other.name in pair.between for name in pair.between}
    fixed = [b for b in scene.bodies if not b.free and b.name in touched - moved - {other.name}]
    placed = tuple((b.shapes, b.position, b.orientation) for b in fixed if b is not body)
    return list(
        _rows((body.shapes, body.position, body.orientation), placed if any(b is body for b in fixed) else ())
    )


@lru_cache(maxsize=256)
def _rows(body: _Placed, others: tuple[_Placed, ...]) -> tuple[Row, ...]:
    own, position, orientation = body
    shapes, to_body, box = list(own), rotation_matrix(orientation).T, bounds(own)
    for theirs, place, turn in others:
        moved = (
            moved_shape(s, to_body @ rotation_matrix(turn), to_body @ np.subtract(place, position))
            for s in theirs
        )
        shapes += [shape for shape in moved if _meet(box, bounds([shape]))]
    planes: list[list[_Seam]] = []
    for seam in _seams(shapes):
        plane = next((plane for plane in planes if _in_plane(seam, plane[0])), None)
        if plane is None:
            planes.append([seam])
        else:
            _merge(seam, plane)
    return tuple(
        {"start": start, "along": unit(end - start), "length": np.linalg.norm(end - start), "normal": normal}
        | {"coplanar": len(plane)}
        for plane in planes
        for start, end, normal in plane
    )


def _in_plane(seam: _Seam, of: _Seam) -> bool:
    return bool(seam.normal @ of.normal > _PARALLEL and abs((seam.start - of.start) @ of.normal) < 2 * FLUSH)


def _merge(seam: _Seam, plane: list[_Seam]) -> None:
    """Add a seam to its plane's, as one with any that it overlaps or continues."""
    along = unit(seam.end - seam.start)
    for k, known in enumerate(plane):
        ends = np.array([seam.start, seam.end, known.start, known.end])
        places = (ends - seam.start) @ along
        in_line = np.abs(ends - seam.start - np.outer(places, along)).max() < CRACK
        if in_line and places[2:].min() < places[1] + 2 * CRACK and places[2:].max() > -2 * CRACK:
            del plane[k]
            return _merge(_Seam(ends[places.argmin()], ends[places.argmax()], seam.normal), plane)
    return plane.append(seam)


def _meet(box: np.ndarray, other: np.ndarray) -> bool:
    return bool((box[0] < other[1] + CRACK).all() and (other[0] < box[1] + CRACK).all())


def _seams(shapes: Sequence[Shape]) -> Iterator[_Seam]:
    """Where the edge of a face runs beside or through a face of another shape, in the same plane."""
    boxes = {
        k: bounds([shape]) for k, shape in enumerate(shapes) if shape.kind != "plane" and len(shapes) > 1
    }
    flat = {k for k in boxes if shapes[k].kind in ("box", "mesh", "cylinder")}
    for k in sorted(flat):
        near = [j for j in boxes if j != k and _meet(boxes[j], boxes[k])]
        for j in sorted(flat.intersection(near)):
            (_, starts, ends, normals), planes = _faces(shapes[k]), _faces(shapes[j])[0]
            heights = [points @ planes[:, :3].T - planes[:, 3] for points in (starts, ends)]
            level = (normals @ planes[:, :3].T > _PARALLEL) & (np.abs(heights).max(axis=0) < FLUSH)
            for edge in np.flatnonzero(level.any(axis=1)):
                seam = _clipped(_Seam(starts[edge], ends[edge], normals[edge]), planes[~level[edge]])
                yield from _bare_parts(seam, [shapes[i] for i in near]) if seam else ()


def _clipped(edge: _Seam, planes: np.ndarray) -> _Seam | None:
    """The part of an edge that has the inside of these planes just beyond it."""
    span = edge.end - edge.start
    beyond = edge.start + CRACK * unit(np.cross(span, edge.normal))
    heights, slopes = planes[:, :3] @ beyond - planes[:, 3], planes[:, :3] @ span
    crossings = -heights / np.where(np.abs(slopes) < 1e-12, 1e-12, slopes)
    rises = slopes > -1e-12
    first, last = crossings[~rises].max(initial=0.0), crossings[rises].min(initial=1.0)
    if (last - first) * np.linalg.norm(span) < _SHORTEST:
        return None
    return _Seam(edge.start + first * span, edge.start + last * span, edge.normal)


def _bare_parts(seam: _Seam, shapes: list[Shape]) -> list[_Seam]:
    """Those that nothing stands on or beside, as a wall would."""
    walls = [s for s in shapes if ((tessellate(s)[0] - seam.start) @ seam.normal).max() > CRACK]
    if not walls:
        return [seam]
    places = np.linspace(seam.start, seam.end, min(int(np.linalg.norm(seam.end - seam.start) / 2e-3), 500))
    is_bare = signed_distance(walls, places + 3 * CRACK * seam.normal) > 2 * CRACK
    runs = np.flatnonzero(np.diff(is_bare, prepend=False, append=False)).reshape(-1, 2)
    return [_Seam(places[first], places[end - 1], seam.normal) for first, end in runs if end - first > 3]


@lru_cache(maxsize=1024)
def _faces(shape: Shape) -> tuple[np.ndarray, ...]:
    """A shape's planes; and the start, end and normal of each edge of each face, anticlockwise."""
    vertices, triangles = tessellate(shape)
    planes, outline, normals = faces_of(vertices, triangles)
    return planes, vertices[outline[:, 0]], vertices[outline[:, 1]], normals
