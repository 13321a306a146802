"""Places a probe where it comes nearest to a shape.

A point stays where it is on its body. An edge's probe slides along it, and a rim's runs round it.
"""

import warp as wp

from svdro_warp.physics.kernels.fields import measure_gap, nearest_fraction
from svdro_warp.physics.kernels.lanes import Lane, load, load_mat33, load_vec3, stage, store, store_vec3
from svdro_warp.physics.kernels.scalars import ONE, ZERO, across, inline, larger, real, vec3
from svdro_warp.physics.kernels.tables import Candidate, Model, Probe
from svdro_warp.physics.layout import BODY, EDGE, GROUND, POINT, QUERIES_PER_CONTACT, QUERY, RIM

RIM_SINK = real(3e-4)  # m: sunk this deep, a rim's probes take twice the tilt to gather


@inline
def _place(lane: Lane, query: int, body: int, point: vec3, anchor: vec3) -> None:
    origin, rotation = load_vec3(lane, body + BODY.position), load_mat33(lane, body + BODY.rotation)
    store_vec3(lane, query + QUERY.point, origin + rotation * point)
    store_vec3(lane, query + QUERY.anchor, origin + rotation * anchor)


@inline
def _place_on_edge(lane: Lane, query: int, probe: Probe, target: vec3) -> None:
    rotation = load_mat33(lane, probe.body + BODY.rotation)
    in_body = wp.transpose(rotation) * (target - load_vec3(lane, probe.body + BODY.position))
    t = nearest_fraction(probe.point, probe.span, in_body)
    _place(lane, query, probe.body, probe.point + probe.span * t, probe.anchor + probe.anchor_span * t)


@stage
def _place_point(lane: Lane, query: int, item: Candidate) -> None:
    _place(lane, query, item.probe.body, item.probe.point, item.probe.anchor)


@stage
def _aim_edge_at_centre(lane: Lane, query: int, item: Candidate) -> None:
    other = item.field.body
    centre = (
        load_vec3(lane, other + BODY.position) + load_mat33(lane, other + BODY.rotation) * item.field.position
    )
    _place_on_edge(lane, query, item.probe, centre)


@stage
def _aim_edge_at_surface(lane: Lane, query: int, item: Candidate) -> None:
    last = query + QUERY.rows
    distance = load(lane, last + QUERY.gap) + item.probe.radius
    surface = load_vec3(lane, last + QUERY.point) - load_vec3(lane, last + QUERY.normal) * distance
    _place_on_edge(lane, query, item.probe, surface)


@stage
def _aim_rim(lane: Lane, query: int, item: Candidate) -> None:
    probe = item.probe
    normal = load_vec3(lane, query + QUERY.rows + QUERY.normal)
    slope = across(wp.transpose(load_mat33(lane, probe.body + BODY.rotation)) * normal, probe.span)
    # A heavy body sinks deeper, and would rattle if its probes gathered as readily.
    home = probe.home * (ONE + larger(-load(lane, query + QUERY.rows + QUERY.gap), ZERO) * (ONE / RIM_SINK))
    lean = home - slope
    down = lean * (ONE / wp.sqrt(wp.dot(lean, lean) + real(0.05) * wp.dot(home, home)))
    point, anchor = probe.point + down * probe.rim_radius, probe.anchor + down * probe.anchor_rim_radius
    _place(lane, query, probe.body, point, anchor)


@stage
def _point_over_ground(lane: Lane, query: int, item: Candidate) -> real:
    """The commonest contact, in one stage."""
    body = item.probe.body
    point = load_vec3(lane, body + BODY.position) + load_mat33(lane, body + BODY.rotation) * item.probe.point
    store_vec3(lane, query + QUERY.point, point)
    store_vec3(lane, query + QUERY.normal, vec3(ZERO, ZERO, ONE))
    store(lane, query + QUERY.gap, point[2] - item.probe.radius)
    return point[2] - item.probe.radius


@inline
def _passes(probe: Probe) -> int:
    """How often a probe is placed and measured. Each pass improves on the query after its own."""
    return wp.where(probe.kind == EDGE, QUERIES_PER_CONTACT, wp.where(probe.kind == RIM, 2, 1))


@inline
def _aim(block: Lane, query: int, item: Candidate, first: bool) -> float:
    if item.probe.kind == EDGE:
        if first:
            return _aim_edge_at_centre(block, query, item)
        return _aim_edge_at_surface(block, query, item)
    if first:
        return _place_point(block, query, item)
    return _aim_rim(block, query, item)


@wp.func(inline=False)
def _aim_and_measure(block: Lane, query: int, item: Candidate, model: Model) -> float:
    gap = float(0.0)
    passes = _passes(item.probe)
    for k in range(passes):
        row = query + (passes - 1 - k) * QUERY.rows
        _aim(block, row, item, k == 0)
        gap = measure_gap(block, row, item, model)
    return gap


@inline
def locate(block: Lane, query: int, item: Candidate, model: Model) -> float:
    """Leave a candidate's point, gap and normal in `query`; returns the least gap of any lane."""
    if item.field.kind == GROUND and item.probe.kind == POINT:
        return _point_over_ground(block, query, item)
    return _aim_and_measure(block, query, item, model)


@wp.func(inline=False)
def reverse_locate(block: Lane, query: int, item: Candidate, model: Model) -> None:
    if item.field.kind == GROUND and item.probe.kind == POINT:
        wp.grad(_point_over_ground)(block, query, item)
        return
    passes = _passes(item.probe)
    for k in range(passes):
        wp.grad(measure_gap)(block, query + k * QUERY.rows, item, model)
        wp.grad(_aim)(block, query + k * QUERY.rows, item, k == passes - 1)
