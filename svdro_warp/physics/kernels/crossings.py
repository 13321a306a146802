"""Where an edge of one polyhedron crosses an edge of a convex mesh, found from the mesh's faces alone.

Along the edge, the height over the highest face is convex and piecewise linear. It bends where one face takes
over from another. An edge has two features: the bend where it stops descending, and that where it starts to
climb. If it lies flat on a face, these are the two ends of where it lies.
"""

import warp as wp

from svdro_warp.physics.kernels.bodies import point_of
from svdro_warp.physics.kernels.fields import to_shape
from svdro_warp.physics.kernels.hulls import ANCHOR, find_highest_face, height_over
from svdro_warp.physics.kernels.lanes import (
    Lane,
    greatest,
    load,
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
    magnitude,
    mat44,
    norm,
    real,
    smaller,
    vec3,
    vec4,
    xyz,
)
from svdro_warp.physics.kernels.sizes import plane_in_world
from svdro_warp.physics.kernels.tables import Feature, FeaturePair, Meshes
from svdro_warp.physics.layout import CROSSING_SEARCH, QUERY

_LEVEL = real(0.03)  # the slope within which an edge counts as lying flat
# Of the way to its anchors: how far the edge is drawn in for the search. An edge that is flush with the other
# shape's top then meets its side.
_INSET = real(0.2)
_MOST_CUTS = 8
# Between opposite faces, whose blend is shorter than this, the edge has pierced the shape.
_PIERCED = real(0.3)


@wp.struct
class Bracket:
    """An edge in a mesh's frame, and the faces that are known to lie before and after a bend."""

    start: vec3
    span: vec3
    before: vec4
    after: vec4


@inline
def _bracket(lane: Lane, query: int) -> Bracket:
    return Bracket(
        load_vec3(lane, query + CROSSING_SEARCH.start),
        load_vec3(lane, query + CROSSING_SEARCH.span),
        load_vec4(lane, query + CROSSING_SEARCH.before),
        load_vec4(lane, query + CROSSING_SEARCH.after),
    )


@inline
def _level(feature: Feature) -> real:
    """The rise over the whole edge at which this feature lies."""
    return feature.turn[0] * _LEVEL * wp.length(feature.span)


@inline
def _miss(edge: Bracket, level: real) -> real:
    """Below zero if the rise passes this level between the two faces."""
    return larger(wp.dot(xyz(edge.before), edge.span) - level, level - wp.dot(xyz(edge.after), edge.span))


@inline
def _bend(edge: Bracket) -> real:
    """How far along the edge the two faces are equally high."""
    gained = larger(wp.dot(xyz(edge.after) - xyz(edge.before), edge.span), real(1e-9))
    return clamped(
        (height_over(edge.before, edge.start) - height_over(edge.after, edge.start)) / gained, ZERO, ONE
    )


@inline
def _across(edge: Bracket) -> vec4:
    """The blend of the two faces that lies along the edge. The mesh is behind it."""
    first = larger(wp.dot(xyz(edge.after), edge.span), ZERO) + real(1e-9)
    second = larger(-wp.dot(xyz(edge.before), edge.span), ZERO)
    return (edge.before * first + edge.after * second) * (ONE / (first + second))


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
    store(lane, query + CROSSING_SEARCH.heights, -FAR)
    store(lane, query + CROSSING_SEARCH.heights + 1, -FAR)


@stage
def _try_ends(lane: Lane, query: int, item: mat44) -> None:
    """The first two faces are those that the edge's ends are highest over."""
    edge, heights = _bracket(lane, query), query + CROSSING_SEARCH.heights
    before, after, first, last = (
        vec4(edge.before),
        vec4(edge.after),
        load(lane, heights),
        load(lane, heights + 1),
    )
    for k in range(4):
        one, other = height_over(item[k], edge.start), height_over(item[k], edge.start + edge.span)
        before, first = choose4(one > first, item[k], before), larger(one, first)
        after, last = choose4(other > last, item[k], after), larger(other, last)
    store_vec4(lane, query + CROSSING_SEARCH.before, before)
    store_vec4(lane, query + CROSSING_SEARCH.after, after)
    store(lane, heights, first)
    store(lane, heights + 1, last)


@stage
def _clearance(lane: Lane, query: int, item: FeaturePair) -> real:
    """A bound on the whole edge's gap, from the bracket alone."""
    edge, feature = _bracket(lane, query), item.feature
    plane, inset = _across(edge), feature.anchor - feature.point
    height = smaller(height_over(plane, edge.start), height_over(plane, edge.start + edge.span))
    scale = ONE / larger(norm(xyz(plane)), _PIERCED)
    farther = wp.sqrt(larger(wp.length_sq(inset), wp.length_sq(inset + feature.anchor_span - feature.span)))
    gap = plane_in_world(lane, item.field.body, item.field.rotation * xyz(plane) * scale, height * scale)[3]
    return gap - farther * _INSET


@greatest
def _look_at_bends(lane: Lane, query: int, item: Feature) -> real:
    """Returns one if either of the edge's features has a bend."""
    edge = _bracket(lane, query)
    store_vec3(lane, query + ANCHOR, edge.start + edge.span * _bend(edge))
    return wp.where(smaller(_miss(edge, _level(item)), _miss(edge, -_level(item))) < ZERO, ONE, ZERO)


@greatest
def _cut_all(lane: Lane, query: int, item: Feature) -> real:
    """Keep the last face found on its side of the bend, and look next where the two that are kept meet.

    Returns how far the place to look has moved.
    """
    edge, face, level = _bracket(lane, query), load_vec4(lane, query + QUERY.face), _level(item)
    side = wp.where(_miss(edge, level) < ZERO, wp.dot(xyz(face), edge.span) - level, ZERO)
    cut = Bracket(
        edge.start, edge.span, choose4(side < ZERO, face, edge.before), choose4(side > ZERO, face, edge.after)
    )
    store_vec4(lane, query + CROSSING_SEARCH.before, cut.before)
    store_vec4(lane, query + CROSSING_SEARCH.after, cut.after)
    place = cut.start + cut.span * _bend(cut)
    moved = wp.length_sq(place - load_vec3(lane, query + ANCHOR))
    store_vec3(lane, query + ANCHOR, place)
    return wp.where(side == ZERO, ZERO, wp.where(moved > real(1e-12), moved, ZERO))


@greatest
def lies_flat(lane: Lane, query: int, item: Feature) -> real:
    """Above zero if the first feature met a face that the edge lies along: only then is there a second."""
    edge = _bracket(lane, query)
    falls, climbs = wp.dot(xyz(edge.before), edge.span), wp.dot(xyz(edge.after), edge.span)
    return magnitude(_level(item)) - smaller(magnitude(falls), magnitude(climbs))


@stage
def measure_crossing(lane: Lane, query: int, item: FeaturePair) -> real:
    """The normal is across the edge. Returns the whole edge's gap."""
    feature, inner = item.feature, _bracket(lane, query)
    start = _in_shape(lane, item, feature.point)
    edge = Bracket(
        start, _in_shape(lane, item, feature.point + feature.span) - start, inner.before, inner.after
    )
    blend, along = _across(edge), _bend(edge)
    size = norm(xyz(blend))
    plane = blend * (ONE / larger(size, _PIERCED))
    # Where an edge turns from descending to climbing at once, its first feature will do.
    repeats = -wp.dot(xyz(inner.before), inner.span) - _level(feature)
    missed = larger(_miss(inner, _level(feature)), wp.where(feature.turn[0] > ZERO, repeats, -ONE))
    world = plane_in_world(lane, item.field.body, item.field.rotation * xyz(blend) * (ONE / size), ONE)
    gap = height_over(plane, start + edge.span * along) * world[3] - feature.radius
    store(lane, query + QUERY.gap, wp.where(larger(missed, real(0.05) - size) < ZERO, gap, FAR))
    store_vec3(lane, query + QUERY.normal, xyz(world))
    store_vec3(lane, query + QUERY.point, point_of(lane, feature.body, feature.point + feature.span * along))
    return smaller(height_over(plane, start), height_over(plane, start + edge.span)) * world[3]


@wp.func(inline=False)
def find_crossing(
    block: Lane, query: int, item: wp.ref[FeaturePair], meshes: wp.ref[Meshes], near: float
) -> float:
    """A bound on the least gap of the edge in any lane. Up to `near`, the query is filled in."""
    _lay_out(block, query, item)
    for k in range(item.field.faces[0], item.field.faces[1]):
        _try_ends(block, query, meshes.faces[k])
    gap = _clearance(block, query, item)
    if gap > near:
        return gap
    if _look_at_bends(block, query, item.feature) == 0.0:
        return near + 1e-7  # no contact now, but any motion may make one
    for _number in range(_MOST_CUTS):
        find_highest_face(block, query, item.field.faces, meshes)
        if _cut_all(block, query, item.feature) == 0.0:
            break
    return measure_crossing(block, query, item)
