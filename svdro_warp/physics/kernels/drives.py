"""How a driven body follows its commanded velocity within its speed, acceleration and workspace."""

import warp as wp

from svdro_warp.physics.kernels.lanes import Lane, load, load_vec3, stage, store_vec3
from svdro_warp.physics.kernels.scalars import HALF, ONE, ZERO, clamped, inline, larger, norm, real, vec3
from svdro_warp.physics.kernels.tables import Drive
from svdro_warp.physics.layout import BODY, BODY_PARAMETER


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


@wp.struct
class DriveCommand:
    """A drive, and a moment between two knots of its controls."""

    drive: Drive
    next_knot: int  # row
    blend: real


@stage
def drive_body(lane: Lane, knot: int, item: DriveCommand) -> None:
    """Apply the force that reaches the limited velocity in one step, were nothing in the way."""
    drive = item.drive
    command = vec3()
    for k in range(3):
        now, then = load(lane, knot + drive.controls[k]), load(lane, item.next_knot + drive.controls[k])
        command[k] = drive.gain[k] * (now * (ONE - item.blend) + then * item.blend)
    velocity = load_vec3(lane, drive.body + BODY.velocity)
    change = (
        limited_velocity(command, load_vec3(lane, drive.body + BODY.position), velocity, drive) - velocity
    )
    mass = load(lane, drive.parameters + BODY_PARAMETER.mass)
    store_vec3(lane, drive.body + BODY.force, change * (mass / drive.dt))
