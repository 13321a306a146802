"""A body's motion between contacts: actuation, gravity, inertia and the integrator."""

from typing import Any

import warp as wp

from svdro_warp.physics.kernels.lanes import (
    Lane,
    load,
    load_mat33,
    load_quat,
    load_vec3,
    stage,
    store,
    store_mat33,
    store_quat,
    store_symmetric,
    store_vec3,
)
from svdro_warp.physics.kernels.scalars import (
    HALF,
    ONE,
    TINY,
    choose3,
    clamped,
    inline,
    larger,
    mat33,
    norm,
    plus_cross,
    plus_product,
    quat,
    real,
    rotation_of,
    symmetric,
    unit,
    vec3,
)
from svdro_warp.physics.kernels.tables import Actuator, Body
from svdro_warp.physics.layout import BODY, BODY_PARAMETER, CONSTRAINED, FREE


@wp.struct
class Command:
    """An actuator, and a moment between two knots of its control."""

    actuator: Actuator
    next_knot: int  # row
    blend: real


@inline
def point_of(lane: Lane, body: int, point: vec3) -> vec3:
    """A point of a body, in the world."""
    return plus_product(load_vec3(lane, body + BODY.position), load_mat33(lane, body + BODY.rotation), point)


@stage
def actuate(lane: Lane, knot: int, item: Command) -> None:
    motor = item.actuator
    control = load(lane, knot) * (ONE - item.blend) + load(lane, item.next_knot) * item.blend
    along = motor.body + motor.axis
    servo = motor.stiffness * load(lane, along + BODY.position) + motor.damping * load(
        lane, along + BODY.velocity
    )
    store(
        lane,
        along + BODY.force,
        clamped(motor.offset + motor.gain * control - servo, -motor.limit, motor.limit),
    )


@inline
def _rotation(lane: Lane, body: int) -> mat33:
    orientation = load_quat(lane, body + BODY.orientation)
    return rotation_of(orientation, wp.dot(orientation, orientation) + TINY)


@stage
def derive_constants(lane: Lane, body: int, item: Body) -> None:
    """What a rollout never changes. For a body that cannot turn, that includes its rotation."""
    inverse_mass = item.feels_contact / load(lane, item.parameters + BODY_PARAMETER.mass)
    store_vec3(lane, body + BODY.inverse_mass, item.free_linear * inverse_mass)
    store(lane, body + BODY.reach, item.reach + norm(load_vec3(lane, item.parameters + BODY_PARAMETER.com_x)))
    store_mat33(lane, body + BODY.rotation, _rotation(lane, body))
    store_vec3(lane, body + BODY.angular, vec3())


@inline
def _faster(before: vec3, after: vec3) -> real:
    return wp.sqrt(larger(wp.dot(before, before), wp.dot(after, after)) + real(1e-12))


@inline
def begin_translation(lane: Lane, body: int, item: Body, velocity: vec3) -> real:
    """Apply gravity and the actuators' force to the centre's velocity; returns a bound on its speed."""
    per_newton = item.dt / load(lane, item.parameters + BODY_PARAMETER.mass)
    pushed = velocity + item.gravity * item.dt + load_vec3(lane, body + BODY.force) * per_newton
    linear = wp.cw_mul(item.free_linear, pushed)
    store_vec3(lane, body + BODY.linear, linear)
    store_vec3(lane, body + BODY.unhindered, linear)
    return _faster(velocity, linear)


def begin_sliding(lane: Lane, body: int, item: Body) -> real:
    return begin_translation(lane, body, item, load_vec3(lane, body + BODY.velocity))


@inline
def constrained_inverse(inertia: mat33, free: vec3) -> mat33:
    """The inverse of the block of an inertia tensor that the free axes span, and zero elsewhere."""
    mask = wp.diag(free)
    block = mask * inertia * mask + wp.diag(vec3(ONE) - free)
    cofactors = wp.matrix_from_rows(
        wp.cross(block[1], block[2]), wp.cross(block[2], block[0]), wp.cross(block[0], block[1])
    )
    return mask * cofactors * mask * (ONE / wp.dot(block[0], cofactors[0]))


def _begin_rotating(constrained: bool) -> Any:
    def begin(lane: Lane, body: int, item: Body) -> real:
        rotation = _rotation(lane, body)
        spin = load_vec3(lane, body + BODY.angular_velocity)
        torque = load_vec3(lane, body + BODY.torque)
        moment = load(lane, item.parameters + BODY_PARAMETER.inertia)
        offset = rotation * load_vec3(lane, item.parameters + BODY_PARAMETER.com_x)
        if wp.static(constrained):
            # A locked axis holds the origin, so along it the centre of mass swings on an arm.
            mass = load(lane, item.parameters + BODY_PARAMETER.mass)
            arm = wp.cw_mul(vec3(ONE) - item.free_linear, offset)
            offset = offset - arm
            inertia = rotation * item.unit_inertia * wp.transpose(rotation)
            inertia -= wp.skew(arm) * wp.skew(arm) * (mass / moment)
            unit_inverse = constrained_inverse(inertia, item.free_angular)
            torque = torque + wp.cross(arm, item.gravity * mass)
            spin = wp.cw_mul(item.free_angular, spin)
        else:
            unit_inverse = symmetric(rotation * item.unit_inverse_inertia * wp.transpose(rotation))
        inverse_moment = ONE / moment
        angular = spin + unit_inverse * torque * (inverse_moment * item.dt)
        store_mat33(lane, body + BODY.rotation, rotation)
        store_vec3(lane, body + BODY.centre, load_vec3(lane, body + BODY.position) + offset)
        store_symmetric(
            lane, body + BODY.inverse_inertia, unit_inverse * (inverse_moment * item.feels_contact)
        )
        store_vec3(lane, body + BODY.angular, angular)
        store_vec3(lane, body + BODY.unhindered + 3, angular)
        velocity = plus_cross(load_vec3(lane, body + BODY.velocity), spin, offset)
        turning = _faster(spin, angular) * load(lane, body + BODY.reach)
        return begin_translation(lane, body, item, velocity) + turning

    begin.__qualname__ = "begin_constrained" if constrained else "begin_free"
    return stage(begin, reduce="max")


_begin_sliding = stage(begin_sliding, reduce="max")
_begin_constrained, _begin_free = _begin_rotating(True), _begin_rotating(False)


@stage
def _finish_sliding(lane: Lane, body: int, item: Body) -> None:
    linear = load_vec3(lane, body + BODY.linear)
    store_vec3(lane, body + BODY.position, load_vec3(lane, body + BODY.position) + linear * item.dt)
    store_vec3(lane, body + BODY.velocity, linear)
    store_vec3(lane, body + BODY.angular_velocity, vec3())


@inline
def midpoint_spin(spin: vec3, item: Body) -> vec3:
    """The body-frame angular velocity half a step on, by Euler's equations and the implicit midpoint rule."""
    middle = spin
    for _ in range(2):
        gyroscopic = wp.cross(middle, item.unit_inertia * middle)
        middle = spin - item.unit_inverse_inertia * gyroscopic * (HALF * item.dt)
    return middle


@stage
def _finish_rotating(lane: Lane, body: int, item: Body) -> None:
    # With an axis of rotation locked, the lock takes the gyroscopic torque.
    tumbles = item.free_angular[0] * item.free_angular[1] * item.free_angular[2] > HALF
    before = load_mat33(lane, body + BODY.rotation)
    angular = load_vec3(lane, body + BODY.angular)
    spin = wp.transpose(before) * angular
    half_turn = choose3(tumbles, midpoint_spin(spin, item), spin) * (HALF * item.dt)
    orientation = unit(load_quat(lane, body + BODY.orientation) * quat(half_turn, ONE))
    after = rotation_of(orientation, ONE)

    # The new spin is the one that has the same angular momentum.
    momentum = before * (item.unit_inertia * spin)
    angular = choose3(
        tumbles, after * (item.unit_inverse_inertia * (wp.transpose(after) * momentum)), angular
    )

    linear = load_vec3(lane, body + BODY.linear)
    offset = wp.cw_mul(item.free_linear, after * load_vec3(lane, item.parameters + BODY_PARAMETER.com_x))
    store_vec3(lane, body + BODY.position, load_vec3(lane, body + BODY.centre) + linear * item.dt - offset)
    store_quat(lane, body + BODY.orientation, orientation)
    store_vec3(lane, body + BODY.velocity, linear - wp.cw_mul(item.free_linear, wp.cross(angular, offset)))
    store_vec3(lane, body + BODY.angular_velocity, angular)


@inline
def begin_step(block: Lane, body: int, item: Body) -> float:
    """Derive a body's frame and its velocity before contact; returns a bound on the speed of its points."""
    if item.mobility == FREE:
        return _begin_free(block, body, item)
    if item.mobility == CONSTRAINED:
        return _begin_constrained(block, body, item)
    return _begin_sliding(block, body, item)


@inline
def finish_step(block: Lane, body: int, item: Body) -> float:
    """Move a body with its velocity after contact."""
    if item.mobility >= CONSTRAINED:
        return _finish_rotating(block, body, item)
    return _finish_sliding(block, body, item)
