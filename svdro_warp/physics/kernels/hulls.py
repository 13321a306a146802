"""Finds the face and the edge of a convex mesh that are nearest to a query's anchor, four at a time."""

import warp as wp

from svdro_warp.physics.kernels.lanes import (
    Lane,
    gather,
    greatest,
    load,
    load_vec3,
    load_vec4,
    stage,
    store,
    store_vec4,
)
from svdro_warp.physics.kernels.scalars import (
    FAR,
    ONE,
    ZERO,
    choose4,
    clamped,
    inline,
    larger,
    mat44,
    mat48,
    real,
    smaller,
    vec3,
    vec4,
    xyz,
)
from svdro_warp.physics.kernels.tables import Meshes
from svdro_warp.physics.layout import QUERY

ON_SURFACE = real(1e-6)  # m
# The rows of a search: the anchor in the shape's frame, and the best so far.
ANCHOR, _HEIGHT, _OVERHANG, _EDGE_DISTANCE, _EDGE = (QUERY.search + k for k in (0, 3, 4, 5, 6))


@inline
def height_over(face: vec4, point: vec3) -> real:
    return wp.dot(xyz(face), point) - face[3]


@stage
def _start(lane: Lane, query: int, item: int) -> None:
    store_vec4(lane, query + _HEIGHT, vec4(-FAR, -FAR, FAR, ZERO))


@stage
def _try_faces(lane: Lane, query: int, item: mat44) -> None:
    anchor, best = load_vec3(lane, query + ANCHOR), load(lane, query + _HEIGHT)
    face = load_vec4(lane, query + QUERY.face)
    for k in range(4):
        height = height_over(item[k], anchor)
        face, best = choose4(height > best, item[k], face), larger(height, best)
    store_vec4(lane, query + QUERY.face, face)
    store(lane, query + _HEIGHT, best)


@stage
def _try_overhangs(lane: Lane, query: int, item: mat44) -> None:
    """How far outside the hull the anchor's foot on the best face lies."""
    normal, most = load_vec3(lane, query + QUERY.face), load(lane, query + _OVERHANG)
    foot = load_vec3(lane, query + ANCHOR) - normal * load(lane, query + _HEIGHT)
    for k in range(4):
        most = larger(height_over(item[k], foot), most)
    store(lane, query + _OVERHANG, most)


@inline
def overhang(lane: Lane, query: int) -> real:
    """An anchor that is inside the hull has none."""
    return wp.where(load(lane, query + _HEIGHT) > ON_SURFACE, load(lane, query + _OVERHANG), ZERO)


@greatest
def any_beside(lane: Lane, query: int, item: int) -> real:
    return wp.where(overhang(lane, query) > ON_SURFACE, ONE, ZERO)


@stage
def _try_edges(lane: Lane, query: int, item: mat48) -> None:
    anchor = load_vec3(lane, query + ANCHOR)
    best, edge = load(lane, query + _EDGE_DISTANCE), load(lane, query + _EDGE)
    for k in range(4):
        way, along = (
            anchor - vec3(item[k, 0], item[k, 1], item[k, 2]),
            vec3(item[k, 3], item[k, 4], item[k, 5]),
        )
        way -= along * clamped(wp.dot(along * item[k, 6], way), ZERO, ONE)
        distance = wp.length_sq(way)
        edge, best = wp.where(distance < best, item[k, 7], edge), smaller(distance, best)
    store(lane, query + _EDGE_DISTANCE, best)
    store(lane, query + _EDGE, edge)


@wp.func(inline=False)
def find_highest_face(block: Lane, query: int, faces: wp.vec2i, meshes: wp.ref[Meshes]) -> None:
    _start(block, query, 0)
    for k in range(faces[0], faces[1]):
        _try_faces(block, query, meshes.faces[k])


@inline
def find_nearest_edge(
    block: Lane, query: int, faces: wp.vec2i, edges: wp.vec2i, meshes: wp.ref[Meshes]
) -> bool:
    """Whether any lane's anchor is beside its highest face, and so needs one."""
    for k in range(faces[0], faces[1]):
        _try_overhangs(block, query, meshes.faces[k])
    if any_beside(block, query, 0) == 0.0:
        return False
    for k in range(edges[0], edges[1]):
        _try_edges(block, query, meshes.edges[k])
    gather(block, query + QUERY.edge, 6, query + _EDGE, meshes.edges)
    return True
