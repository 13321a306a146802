"""Integrates the set points of driven bodies, for the host."""

import warp as wp

from svdro_warp.physics.kernels.drives import limited_spin, limited_velocity
from svdro_warp.physics.kernels.scalars import HALF, ONE, quat, real, unit, vec3
from svdro_warp.physics.kernels.tables import Drive


@wp.struct
class SetPoint:
    position: vec3
    orientation: quat
    velocity: vec3
    spin: vec3


@wp.kernel(module="unique", enable_backward=False)
def follow_commands(
    drives: wp.array[Drive],
    commands: wp.array3d[vec3],
    path: wp.array2d[SetPoint],
    substeps: int,
    limits: bool,
) -> None:
    """Fill each path from its first entry on. Within a step, the velocities ramp to that step's."""
    row = wp.tid()
    drive = drives[row % drives.shape[0]]
    now = path[row, 0]
    half = HALF * drive.dt / real(substeps)
    for step in range(commands.shape[1]):
        velocity, spin = vec3(commands[row, step, 0]), vec3(commands[row, step, 1])
        if limits:
            velocity = limited_velocity(velocity, now.position, now.velocity, drive)
            spin = limited_spin(spin, now.orientation, now.spin, drive)
        for k in range(substeps):
            left = real(substeps - 1 - k) / real(substeps - k)
            after = SetPoint()
            after.velocity = velocity + (now.velocity - velocity) * left
            after.spin = spin + (now.spin - spin) * left
            after.position = now.position + (now.velocity + after.velocity) * half
            after.orientation = unit(quat((now.spin + after.spin) * (HALF * half), ONE) * now.orientation)
            path[row, step * substeps + k + 1] = after
            now = after
