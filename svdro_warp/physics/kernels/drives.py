"""How a driven body follows its commanded velocity within its speeds, accelerations, workspace and tilt."""

import warp as wp

from svdro_warp.physics.kernels.lanes import Lane, load, load_quat, load_vec3, stage, store_vec3
from svdro_warp.physics.kernels.scalars import (
    HALF,
    ONE,
    TWO,
    ZERO,
    across,
    clamped,
    inline,
    larger,
    norm,
    quat,
    real,
    rotation_of,
    smaller,
    vec3,
)
from svdro_warp.physics.kernels.tables import Drive
from svdro_warp.physics.layout import BODY, BODY_PARAMETER

_SURE_BRAKING = real(0.9)  # of the angular acceleration: the rest makes up for the curvature of a turn


@inline
def _no_longer_than(v: vec3, length: real) -> vec3:
    return v * (length / larger(norm(v), length + real(1e-30)))


@inline
def _stoppable_speed(room: real, speed: real, drive: Drive) -> real:
    """The fastest approach to a wall, one step on, from which braking still stops before it."""
    slowing = drive.braking * drive.dt
    ahead = larger(room - HALF * drive.dt * larger(speed, ZERO), ZERO)
    return wp.sqrt(slowing * slowing + real(2.0) * drive.braking * ahead) - slowing


@inline
def _confined(wanted: vec3, position: vec3, velocity: vec3, drive: Drive) -> vec3:
    result = vec3()
    for k in range(3):
        up = _stoppable_speed(drive.upper[k] - position[k], velocity[k], drive)
        down = _stoppable_speed(position[k] - drive.lower[k], -velocity[k], drive)
        result[k] = clamped(wanted[k], -down, up)
    return result


@inline
def limited_velocity(command: vec3, position: vec3, velocity: vec3, drive: Drive) -> vec3:
    """The velocity one step on. Braking for the workspace comes first, and the command gets what is left."""
    budget = drive.acceleration * drive.dt
    braking = _no_longer_than(_confined(velocity, position, velocity, drive) - velocity, budget)
    wanted = _confined(_no_longer_than(command, drive.speed), position, velocity, drive)
    left = larger(budget - wp.where(wp.length_sq(braking) > ZERO, norm(braking), ZERO), ZERO)
    return velocity + braking + _no_longer_than(wanted - velocity - braking, left)


@inline
def _overshoot(up: vec3, spin: vec3, drive: Drive) -> real:
    """A bound on how far beyond its tilt a body comes to rest, if it brakes after a step at this spin."""
    tangent = wp.cross(drive.upright, up) * (ONE / larger(ONE + wp.dot(drive.upright, up), real(1e-3)))
    squared = wp.length_sq(tangent)
    lean = tangent * (TWO * (real(15.0) + real(4.0) * squared) / (real(15.0) + real(9.0) * squared))  # 2 atan
    turn = spin * (drive.dt + norm(spin) / (TWO * _SURE_BRAKING * drive.angular_acceleration))
    tilting = across(turn, up)
    about_z = wp.sqrt(wp.dot(turn, up) * wp.dot(turn, up) + real(1e-6))
    swerve = norm(tilting) * smaller(HALF * about_z, TWO)  # a turn about z bends the way that z takes
    return norm(lean + tilting) + swerve - drive.tilt


@inline
def limited_spin(command: vec3, orientation: quat, spin: vec3, drive: Drive) -> vec3:
    """The angular velocity one step on: as near the command as still leaves room to stop within the tilt."""
    budget = drive.angular_acceleration * drive.dt
    braked = spin - _no_longer_than(spin, budget)
    wanted = spin + _no_longer_than(_no_longer_than(command, drive.angular_speed) - spin, budget)
    up = rotation_of(orientation, wp.dot(orientation, orientation)) * vec3(ZERO, ZERO, ONE)
    safe, bold = _overshoot(up, braked, drive), _overshoot(up, wanted, drive)
    share = larger(-safe, ZERO) / larger(bold - safe, real(1e-9))
    return braked + (wanted - braked) * wp.where(bold <= larger(safe, ZERO), ONE, smaller(share, ONE))


@wp.struct
class DriveCommand:
    """A drive, and a moment between two knots of its controls."""

    drive: Drive
    next_knot: int  # row
    blend: real


@inline
def _command(lane: Lane, knot: int, item: DriveCommand, controls: wp.vec3i, gain: vec3) -> vec3:
    command = vec3()
    for k in range(3):
        now, then = load(lane, knot + controls[k]), load(lane, item.next_knot + controls[k])
        command[k] = gain[k] * (now * (ONE - item.blend) + then * item.blend)
    return command


@stage
def drive_body(lane: Lane, knot: int, item: DriveCommand) -> None:
    """Apply the force that reaches the limited velocity in one step, were nothing in the way."""
    drive, command = item.drive, _command(lane, knot, item, item.drive.controls, item.drive.gain)
    velocity = load_vec3(lane, drive.body + BODY.velocity)
    after = limited_velocity(command, load_vec3(lane, drive.body + BODY.position), velocity, drive)
    mass = load(lane, drive.parameters + BODY_PARAMETER.mass)
    store_vec3(lane, drive.body + BODY.force, (after - velocity) * (mass / drive.dt))


@stage
def turn_body(lane: Lane, knot: int, item: DriveCommand) -> None:
    """The same for the torque. A driven body has the same inertia about every axis."""
    drive = item.drive
    command = _command(lane, knot, item, drive.angular_controls, drive.angular_gain)
    spin = load_vec3(lane, drive.body + BODY.angular_velocity)
    after = limited_spin(command, load_quat(lane, drive.body + BODY.orientation), spin, drive)
    moment = load(lane, drive.parameters + BODY_PARAMETER.inertia)
    store_vec3(lane, drive.body + BODY.torque, (after - spin) * (moment / drive.dt))
