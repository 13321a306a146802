"""Where an edge of one polyhedron crosses an edge of a convex mesh, found from the mesh's faces alone.

Along the edge, the height over the highest face is convex and piecewise linear. It bends where one face takes
over from another. An edge has two features: the bend where it stops descending, and that where it starts to
climb. If it lies flat on a face, these are the two ends of where it lies.
"""

import warp as wp

from svdro_warp.physics.kernels.bodies import point_of
from svdro_warp.physics.kernels.fields import direction_of, to_shape
from svdro_warp.physics.kernels.hulls import ANCHOR, find_highest_face, height_over, normal_of
from svdro_warp.physics.kernels.lanes import (
    Lane,
    load_vec3,
    load_vec4,
    stage,
    store,
    store_vec3,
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
    norm,
    real,
    smaller,
    vec3,
    vec4,
)
from svdro_warp.physics.kernels.sizes import plane_in_world
from svdro_warp.physics.kernels.tables import Feature, FeaturePair, Meshes
from svdro_warp.physics.layout import CROSSING_SEARCH, QUERY

_LEVEL = real(0.03)  # the slope within which an edge counts as lying flat
# Of the way to its anchors: how far the edge is drawn in for the search. An edge that is flush with the other
# shape's top then meets its side.
_INSET = real(0.2)
_MOST_CUTS = 10


@inline
def _slope(face: vec4, span: vec3, feature: Feature) -> real:
    """Over the whole edge, less the slope at which this feature lies."""
    return wp.dot(normal_of(face), span) - feature.turn[0] * _LEVEL * wp.length(feature.span)


@inline
def _bend(before: vec4, after: vec4, start: vec3, span: vec3) -> real:
    """How far along an edge two faces are equally high."""
    gained = larger(wp.dot(normal_of(after) - normal_of(before), span), real(1e-9))
    return clamped((height_over(before, start) - height_over(after, start)) / gained, ZERO, ONE)


@inline
def _in_shape(lane: Lane, item: FeaturePair, point: vec3) -> vec3:
    return to_shape(lane, item.field, point_of(lane, item.feature.body, point), True)


@stage
def _lay_out(lane: Lane, query: int, item: FeaturePair) -> None:
    feature = item.feature
    inner = feature.point + (feature.anchor - feature.point) * _INSET
    start = _in_shape(lane, item, inner)
    end = _in_shape(lane, item, inner + feature.span + (feature.anchor_span - feature.span) * _INSET)
    store_vec3(lane, query + CROSSING_SEARCH.start, start)
    store_vec3(lane, query + CROSSING_SEARCH.span, end - start)
    store_vec3(lane, query + ANCHOR, start)


@wp.struct
class Cut:
    feature: Feature
    number: int


def _cut(lane: Lane, query: int, item: Cut) -> real:
    """Keep the last face found on its side of the bend, and look next where the two that are kept meet.

    The first two looks are at the edge's ends. Returns how far the place to look has moved.
    """
    start, span = (
        load_vec3(lane, query + CROSSING_SEARCH.start),
        load_vec3(lane, query + CROSSING_SEARCH.span),
    )
    before, after = (
        load_vec4(lane, query + CROSSING_SEARCH.before),
        load_vec4(lane, query + CROSSING_SEARCH.after),
    )
    face = load_vec4(lane, query + QUERY.face)
    bends = larger(_slope(before, span, item.feature), -_slope(after, span, item.feature)) < ZERO
    side = wp.where(bends, _slope(face, span, item.feature), ZERO)
    side = wp.where(item.number == 0, -ONE, wp.where(item.number == 1, ONE, side))
    before, after = choose4(side < ZERO, face, before), choose4(side > ZERO, face, after)
    store_vec4(lane, query + CROSSING_SEARCH.before, before)
    store_vec4(lane, query + CROSSING_SEARCH.after, after)
    place = start + span * wp.where(item.number == 0, ONE, _bend(before, after, start, span))
    moved = wp.length_sq(place - load_vec3(lane, query + ANCHOR))
    store_vec3(lane, query + ANCHOR, place)
    bends = larger(_slope(before, span, item.feature), -_slope(after, span, item.feature)) < ZERO
    return wp.where(item.number == 0, ONE, wp.where(bends, moved, ZERO))


_cut_all = stage(_cut, reduce="max")


@stage
def measure_crossing(lane: Lane, query: int, item: FeaturePair) -> real:
    """The normal is that blend of the two faces' which is across the edge. Returns the whole edge's gap."""
    feature = item.feature
    before, after = (
        load_vec4(lane, query + CROSSING_SEARCH.before),
        load_vec4(lane, query + CROSSING_SEARCH.after),
    )
    start = _in_shape(lane, item, feature.point)
    span = _in_shape(lane, item, feature.point + feature.span) - start
    falls, climbs = -wp.dot(normal_of(before), span), wp.dot(normal_of(after), span)
    first, second = larger(climbs, ZERO) + real(1e-9), larger(falls, ZERO)
    plane = (before * first + after * second) * (ONE / (first + second))
    size = norm(normal_of(plane))
    # Between opposite faces, the edge has pierced the shape, and no way out is near.
    plane = plane * (ONE / larger(size, real(0.3)))
    along = _bend(before, after, start, span)

    inner = load_vec3(lane, query + CROSSING_SEARCH.span)
    missed = larger(_slope(before, inner, feature), -_slope(after, inner, feature))
    # Where an edge turns from descending to climbing at once, its first feature will do.
    repeats = -wp.dot(normal_of(before), inner) - _LEVEL * wp.length(feature.span)
    missed = larger(larger(missed, wp.where(feature.turn[0] > ZERO, repeats, -ONE)), real(0.05) - size)
    normal = item.field.rotation * normal_of(plane) * (larger(size, real(0.3)) / size)
    world = plane_in_world(lane, item.field.body, normal, ONE)
    gap = height_over(plane, start + span * along) * world[3] - feature.radius
    store(lane, query + QUERY.gap, wp.where(missed < ZERO, gap, FAR))
    store_vec3(lane, query + QUERY.normal, direction_of(world))
    store_vec3(lane, query + QUERY.point, point_of(lane, feature.body, feature.point + feature.span * along))
    return smaller(height_over(plane, start), height_over(plane, start + span)) * world[3]


@wp.func(inline=False)
def find_crossing(
    block: Lane, query: int, feature_pairs: wp.array[FeaturePair], index: int, meshes: Meshes
) -> float:
    """Fill in a query; returns a bound on the least gap of any lane."""
    _lay_out(block, query, feature_pairs[index])
    for number in range(_MOST_CUTS):
        find_highest_face(block, query, feature_pairs[index].field.faces, meshes)
        if _cut_all(block, query, Cut(feature_pairs[index].feature, number)) == 0.0:
            break
    return measure_crossing(block, query, feature_pairs[index])
