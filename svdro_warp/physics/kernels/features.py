"""Places a feature where it comes nearest to a shape.

A point stays where it is on its body. An edge's point slides along it, and a rim's four run round it.
"""

import warp as wp

from svdro_warp.physics.kernels.bodies import point_of
from svdro_warp.physics.kernels.crossings import measure_crossing
from svdro_warp.physics.kernels.fields import (
    measure_at_edge,
    measure_ball_at_box,
    measure_gap,
    nearest_fraction,
    search_mesh,
)
from svdro_warp.physics.kernels.hulls import any_beside
from svdro_warp.physics.kernels.lanes import (
    Lane,
    clear,
    gradients_of,
    load,
    load_mat33,
    load_vec3,
    stage,
    store,
    store_vec3,
)
from svdro_warp.physics.kernels.scalars import (
    HALF,
    ONE,
    TWO,
    ZERO,
    across,
    clamped,
    inline,
    larger,
    magnitude,
    norm,
    real,
    vec3,
)
from svdro_warp.physics.kernels.sizes import facing, in_body, stretched
from svdro_warp.physics.kernels.tables import Feature, FeaturePair, Meshes
from svdro_warp.physics.layout import (
    BALL,
    BODY,
    BOX,
    CROSSING,
    CYLINDER,
    EDGE,
    GUARD,
    MESH,
    QUERIES_PER_CONTACT,
    QUERY,
    RIM,
    SEARCH_ROWS,
    SIDE,
    TURNED_BOX,
)

LONGEST_SECANT = real(10.0)  # in steps straight to the surface


@inline
def _place(lane: Lane, query: int, body: int, point: vec3, anchor: vec3) -> None:
    placed, anchored = point_of(lane, body, point), point_of(lane, body, anchor)
    store_vec3(lane, query + QUERY.point, placed)
    store_vec3(lane, query + QUERY.anchor, anchored)


@inline
def _place_on_edge(lane: Lane, query: int, feature: Feature, target: vec3) -> None:
    t = nearest_fraction(feature.anchor, feature.anchor_span, in_body(lane, feature.body, target))
    _place(
        lane, query, feature.body, feature.point + feature.span * t, feature.anchor + feature.anchor_span * t
    )


@stage
def _place_point(lane: Lane, query: int, item: FeaturePair) -> None:
    _place(lane, query, item.feature.body, item.feature.point, item.feature.anchor)


@stage
def _aim_edge_at_centre(lane: Lane, query: int, item: FeaturePair) -> None:
    _place_on_edge(lane, query, item.feature, point_of(lane, item.field.body, item.field.position))


@inline
def _way_to_surface(lane: Lane, query: int, feature: Feature) -> vec3:
    """From a query's anchor to the other shape; from inside it, as far again inward."""
    normal = load_vec3(lane, query + QUERY.normal)
    inset = wp.dot(normal, load_vec3(lane, query + QUERY.anchor) - load_vec3(lane, query + QUERY.point))
    return normal * -magnitude(load(lane, query + QUERY.gap) + feature.radius + inset)


@stage
def _aim_edge_at_surface(lane: Lane, query: int, item: FeaturePair) -> None:
    last = query + QUERY.rows
    surface = load_vec3(lane, last + QUERY.anchor) + _way_to_surface(lane, last, item.feature)
    _place_on_edge(lane, query, item.feature, surface)


@stage
def _aim_edge_by_secant(lane: Lane, query: int, item: FeaturePair) -> None:
    """Steps toward the surface fall short where the edge meets it at a shallow angle; two tell how far."""
    last, before = query + QUERY.rows, query + 2 * QUERY.rows
    anchor, way = load_vec3(lane, last + QUERY.anchor), _way_to_surface(lane, last, item.feature)
    moved = anchor - load_vec3(lane, before + QUERY.anchor)
    gained = wp.dot(moved, _way_to_surface(lane, before, item.feature) - way)
    fraction = clamped(
        (gained + real(1e-10)) / (wp.dot(moved, moved) + real(1e-10)), ONE / LONGEST_SECANT, ONE
    )
    _place_on_edge(lane, query, item.feature, anchor + way * (ONE / fraction))


@inline
def _spoke(feature: Feature, toward: vec3) -> vec3:
    slant = across(toward, feature.span)
    lean = slant + feature.home * larger(ONE - TWO * wp.length_sq(slant), ZERO)  # or it would roll by itself
    return lean * (ONE / norm(lean))


@stage
def _lean_rim(lane: Lane, centre: int, item: FeaturePair) -> None:
    """A rim's four points keep a quarter turn apart, and the first is toward the other shape."""
    body, rotation = item.feature.body, load_mat33(lane, item.feature.body + BODY.rotation)
    first = _spoke(item.feature, facing(lane, body, -load_vec3(lane, centre + QUERY.normal)))
    store_vec3(lane, centre + QUERY.spokes, rotation * stretched(lane, body, first))
    store_vec3(
        lane, centre + QUERY.spokes + 3, rotation * stretched(lane, body, wp.cross(item.feature.span, first))
    )


@stage
def _aim_rim(lane: Lane, query: int, item: FeaturePair) -> None:
    centre, feature = query + QUERY.rows, item.feature
    out = load_vec3(lane, centre + QUERY.spokes) * feature.turn[0]
    out += load_vec3(lane, centre + QUERY.spokes + 3) * feature.turn[1]
    point, anchor = load_vec3(lane, centre + QUERY.point), load_vec3(lane, centre + QUERY.anchor)
    store_vec3(lane, query + QUERY.point, point + out * feature.rim_radius)
    store_vec3(lane, query + QUERY.anchor, anchor + out * feature.anchor_rim_radius)


@stage
def _aim_rim_by_secant(lane: Lane, query: int, item: FeaturePair) -> None:
    """Newton's step round the rim, with the other shape's curvature between the last two queries."""
    last, before = query + QUERY.rows, query + 2 * QUERY.rows
    anchor, normal = load_vec3(lane, last + QUERY.anchor), load_vec3(lane, last + QUERY.normal)
    moved = anchor - load_vec3(lane, before + QUERY.anchor)
    turned = wp.dot(moved, normal - load_vec3(lane, before + QUERY.normal))
    curvature = (larger(turned, ZERO) + real(1e-7)) / (wp.length_sq(moved) + real(1e-8))
    outward = anchor - point_of(lane, item.feature.body, item.feature.anchor)
    feature = item.feature
    out = _spoke(feature, facing(lane, feature.body, outward * curvature - normal))
    point, anchor = feature.point + out * feature.rim_radius, feature.anchor + out * feature.anchor_rim_radius
    _place(lane, query, feature.body, point, anchor)


@stage
def _trim_side(lane: Lane, query: int, item: FeaturePair) -> None:
    """A cylinder's side is measured as a capsule. What lies beyond its ends is put out of reach."""
    feature, gap = item.feature, load(lane, query + QUERY.gap)
    nearest = load_vec3(lane, query + QUERY.point) - load_vec3(lane, query + QUERY.normal) * (
        gap + feature.radius
    )
    local = in_body(lane, feature.body, nearest) - feature.middle
    length = wp.length(feature.span)
    beyond = larger(magnitude(wp.dot(local, feature.span)) / length - HALF * length, ZERO)
    store(lane, query + QUERY.gap, gap + feature.end_slope * beyond)


@stage
def _least_gap(lane: Lane, query: int, item: FeaturePair) -> real:
    """A shape is convex, so it lies behind the plane of any query; this is the gap from that plane."""
    body, extent = item.feature.body, item.feature.extent
    normal = load_vec3(lane, query + QUERY.normal)
    to_origin = load_vec3(lane, body + BODY.position) - load_vec3(lane, query + QUERY.point)
    local = facing(lane, body, normal)
    edges = extent.half_edges * local
    width = magnitude(edges[0]) + magnitude(edges[1]) + magnitude(edges[2])
    width += extent.disc_radius * norm(across(local, extent.disc_axis))
    return load(lane, query + QUERY.gap) + wp.dot(normal, to_origin) + wp.dot(local, extent.centre) - width


@inline
def _passes(item: FeaturePair) -> int:
    """How often a feature is placed and measured. Each pass improves on the query after its own."""
    if item.feature.kind <= GUARD:
        return 1
    if item.feature.kind == RIM:
        return wp.where(item.field.kind == CYLINDER and item.feature.turn[0] > ZERO, QUERIES_PER_CONTACT, 2)
    at_box = item.field.kind == BOX or item.field.kind == TURNED_BOX
    return wp.where(at_box and item.feature.radius > ZERO, 3, QUERIES_PER_CONTACT)


@inline
def _aim(block: Lane, query: int, item: FeaturePair, done: int) -> float:
    if item.feature.kind == EDGE or item.feature.kind == SIDE:
        if done == 0:
            return _aim_edge_at_centre(block, query, item)
        if done == 1:
            return _aim_edge_at_surface(block, query, item)
        return _aim_edge_by_secant(block, query, item)
    if done == 0:
        return _place_point(block, query, item)
    if done == 1:
        return _aim_rim(block, query, item)
    return _aim_rim_by_secant(block, query, item)


@wp.func(inline=False)
def _aim_and_measure(
    block: wp.ref[Lane], query: int, item: wp.ref[FeaturePair], meshes: wp.ref[Meshes], near: float, done: int
) -> float:
    gap = float(0.0)
    kind, passes = item.feature.kind, _passes(item)
    for k in range(done, passes):
        row = query + (passes - 1 - k) * QUERY.rows
        _aim(block, row, item, k)
        if item.field.kind == MESH:
            gap = search_mesh(block, row, item, meshes, near)
        else:
            gap = measure_gap(block, row, item)
        if kind == GUARD or (k < passes - 1 and gap > near):
            gap = _least_gap(block, row, item)
            if gap > near:
                return gap
        if kind == RIM and k == 0:
            _lean_rim(block, row, item)
    if kind == SIDE:
        _trim_side(block, query, item)
    # A point that was searched for is only an estimate, so its gap is not trusted in full.
    return wp.where(passes > 1 and gap > near, near + wp.where(kind == RIM, 0.3, 0.7) * (gap - near), gap)


@inline
def _ball_at_box(item: FeaturePair) -> bool:
    return item.field.kind == BOX and item.feature.kind == BALL


@inline
def locate(
    block: wp.ref[Lane], query: int, item: wp.ref[FeaturePair], meshes: wp.ref[Meshes], near: float, done: int
) -> float:
    """A bound on the least gap of any lane. Up to `near`, the point, gap and normal are left in `query`.

    The first `done` passes are already there.
    """
    if _ball_at_box(item):
        return measure_ball_at_box(block, query, item)
    return _aim_and_measure(block, query, item, meshes, near, done)


@wp.func(inline=False)
def reverse_locate(block: Lane, query: int, item: wp.ref[FeaturePair]) -> None:
    """The backward pass of `locate`."""
    if _ball_at_box(item):
        wp.grad(measure_ball_at_box)(block, query, item)
    elif item.feature.kind == CROSSING:
        wp.grad(measure_crossing)(block, query, item)
    else:
        passes = _passes(item)
        if item.feature.kind == SIDE:
            wp.grad(_trim_side)(block, query, item)
        for k in range(passes):
            if item.feature.kind == RIM and k == passes - 1:
                wp.grad(_lean_rim)(block, query + k * QUERY.rows, item)
            if item.field.kind == MESH and any_beside(block, query + k * QUERY.rows, 0) > 0.0:
                wp.grad(measure_at_edge)(block, query + k * QUERY.rows, item)
            wp.grad(measure_gap)(block, query + k * QUERY.rows, item)
            wp.grad(_aim)(block, query + k * QUERY.rows, item, passes - 1 - k)
    if item.field.kind == MESH:
        # What a search of a mesh found is a constant, whose gradient no stage takes up.
        clear(gradients_of(block), query, SEARCH_ROWS)
