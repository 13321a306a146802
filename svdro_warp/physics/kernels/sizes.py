"""A body's `size` stretches its shapes. Their tables stay as they are, and each query is stretched instead.

Flat faces stay exact, as does a round shape against one. Without `is_extended`, this compiles to nothing.
"""

import warp as wp

from svdro_warp.physics.kernels.lanes import Lane, is_extended, load_mat33, load_vec3
from svdro_warp.physics.kernels.scalars import ONE, inline, mat33, norm, real, vec3, vec4
from svdro_warp.physics.layout import BODY


@inline
def stretched(lane: Lane, body: int, v: vec3) -> vec3:
    if is_extended():
        return wp.cw_mul(v, load_vec3(lane, body + BODY.size))
    return v


@inline
def unstretched(lane: Lane, body: int, v: vec3) -> vec3:
    if is_extended():
        size = load_vec3(lane, body + BODY.size)
        return vec3(v[0] / size[0], v[1] / size[1], v[2] / size[2])
    return v


@inline
def in_body(lane: Lane, body: int, point: vec3) -> vec3:
    """A point of the world, in the frame of the body's tables."""
    rotation = load_mat33(lane, body + BODY.rotation)
    return unstretched(lane, body, wp.transpose(rotation) * (point - load_vec3(lane, body + BODY.position)))


@inline
def facing(lane: Lane, body: int, normal: vec3) -> vec3:
    """A normal of the world, in that frame. Its length is how much farther the body then reaches along it."""
    return stretched(lane, body, wp.transpose(load_mat33(lane, body + BODY.rotation)) * normal)


@inline
def plane_in_world(lane: Lane, body: int, normal: vec3, height: real) -> vec4:
    """A plane's unit normal in that frame and a point's height over it, as they are in the world."""
    leaning, scale = unstretched(lane, body, normal), ONE
    if is_extended():
        scale = ONE / norm(leaning)
    turned = load_mat33(lane, body + BODY.rotation) * (leaning * scale)
    return vec4(turned[0], turned[1], turned[2], height * scale)


@inline
def radius_along(lane: Lane, body: int, radius: real, normal: vec3) -> real:
    """How far a ball of the body reaches along a unit normal."""
    if is_extended():
        return radius * norm(facing(lane, body, normal))
    return radius


@inline
def farthest_along(lane: Lane, body: int, radius: real, normal: vec3) -> vec3:
    """From that ball's centre to its point that reaches so far."""
    if is_extended():
        local = facing(lane, body, normal)
        return load_mat33(lane, body + BODY.rotation) * stretched(lane, body, local * (radius / norm(local)))
    return normal * radius


@inline
def box_size(lane: Lane, body: int, axes: mat33, size: vec3) -> vec3:
    """The half lengths of a box whose axes, the columns, lie along its body's."""
    if is_extended():
        return wp.cw_mul(size, wp.transpose(wp.cw_mul(axes, axes)) * load_vec3(lane, body + BODY.size))
    return size
