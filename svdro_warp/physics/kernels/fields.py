"""Signed distances: the gap and normal between a placed feature and a shape."""

from typing import Any

import warp as wp

from svdro_warp.physics.kernels.bodies import point_of
from svdro_warp.physics.kernels.hulls import (
    ANCHOR,
    ON_SURFACE,
    find_highest_face,
    find_nearest_edge,
    overhang,
)
from svdro_warp.physics.kernels.lanes import (
    Lane,
    load,
    load_mat33,
    load_vec3,
    load_vec4,
    stage,
    store,
    store_vec3,
)
from svdro_warp.physics.kernels.scalars import (
    FAR,
    MARGIN,
    ONE,
    TINY,
    ZERO,
    choose3,
    clamped,
    inline,
    larger,
    magnitude,
    norm,
    real,
    signed_as,
    vec3,
    vec4,
    xyz,
)
from svdro_warp.physics.kernels.sizes import in_body, plane_in_world, radius_along, stretched
from svdro_warp.physics.kernels.tables import FeaturePair, Field, Meshes
from svdro_warp.physics.layout import BODY, BOX, CAPSULE, CYLINDER, GUARD, MESH, POINT, QUERY, TURNED_BOX


@wp.struct
class Measured:
    """What a finished query holds."""

    point: vec3
    gap: real
    normal: vec3


@inline
def _away(offset: vec3) -> vec4:
    """Direction and length. From zero, every direction is as good, but one must be chosen."""
    v = choose3(wp.dot(offset, offset) < real(1e-12), vec3(real(1e-6), ZERO, ZERO), offset)
    length = norm(v)
    direction = v * (ONE / length)
    return vec4(direction[0], direction[1], direction[2], length)


@inline
def plane_distance(lane: Lane, query: int, p: vec3, size: vec3) -> vec4:
    """Like the others: the outward normal and the signed distance at `p`, in the shape's frame."""
    return vec4(ZERO, ZERO, ONE, p[2])


@inline
def box_distance(lane: Lane, query: int, p: vec3, size: vec3) -> vec4:
    x, y, z = magnitude(p[0]) - size[0], magnitude(p[1]) - size[1], magnitude(p[2]) - size[2]
    in_plane = larger(x, y)
    height = larger(z, in_plane)
    # From inside, the way out is through the nearest face.
    face = choose3(
        z > in_plane, vec3(ZERO, ZERO, ONE), choose3(x > y, vec3(ONE, ZERO, ZERO), vec3(ZERO, ONE, ZERO))
    )
    outside = height > real(1e-6)
    way = choose3(outside, vec3(larger(x, ZERO), larger(y, ZERO), larger(z, ZERO)), face)
    length = wp.sqrt(wp.dot(way, way))
    n = vec3(signed_as(way[0], p[0]), signed_as(way[1], p[1]), signed_as(way[2], p[2])) * (ONE / length)
    return vec4(n[0], n[1], n[2], wp.where(outside, length, height))


@inline
def cylinder_distance(lane: Lane, query: int, p: vec3, size: vec3) -> vec4:
    radial = _away(vec3(p[0], p[1], ZERO))
    section = box_distance(lane, query, vec3(radial[3], ZERO, p[2]), vec3(size[0], FAR, size[2]))
    return vec4(radial[0] * section[0], radial[1] * section[0], section[2], section[3])


@inline
def capsule_distance(lane: Lane, query: int, p: vec3, size: vec3) -> vec4:
    return _away(vec3(p[0], p[1], p[2] - clamped(p[2], -size[2], size[2]))) - vec4(ZERO, ZERO, ZERO, size[0])


@inline
def nearest_fraction(start: vec3, span: vec3, target: vec3) -> real:
    """How far along a segment its nearest point to the target lies, from 0 to 1."""
    return clamped(wp.dot(target - start, span) / (wp.dot(span, span) + TINY), ZERO, ONE)


@inline
def face_distance(lane: Lane, query: int, p: vec3, size: vec3) -> vec4:
    """To the plane of the face that `find_highest_face` found."""
    face = load_vec4(lane, query + QUERY.face)
    return vec4(face[0], face[1], face[2], wp.dot(xyz(face), p) - face[3])


@inline
def to_shape(lane: Lane, field: Field, point: vec3, turned: bool) -> vec3:
    offset = in_body(lane, field.body, point) - field.position
    return choose3(turned, wp.transpose(field.rotation) * offset, offset)


@inline
def _in_world(lane: Lane, query: int, item: FeaturePair, local: vec4, turned: bool) -> vec4:
    """The normal and the gap of a query's point, from a distance at its anchor."""
    outward = choose3(turned, item.field.rotation * xyz(local), xyz(local))
    plane = plane_in_world(lane, item.field.body, outward, local[3])
    normal = xyz(plane)
    beyond = wp.dot(normal, load_vec3(lane, query + QUERY.point) - load_vec3(lane, query + QUERY.anchor))
    gap = plane[3] + beyond - radius_along(lane, item.feature.body, item.feature.radius, normal)
    return vec4(normal[0], normal[1], normal[2], gap)


def _measure(distance: Any, *, turned: bool = True) -> Any:
    def measure(lane: Lane, query: int, item: FeaturePair) -> real:
        anchor = to_shape(lane, item.field, load_vec3(lane, query + QUERY.anchor), turned)
        found = _in_world(lane, query, item, distance(lane, query, anchor, item.field.size), turned)
        store_vec3(lane, query + QUERY.normal, xyz(found))
        store(lane, query + QUERY.gap, found[3])
        return found[3]

    return stage(measure)


_box = _measure(box_distance, turned=False)
_plane, _turned_box, _cylinder, _capsule, _face = map(
    _measure, (plane_distance, box_distance, cylinder_distance, capsule_distance, face_distance)
)


@stage
def measure_at_edge(lane: Lane, query: int, item: FeaturePair) -> real:
    """Where the anchor is beside the face that it was measured against, take the nearest edge instead."""
    anchor = to_shape(lane, item.field, load_vec3(lane, query + QUERY.anchor), True)
    start, span = load_vec3(lane, query + QUERY.edge), load_vec3(lane, query + QUERY.edge + 3)
    found = _in_world(
        lane, query, item, _away(anchor - start - span * nearest_fraction(start, span, anchor)), True
    )
    # Past an edge, a corner's anchor can understate its gap. A face that it is well clear of decides.
    over_face = _in_world(lane, query, item, face_distance(lane, query, anchor, vec3()), True)[3]
    clear = over_face > wp.where(item.feature.kind == POINT, larger(found[3], real(MARGIN)), FAR)
    beside = wp.where(clear, ZERO, overhang(lane, query)) > ON_SURFACE
    gap = wp.where(beside, found[3], load(lane, query + QUERY.gap))
    store_vec3(lane, query + QUERY.normal, choose3(beside, xyz(found), load_vec3(lane, query + QUERY.normal)))
    store(lane, query + QUERY.gap, gap)
    return gap


@inline
def from_query(lane: Lane, query: int, item: FeaturePair) -> Measured:
    point, normal = load_vec3(lane, query + QUERY.point), load_vec3(lane, query + QUERY.normal)
    return Measured(point, load(lane, query + QUERY.gap), normal)


@inline
def on_ground(lane: Lane, query: int, item: FeaturePair) -> Measured:
    """It places a feature and measures it in one go, and needs no query."""
    point = point_of(lane, item.feature.body, item.feature.point)
    up = vec3(ZERO, ZERO, ONE)
    return Measured(point, point[2] - radius_along(lane, item.feature.body, item.feature.radius, up), up)


@stage
def measure_on_ground(lane: Lane, query: int, item: FeaturePair) -> real:
    return on_ground(lane, query, item).gap


@stage
def measure_ball_at_box(lane: Lane, query: int, item: FeaturePair) -> real:
    point = point_of(lane, item.feature.body, item.feature.point)
    box, rotation = item.field.body, load_mat33(lane, item.field.body + BODY.rotation)
    offset = wp.transpose(rotation) * (point - load_vec3(lane, box + BODY.position))
    offset -= stretched(lane, box, item.field.position)
    local = box_distance(lane, query, offset, stretched(lane, box, item.field.size))
    normal = rotation * xyz(local)
    gap = local[3] - radius_along(lane, item.feature.body, item.feature.radius, normal)
    store_vec3(lane, query + QUERY.point, point)
    store_vec3(lane, query + QUERY.normal, normal)
    store(lane, query + QUERY.gap, gap)
    return gap


@stage
def _anchor_in_shape(lane: Lane, query: int, item: Field) -> None:
    store_vec3(lane, query + ANCHOR, to_shape(lane, item, load_vec3(lane, query + QUERY.anchor), True))


@inline
def search_mesh(
    block: Lane, query: int, item: wp.ref[FeaturePair], meshes: wp.ref[Meshes], near: float
) -> float:
    """`measure_gap` against a mesh, after the search that it needs. Beyond `near`, a point's is a bound."""
    _anchor_in_shape(block, query, item.field)
    find_highest_face(block, query, item.field.faces, meshes)
    gap = _face(block, query, item)
    if gap > near and item.feature.kind < GUARD:
        return gap
    if find_nearest_edge(block, query, item.field.faces, item.field.edges, meshes):
        return measure_at_edge(block, query, item)
    return gap


@inline
def measure_gap(block: Lane, query: int, item: FeaturePair) -> float:
    """Fill in a query's gap and normal; returns the least gap of any lane."""
    kind = item.field.kind
    if kind == BOX:
        return _box(block, query, item)
    if kind == TURNED_BOX:
        return _turned_box(block, query, item)
    if kind == CYLINDER:
        return _cylinder(block, query, item)
    if kind == CAPSULE:
        return _capsule(block, query, item)
    if kind == MESH:
        return _face(block, query, item)
    return _plane(block, query, item)
