"""A body's motion between contacts: actuation, gravity, inertia and the integrator."""

from typing import Any

import warp as wp

from svdro_warp.physics.kernels.lanes import (
    Lane,
    greatest,
    is_extended,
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
    unless,
)
from svdro_warp.physics.kernels.scalars import (
    HALF,
    MARGIN,
    ONE,
    TINY,
    TWO,
    ZERO,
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
    unit,
    vec3,
)
from svdro_warp.physics.kernels.sides import between_centres
from svdro_warp.physics.kernels.sizes import stretched
from svdro_warp.physics.kernels.tables import Actuator, Body, Pair
from svdro_warp.physics.layout import BODY, BODY_PARAMETER, CONSTRAINED, FREE, PAIR_CONSTANT


@wp.struct
class Command:
    """An actuator, and a moment between two knots of its control."""

    actuator: Actuator
    next_knot: int  # row
    blend: real


@inline
def point_of(lane: Lane, body: int, point: vec3) -> vec3:
    """A point of a body, in the world."""
    rotation = load_mat33(lane, body + BODY.rotation)
    return plus_product(load_vec3(lane, body + BODY.position), rotation, stretched(lane, body, point))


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
    store_symmetric(lane, body + BODY.mass, wp.diag(vec3(load(lane, item.parameters + BODY_PARAMETER.mass))))
    size = choose3(is_extended(), load_vec3(lane, item.parameters + BODY_PARAMETER.size_x), vec3(ONE))
    store_vec3(lane, body + BODY.size, size)
    reach = item.reach * larger(larger(size[0], size[1]), size[2])
    store(lane, body + BODY.reach, reach + norm(load_vec3(lane, item.parameters + BODY_PARAMETER.com_x)))
    store_mat33(lane, body + BODY.rotation, _rotation(lane, body))
    store_vec3(lane, body + BODY.angular, vec3())
    store_vec3(lane, body + BODY.free_motion + 3, vec3())  # a wrench adds to it, even if only a NaN


@inline
def _faster(before: vec3, after: vec3) -> real:
    return wp.sqrt(larger(wp.dot(before, before), wp.dot(after, after)) + real(1e-12))


@inline
def _begin_translation(lane: Lane, body: int, item: Body, velocity: vec3, turning: real) -> real:
    """Apply gravity and the actuators' force to the centre's velocity; returns a bound on its speed."""
    per_newton = item.dt / load(lane, item.parameters + BODY_PARAMETER.mass)
    pushed = velocity + item.gravity * item.dt + load_vec3(lane, body + BODY.force) * per_newton
    linear = wp.cw_mul(item.free_linear, pushed)
    store_vec3(lane, body + BODY.linear, linear)
    store_vec3(lane, body + BODY.free_motion, linear)
    store_vec3(lane, body + BODY.last_motion, wp.cw_mul(item.free_linear, velocity))
    if is_extended():
        store_vec3(lane, body + BODY.shift, vec3())
        store_vec3(lane, body + BODY.shift + 3, vec3())
        store_vec3(lane, body + BODY.kick, vec3())
    store(lane, body + BODY.unsettled, ZERO)
    return _faster(velocity, linear) + turning


@inline
def _passing(lane: Lane, pair: Pair, motion: int) -> tuple[vec3, vec3]:
    """The first body's velocity and spin, as the second sees them."""
    velocity = load_vec3(lane, pair.first + motion) - load_vec3(lane, pair.second + motion)
    spin = load_vec3(lane, pair.second + motion + 3)
    return plus_cross(velocity, between_centres(lane, pair), spin), load_vec3(
        lane, pair.first + motion + 3
    ) - spin


@greatest
def measure_passing(lane: Lane, row: int, item: Pair) -> real:
    """A bound on how far the first body's points move in this step, as the second sees them."""
    before, spin_before = _passing(lane, item, BODY.last_motion)
    after, spin_after = _passing(lane, item, BODY.free_motion)
    speed = _faster(before, after) + _faster(spin_before, spin_after) * load(lane, item.first + BODY.reach)
    store(lane, row + PAIR_CONSTANT.reach, real(MARGIN) + item.reach + item.dt * speed)
    return item.dt * speed


@greatest
def _begin_sliding(lane: Lane, body: int, item: Body) -> real:
    store_vec3(lane, body + BODY.centre, load_vec3(lane, body + BODY.position))
    store(lane, body + BODY.disturbed, ONE)
    return _begin_translation(lane, body, item, load_vec3(lane, body + BODY.velocity), ZERO)


@inline
def constrained_inverse(inertia: mat33, free: vec3) -> mat33:
    """The inverse of the block of an inertia tensor that the free axes span, and zero elsewhere."""
    mask = wp.diag(free)
    block = mask * inertia * mask + wp.diag(vec3(ONE) - free)
    cofactors = wp.matrix_from_rows(
        wp.cross(block[1], block[2]), wp.cross(block[2], block[0]), wp.cross(block[0], block[1])
    )
    return mask * cofactors * mask * (ONE / wp.dot(block[0], cofactors[0]))


@inline
def _in_world(tensor: mat33, rotation: mat33) -> mat33:
    """R T R^T. The lower triangle is mirrored, and so is never computed."""
    x, y, z = rotation[0], rotation[1], rotation[2]
    tx, ty, tz = tensor * x, tensor * y, tensor * z
    xy, xz, yz = wp.dot(x, ty), wp.dot(x, tz), wp.dot(y, tz)
    return mat33(wp.dot(x, tx), xy, xz, xy, wp.dot(y, ty), yz, xz, yz, wp.dot(z, tz))


def _begin_rotating(mobility: int) -> Any:
    def begin(lane: Lane, body: int, item: Body) -> real:
        rotation = _rotation(lane, body)
        spin = load_vec3(lane, body + BODY.angular_velocity)
        torque = load_vec3(lane, body + BODY.torque)
        moment = load(lane, item.parameters + BODY_PARAMETER.inertia)
        offset = rotation * load_vec3(lane, item.parameters + BODY_PARAMETER.com_x)
        if wp.static(mobility == CONSTRAINED):
            # A locked axis holds the origin, so along it the centre of mass swings on an arm.
            mass = load(lane, item.parameters + BODY_PARAMETER.mass)
            arm = wp.cw_mul(vec3(ONE) - item.free_linear, offset)
            offset = offset - arm
            inertia = _in_world(item.unit_inertia, rotation)
            inertia -= wp.skew(arm) * wp.skew(arm) * (mass / moment)
            unit_inverse = constrained_inverse(inertia, item.free_angular)
            torque = torque + wp.cross(arm, item.gravity * mass)
            spin = wp.cw_mul(item.free_angular, spin)
        else:
            inertia = _in_world(item.unit_inertia, rotation)
            unit_inverse = _in_world(item.unit_inverse_inertia, rotation)
        inverse_moment = ONE / moment
        angular = spin + unit_inverse * torque * (inverse_moment * item.dt)
        store_mat33(lane, body + BODY.rotation, rotation)
        store_vec3(lane, body + BODY.centre, load_vec3(lane, body + BODY.position) + offset)
        store_symmetric(
            lane, body + BODY.inverse_inertia, unit_inverse * (inverse_moment * item.feels_contact)
        )
        store_vec3(lane, body + BODY.angular, angular)
        store_vec3(lane, body + BODY.free_motion + 3, angular)
        store_vec3(lane, body + BODY.last_motion + 3, spin)
        store_symmetric(lane, body + BODY.inertia, inertia * moment)
        velocity = plus_cross(load_vec3(lane, body + BODY.velocity), spin, offset)
        turning = _faster(spin, angular) * load(lane, body + BODY.reach)
        moves = wp.length_sq(velocity) + wp.length_sq(spin) > ZERO
        store(
            lane, body + BODY.disturbed, wp.where(moves, ONE, wp.where(item.resting_speed > ZERO, ZERO, ONE))
        )
        return _begin_translation(lane, body, item, velocity, turning)

    return greatest(begin)


_begin_constrained, _begin_free = map(_begin_rotating, (CONSTRAINED, FREE))


@inline
def _moved_centre(lane: Lane, body: int, step: vec3) -> vec3:
    shift = choose3(is_extended(), load_vec3(lane, body + BODY.shift), vec3())
    return load_vec3(lane, body + BODY.centre) + (step + shift)


@stage
def _finish_sliding(lane: Lane, body: int, item: Body) -> None:
    linear = load_vec3(lane, body + BODY.linear)
    store_vec3(lane, body + BODY.position, _moved_centre(lane, body, linear * item.dt))
    store_vec3(lane, body + BODY.velocity, linear)
    store_vec3(lane, body + BODY.angular_velocity, vec3())


@inline
def free_turn(momentum: vec3, item: Body) -> quat:
    """A step of Euler's equations, as a turn in the body's frame that is not of unit length.

    The motion is split into turns about the angular momentum and about the two extreme principal axes. Each
    keeps its own part of the energy, so even a needle keeps the spin about its length.
    """
    m, rates = item.principal_axes * momentum, item.precession * (HALF * item.dt)
    first = HALF * rates[2] * m[2]
    scale = TWO / (ONE + first * first)
    least, middle = (m[0] + first * m[1]) * scale - m[0], (m[1] - first * m[0]) * scale - m[1]
    second = rates[0] * least
    third = HALF * rates[2] * ((m[2] - second * middle) * (TWO / (ONE + second * second)) - m[2])
    about_axes = vec3(second * (ONE + first * third), second * (first - third), first + third)
    own = quat(wp.transpose(item.principal_axes) * about_axes, ONE - first * third)
    return quat(momentum * rates[1], ONE) * own


@inline
def _unless(keep: bool, old: vec3, fresh: vec3) -> vec3:
    return vec3(
        unless(keep, old[0], fresh[0]), unless(keep, old[1], fresh[1]), unless(keep, old[2], fresh[2])
    )


@greatest
def _finish_rotating(lane: Lane, body: int, item: Body) -> real:
    """Returns zero if the body was undisturbed, and stays exactly where it is."""
    before = load_mat33(lane, body + BODY.rotation)
    angular = load_vec3(lane, body + BODY.angular)
    spin = wp.transpose(before) * angular
    momentum = item.unit_inertia * spin
    turn = free_turn(momentum, item)
    half_turn = choose3(item.tumbles, vec3(turn[0], turn[1], turn[2]), spin * (HALF * item.dt))
    if is_extended():
        half_turn += wp.transpose(before) * load_vec3(lane, body + BODY.shift + 3) * HALF
    old = load_quat(lane, body + BODY.orientation)
    orientation = unit(old * quat(half_turn, wp.where(item.tumbles, turn[3], ONE)))
    after = rotation_of(orientation, ONE)

    # The new spin is the one that has the same angular momentum.
    momentum = wp.transpose(after) * (before * momentum)
    angular = choose3(item.tumbles, after * (item.unit_inverse_inertia * momentum), angular)

    free, linear = item.free_linear, load_vec3(lane, body + BODY.linear)
    offset = wp.cw_mul(free, after * load_vec3(lane, item.parameters + BODY_PARAMETER.com_x))
    position = _moved_centre(lane, body, linear * item.dt) - offset
    velocity = linear - wp.cw_mul(free, wp.cross(angular, offset))

    squared_speed = wp.length_sq(linear) + wp.length_sq(angular) * (item.reach * item.reach)
    rests = squared_speed < item.resting_speed * item.resting_speed
    vector = _unless(
        rests, vec3(old[0], old[1], old[2]), vec3(orientation[0], orientation[1], orientation[2])
    )
    position = _unless(rests, load_vec3(lane, body + BODY.position), position)
    store_vec3(lane, body + BODY.position, position)
    store_quat(lane, body + BODY.orientation, quat(vector, unless(rests, old[3], orientation[3])))
    store_vec3(lane, body + BODY.velocity, _unless(rests, vec3(), velocity))
    store_vec3(lane, body + BODY.angular_velocity, _unless(rests, vec3(), angular))
    return wp.where(rests, load(lane, body + BODY.disturbed), ONE)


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
    """Move a body with its velocity after contact; returns zero if it may sleep."""
    if item.mobility >= CONSTRAINED:
        return _finish_rotating(block, body, item)
    return _finish_sliding(block, body, item) + float(wp.length_sq(item.free_linear))
