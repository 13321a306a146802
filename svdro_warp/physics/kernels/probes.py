"""Places a probe where it comes nearest to a shape.

A point stays where it is on its body. An edge's probe slides along it, and a rim's runs round it.
"""

import warp as wp

from svdro_warp.physics.kernels.bodies import point_of
from svdro_warp.physics.kernels.fields import (
    gap_of_ball_at_box,
    measure_ball_at_box,
    measure_gap,
    measure_on_ground,
    nearest_fraction,
)
from svdro_warp.physics.kernels.lanes import (
    Lane,
    load,
    load_mat33,
    load_symmetric,
    load_vec3,
    stage,
    store_vec3,
)
from svdro_warp.physics.kernels.scalars import (
    ONE,
    TINY,
    ZERO,
    across,
    clamped,
    inline,
    larger,
    magnitude,
    norm,
    real,
    smaller,
    vec3,
)
from svdro_warp.physics.kernels.tables import Candidate, Meshes, Probe
from svdro_warp.physics.layout import (
    BALL,
    BODY,
    BOX,
    EDGE,
    GROUND,
    GUARD,
    QUERIES_PER_CONTACT,
    QUERY,
    RIM,
    TURNED_BOX,
)

RIM_SINK = real(3e-4)  # m: sunk this deep, a rim's probes take twice the tilt to gather
RIM_AGILITY = real(10.0)  # mass x radius^2 / inertia, from which on it multiplies that tilt in full
LONGEST_SECANT = real(10.0)  # in steps straight to the surface


@inline
def _place(lane: Lane, query: int, body: int, point: vec3, anchor: vec3) -> None:
    placed, anchored = point_of(lane, body, point), point_of(lane, body, anchor)
    store_vec3(lane, query + QUERY.point, placed)
    store_vec3(lane, query + QUERY.anchor, anchored)


@inline
def _place_on_edge(lane: Lane, query: int, probe: Probe, target: vec3) -> None:
    rotation = load_mat33(lane, probe.body + BODY.rotation)
    in_body = wp.transpose(rotation) * (target - load_vec3(lane, probe.body + BODY.position))
    t = nearest_fraction(probe.anchor, probe.anchor_span, in_body)
    _place(lane, query, probe.body, probe.point + probe.span * t, probe.anchor + probe.anchor_span * t)


@stage
def _place_point(lane: Lane, query: int, item: Candidate) -> None:
    _place(lane, query, item.probe.body, item.probe.point, item.probe.anchor)


@stage
def _aim_edge_at_centre(lane: Lane, query: int, item: Candidate) -> None:
    _place_on_edge(lane, query, item.probe, point_of(lane, item.field.body, item.field.position))


@inline
def _way_to_surface(lane: Lane, query: int, probe: Probe) -> vec3:
    """From a query's anchor to the other shape; from inside it, as far again inward."""
    normal = load_vec3(lane, query + QUERY.normal)
    inset = wp.dot(normal, load_vec3(lane, query + QUERY.anchor) - load_vec3(lane, query + QUERY.point))
    return normal * -magnitude(load(lane, query + QUERY.gap) + probe.radius + inset)


@stage
def _aim_edge_at_surface(lane: Lane, query: int, item: Candidate) -> None:
    last = query + QUERY.rows
    surface = load_vec3(lane, last + QUERY.anchor) + _way_to_surface(lane, last, item.probe)
    _place_on_edge(lane, query, item.probe, surface)


@stage
def _aim_edge_by_secant(lane: Lane, query: int, item: Candidate) -> None:
    """Steps toward the surface fall short where the edge meets it at a shallow angle; two tell how far."""
    last, before = query + QUERY.rows, query + 2 * QUERY.rows
    anchor, way = load_vec3(lane, last + QUERY.anchor), _way_to_surface(lane, last, item.probe)
    moved = anchor - load_vec3(lane, before + QUERY.anchor)
    gained = wp.dot(moved, _way_to_surface(lane, before, item.probe) - way)
    fraction = clamped(
        (gained + real(1e-10)) / (wp.dot(moved, moved) + real(1e-10)), ONE / LONGEST_SECANT, ONE
    )
    _place_on_edge(lane, query, item.probe, anchor + way * (ONE / fraction))


@stage
def _aim_rim(lane: Lane, query: int, item: Candidate) -> None:
    probe = item.probe
    normal = load_vec3(lane, query + QUERY.rows + QUERY.normal)
    slope = across(wp.transpose(load_mat33(lane, probe.body + BODY.rotation)) * normal, probe.span)
    # A body that is heavy, or turns too easily for its mass, would rattle if its probes gathered as readily.
    sunk = larger(-load(lane, query + QUERY.rows + QUERY.gap), ZERO)
    inverse_inertia = load_symmetric(lane, probe.body + BODY.inverse_inertia)
    turning = wp.trace(inverse_inertia) * probe.rim_radius * probe.rim_radius
    sliding = wp.dot(load_vec3(lane, probe.body + BODY.inverse_mass), vec3(ONE))
    sliding += real(0.003) * turning + TINY  # a hinged body does not slide
    agility = turning / sliding
    home = probe.home * (ONE + sunk / RIM_SINK + agility * smaller(agility / RIM_AGILITY, ONE))
    lean = home - slope
    down = lean * (ONE / wp.sqrt(wp.dot(lean, lean) + real(0.05) * wp.dot(home, home)))
    point, anchor = probe.point + down * probe.rim_radius, probe.anchor + down * probe.anchor_rim_radius
    _place(lane, query, probe.body, point, anchor)


@stage
def _least_gap(lane: Lane, query: int, item: Candidate) -> real:
    """A shape is convex, so it lies behind the plane of any query; this is the gap from that plane."""
    body, extent = item.probe.body, item.probe.extent
    normal = load_vec3(lane, query + QUERY.normal)
    to_origin = load_vec3(lane, body + BODY.position) - load_vec3(lane, query + QUERY.point)
    local = wp.transpose(load_mat33(lane, body + BODY.rotation)) * normal
    edges = extent.half_edges * local
    width = magnitude(edges[0]) + magnitude(edges[1]) + magnitude(edges[2])
    width += extent.disc_radius * norm(across(local, extent.disc_axis))
    return load(lane, query + QUERY.gap) + wp.dot(normal, to_origin) + wp.dot(local, extent.centre) - width


@inline
def _passes(item: Candidate) -> int:
    """How often a probe is placed and measured. Each pass improves on the query after its own."""
    if item.probe.kind <= GUARD:
        return 1
    if item.probe.kind == RIM:
        return 2  # against a curved shape, more would swing from side to side
    at_box = item.field.kind == BOX or item.field.kind == TURNED_BOX
    return wp.where(at_box and item.probe.radius > ZERO, 3, QUERIES_PER_CONTACT)


@inline
def _aim(block: Lane, query: int, item: Candidate, done: int) -> float:
    if item.probe.kind == EDGE:
        if done == 0:
            return _aim_edge_at_centre(block, query, item)
        if done == 1:
            return _aim_edge_at_surface(block, query, item)
        return _aim_edge_by_secant(block, query, item)
    if done == 0:
        return _place_point(block, query, item)
    return _aim_rim(block, query, item)


@wp.func(inline=False)
def _aim_and_measure(
    block: Lane,
    query: int,
    candidates: wp.array[Candidate],
    index: int,
    meshes: Meshes,
    near: float,
    done: int,
) -> float:
    # Each stage fetches the candidate anew. Held across the loop, its numbers cost as much as a query.
    gap = float(0.0)
    kind, passes = candidates[index].probe.kind, _passes(candidates[index])
    for k in range(done, passes):
        row = query + (passes - 1 - k) * QUERY.rows
        _aim(block, row, candidates[index], k)
        gap = measure_gap(block, row, candidates[index], meshes)
        if kind == GUARD or (k < passes - 1 and gap > near):
            gap = _least_gap(block, row, candidates[index])
            if gap > near:
                return gap
    # An edge's nearest point is only estimated, so its gap is not trusted in full.
    return wp.where(kind == EDGE and gap > near, near + 0.7 * (gap - near), gap)


@inline
def _on_ground(item: Candidate) -> bool:
    return item.field.kind == GROUND and item.probe.kind <= BALL


@inline
def _ball_at_box(item: Candidate) -> bool:
    return item.field.kind == BOX and item.probe.kind == BALL


@inline
def locate(
    block: Lane,
    query: int,
    candidates: wp.array[Candidate],
    index: int,
    meshes: Meshes,
    near: float,
    done: int,
) -> float:
    """A bound on the least gap of any lane. Up to `near`, the point, gap and normal are left in `query`.

    The first `done` passes are already there.
    """
    if _on_ground(candidates[index]):
        return measure_on_ground(block, query, candidates[index])
    if _ball_at_box(candidates[index]):
        return measure_ball_at_box(block, query, candidates[index])
    return _aim_and_measure(block, query, candidates, index, meshes, near, done)


@inline
def find_gap(block: Lane, query: int, candidates: wp.array[Candidate], index: int, meshes: Meshes) -> float:
    """Leave a candidate's gap in `query`, however wide it is."""
    if _ball_at_box(candidates[index]):
        return gap_of_ball_at_box(block, query, candidates[index])
    return _aim_and_measure(block, query, candidates, index, meshes, wp.inf, 0)


@wp.func(inline=False)
def reverse_locate(
    block: Lane, query: int, candidates: wp.array[Candidate], index: int, meshes: Meshes
) -> None:
    """The backward pass of `locate`, and of `find_gap`."""
    if _on_ground(candidates[index]):
        wp.grad(measure_on_ground)(block, query, candidates[index])
    elif _ball_at_box(candidates[index]):
        wp.grad(measure_ball_at_box)(block, query, candidates[index])
    else:
        passes = _passes(candidates[index])
        for k in range(passes):
            wp.grad(measure_gap)(block, query + k * QUERY.rows, candidates[index], meshes)
            wp.grad(_aim)(block, query + k * QUERY.rows, candidates[index], passes - 1 - k)
