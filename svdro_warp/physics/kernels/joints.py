"""A hinge or a slide between two bodies: its position from their states, and their states from its position.

A state holds no joint positions. Each step reads them from the poses, and ends by posing every child on its
parent again, so a joint cannot come apart.
"""

import warp as wp

from svdro_warp.physics.kernels.lanes import (
    Lane,
    load,
    load_mat33,
    load_quat,
    load_symmetric,
    load_vec3,
    stage,
    store,
    store_quat,
    store_vec3,
)
from svdro_warp.physics.kernels.scalars import (
    FAR,
    HALF,
    ONE,
    TINY,
    TWO,
    ZERO,
    clamped,
    inline,
    magnitude,
    norm,
    plus_cross,
    quat,
    real,
    rotation_of,
    signed_as,
    unit,
    vec3,
)
from svdro_warp.physics.kernels.sides import between_centres, spin_change
from svdro_warp.physics.kernels.tables import Link
from svdro_warp.physics.layout import BODY, BODY_PARAMETER, JOINT, PASS

_CALM = real(2.5)  # 1 / rad^2
STILL = real(1e-3)  # m/s or rad/s


@wp.struct
class Twist:
    """The velocity of a body's centre and its angular velocity; or a momentum and its moment about there."""

    linear: vec3
    angular: vec3


@inline
def load_twist(lane: Lane, row: int) -> Twist:
    return Twist(load_vec3(lane, row), load_vec3(lane, row + 3))


@inline
def carried(lane: Lane, link: Link, parent: Twist) -> Twist:
    """The twist that a body has from its parent's, while the joint is still."""
    return Twist(plus_cross(parent.linear, parent.angular, between_centres(lane, link.pair)), parent.angular)


@inline
def power(a: Twist, b: Twist) -> real:
    return wp.dot(a.linear, b.linear) + wp.dot(a.angular, b.angular)


@inline
def rate_of(lane: Lane, link: Link, motion: int, axis: Twist) -> real:
    """A joint's speed, from one of the `motion`s of its two bodies."""
    own = load_twist(lane, link.pair.first + motion)
    base = carried(lane, link, load_twist(lane, link.pair.second + motion))
    sliding = wp.dot(axis.linear, own.linear - base.linear)
    return link.slides * sliding + wp.dot(axis.angular, own.angular - base.angular)


@inline
def most_friction(lane: Lane, link: Link) -> real:
    return load(lane, link.parameters + BODY_PARAMETER.joint_friction) * link.pair.dt


@inline
def _room(link: Link, sine: real, cosine: real, offset: real) -> real:
    """How far a joint may go on. For a hinge it is the chord of that angle, which is as good near a limit."""
    before = link.limit[2] * cosine + link.limit[1] * sine > ZERO
    chord = wp.where(before, TWO * (link.limit[1] * cosine - link.limit[2] * sine), TWO)
    return wp.where(link.limit[0] < FAR, wp.where(link.slides > ZERO, link.limit[0] - offset, chord), FAR)


@inline
def _calming(lane: Lane, link: Link) -> real:
    """Damping, over the joint's inertia, if its bodies turn too far in a step to be followed, as a whip's do.

    Without it they gain energy. It grows as the sixth power of their turn, so that slower ones lose none.
    """
    body, step = link.pair.first, link.pair.dt * link.pair.dt * _CALM
    spin = load_vec3(lane, body + BODY.last_motion + 3)
    base = load_vec3(lane, link.pair.second + BODY.last_motion + 3)
    turns = step * norm(base) * (norm(base) + norm(spin))
    return turns * turns * turns


@stage
def open_joint(lane: Lane, row: int, item: Link) -> None:
    """Where the joint is, how it can move in this step, and how it moved in the last."""
    body, parent = item.pair.first, item.pair.second
    rotation, position = load_mat33(lane, body + BODY.rotation), load_vec3(lane, body + BODY.position)
    axis = rotation * item.axis
    about = axis * (ONE - item.slides)
    lever = load_vec3(lane, body + BODY.centre) - position - rotation * item.pivot
    motion = Twist(plus_cross(axis * item.slides, about, lever), about)
    store_vec3(lane, row + JOINT.axis, motion.linear)
    store_vec3(lane, row + JOINT.axis + 3, motion.angular)

    middle = load_quat(lane, parent + BODY.orientation) * item.middle
    turn = wp.quat_inverse(middle) * load_quat(lane, body + BODY.orientation)
    sine = wp.dot(vec3(turn[0], turn[1], turn[2]), item.axis) * (ONE - item.slides)
    scale = ONE / wp.sqrt(sine * sine + turn[3] * turn[3] + TINY)
    sine, cosine = sine * scale, turn[3] * scale
    anchor = load_vec3(lane, parent + BODY.position) + load_mat33(lane, parent + BODY.rotation) * item.anchor
    offset = wp.dot(position - anchor, axis) * item.slides
    store_vec3(lane, row + JOINT.position, vec3(sine, cosine, offset))
    ahead = _room(item, signed_as(sine, cosine), magnitude(cosine), offset)
    behind = _room(item, -signed_as(sine, cosine), magnitude(cosine), -offset)
    store(lane, row + JOINT.ahead, ahead)
    store(lane, row + JOINT.behind, behind)

    rate, near = rate_of(lane, item, BODY.last_motion, motion), STILL * item.pair.dt
    at_rest = wp.where(ahead < near, TWO, wp.where(behind < near, -TWO, ZERO))
    mode = wp.where(magnitude(rate) < STILL, at_rest, signed_as(ONE, rate))
    store(
        lane, row + JOINT.mode, wp.where(most_friction(lane, item) > ZERO or magnitude(mode) > ONE, mode, ONE)
    )
    store(lane, row + JOINT.last_rate, rate)
    store(lane, row + JOINT.lead, ZERO)
    store(lane, row + JOINT.calming, _calming(lane, item))


@wp.struct
class Forecast:
    """The rows of what a link's spin, its parent's and its joint's rate are expected to become."""

    link: Link
    spin: int
    parent_spin: int
    rate: int
    parent_bias: int  # row


@inline
def _mean_spin(lane: Lane, body: int, expected: int) -> vec3:
    return (load_vec3(lane, body + BODY.last_motion + 3) + load_vec3(lane, expected)) * HALF


@stage
def add_inertial_forces(lane: Lane, row: int, item: Forecast) -> None:
    """Take off the free motion the gyroscopic, Coriolis and centripetal accelerations at mid-step."""
    link, body, dt = item.link, item.link.pair.first, item.link.pair.dt
    spin = _mean_spin(lane, body, item.spin)
    gyroscopic = spin_change(lane, body, wp.cross(spin, load_symmetric(lane, body + BODY.inertia) * spin))
    base = _mean_spin(lane, link.pair.second, item.parent_spin)
    rate = (load(lane, link.rows + JOINT.last_rate) + load(lane, item.rate)) * HALF
    axis = load_twist(lane, link.rows + JOINT.axis)
    velocity, turning = axis.linear * rate, axis.angular * rate
    inherited = carried(lane, link, load_twist(lane, item.parent_bias))
    swing = plus_cross(velocity * TWO, base, between_centres(lane, link.pair))
    linear = plus_cross(plus_cross(inherited.linear, base, swing), turning, velocity)
    angular = plus_cross(inherited.angular, base, turning)
    store_vec3(lane, row + PASS.bias, linear)
    store_vec3(lane, row + PASS.bias + 3, angular)
    store_vec3(lane, body + BODY.linear, load_vec3(lane, body + BODY.free_motion) - linear * dt)
    store_vec3(
        lane, body + BODY.angular, load_vec3(lane, body + BODY.free_motion + 3) - (angular + gyroscopic) * dt
    )
    store(lane, link.rows + JOINT.impulse, ZERO)


@stage
def pose_on_parent(lane: Lane, row: int, item: Link) -> None:
    """Advance the joint, and give its body the state that follows from its parent's new one."""
    body, parent, rate = item.pair.first, item.pair.second, load(lane, row + JOINT.rate)
    move = (rate + load(lane, row + JOINT.lead)) * item.pair.dt
    move = clamped(move, -load(lane, row + JOINT.behind), load(lane, row + JOINT.ahead))
    was, hinged = load_vec3(lane, row + JOINT.position), ONE - item.slides
    tangent = hinged * HALF * move * (ONE + move * move * real(1.0 / 12.0))
    turn = quat(item.axis * (was[0] + was[1] * tangent), was[1] - was[0] * tangent)
    base = load_quat(lane, parent + BODY.orientation)
    orientation = unit(base * item.middle * turn)
    rotation = rotation_of(orientation, ONE)
    axis, pivot = rotation * item.axis, rotation * item.pivot
    offset = (
        rotation_of(base, wp.dot(base, base)) * item.anchor - pivot + axis * (item.slides * (was[2] + move))
    )
    spin, turning = load_vec3(lane, parent + BODY.angular_velocity), axis * (hinged * rate)
    velocity = load_vec3(lane, parent + BODY.velocity) + axis * (item.slides * rate)
    store_vec3(lane, body + BODY.position, load_vec3(lane, parent + BODY.position) + offset)
    store_quat(lane, body + BODY.orientation, orientation)
    store_vec3(lane, body + BODY.velocity, plus_cross(plus_cross(velocity, spin, offset), pivot, turning))
    store_vec3(lane, body + BODY.angular_velocity, spin + turning)
