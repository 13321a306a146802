"""The built-in residuals of a cost. A user's own has the same form."""

import warp as wp

from svdro_warp.physics.kernels.scalars import ONE, TWO, ZERO, inline, mat33, norm, quat, vec3


@wp.struct
class BodyState:
    """A body during a rollout, in the world's frame. `position` and `velocity` are those of its origin."""

    position: vec3
    orientation: quat
    rotation: mat33
    velocity: vec3
    angular_velocity: vec3
    force: vec3  # of its actuators
    torque: vec3


@wp.struct
class Target:
    """A term's `point` and `target`, and the goal's orientation."""

    point: vec3
    value: vec3
    orientation: quat


@inline
def position(body: BodyState, other: BodyState, target: Target) -> vec3:
    point = body.position + body.rotation * target.point
    return wp.transpose(other.rotation) * (point - other.position) - target.value


@inline
def orientation(body: BodyState, other: BodyState, target: Target) -> vec3:
    """2 sin(angle / 2) along the axis of the turn from the target, in the other body's frame."""
    turn = wp.quat_inverse(other.orientation) * body.orientation * wp.quat_inverse(target.orientation)
    return vec3(turn[0], turn[1], turn[2]) * TWO


@inline
def tilt(body: BodyState, other: BodyState, target: Target) -> vec3:
    up = wp.transpose(other.rotation) * (body.rotation * vec3(ZERO, ZERO, ONE))
    return vec3(up[0], up[1], ZERO)


@inline
def behind(body: BodyState, other: BodyState, target: Target) -> vec3:
    """Zero when the body is on the far side of the other from the target; else up to twice their distance."""
    flat = vec3(ONE, ONE, ZERO)
    pushed = other.position + other.rotation * target.point
    ahead, side = wp.cw_mul(flat, target.value - pushed), wp.cw_mul(flat, body.position - pushed)
    return ahead + side * (norm(ahead) / norm(side))


@inline
def velocity(body: BodyState, other: BodyState, target: Target) -> vec3:
    return body.velocity - other.velocity - target.value


@inline
def angular_velocity(body: BodyState, other: BodyState, target: Target) -> vec3:
    return body.angular_velocity - other.angular_velocity - target.value


@inline
def force(body: BodyState, other: BodyState, target: Target) -> vec3:
    return body.force - target.value


@inline
def torque(body: BodyState, other: BodyState, target: Target) -> vec3:
    return body.torque - target.value


BUILT_IN = {
    "position": position,
    "orientation": orientation,
    "tilt": tilt,
    "behind": behind,
    "velocity": velocity,
    "angular_velocity": angular_velocity,
    "force": force,
    "torque": torque,
}
